"""The four methods, as four ways of tying prior variances together."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..numerics.arrays import Array

Method = Literal["cofbl", "cofgbl", "cofjbl", "cofjgbl"]

JOINT_METHODS = ("cofjbl", "cofjgbl")
GROUP_METHODS = ("cofgbl", "cofjgbl")


@dataclass(frozen=True)
class Prior:
    """Maps (transmitter, receiver, range bin) to a hyperparameter.

    Hyperparameters are (N, M, groups), or (1, 1, groups) when all channels share them. Groups
    are runs of `group_length` bins from the first bin on; the last may be short.
    """

    shape: tuple[int, int, int]
    joint: bool
    group_length: int

    @property
    def method(self) -> Method:
        if self.group_length > 1:
            return "cofjgbl" if self.joint else "cofgbl"
        return "cofjbl" if self.joint else "cofbl"

    def pool(self, values: Array) -> Array:
        """Sum (N, M, R) values over each hyperparameter's coefficients."""
        if self.joint:
            values = values.sum((0, 1), keepdims=True)
        if self.group_length == 1:
            return values
        return np.add.reduceat(values, np.arange(0, self.shape[2], self.group_length), axis=2)

    def sizes(self) -> Array:
        """How many coefficients each hyperparameter ties, broadcastable against them."""
        starts = np.arange(0, self.shape[2], self.group_length)
        bins: Array = np.minimum(self.group_length, self.shape[2] - starts)
        return bins * (self.shape[0] * self.shape[1] if self.joint else 1)

    def average(self, values: Array) -> Array:
        mean: Array = self.pool(values) / self.sizes()
        return mean

    def expand(self, hyperparameters: Array) -> Array:
        """The (N, M, R) variances, as a read-only view."""
        per_bin = np.repeat(hyperparameters, self.group_length, axis=2)[..., : self.shape[2]]
        return np.broadcast_to(per_bin, self.shape)
