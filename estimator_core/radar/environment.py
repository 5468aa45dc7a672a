"""The statistics in which a target is sought."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..model.windows import Window, window_geometry
from ..numerics.arrays import Array, power
from ..result import Result


def _identity() -> Array:
    return np.ones(1, complex)


@dataclass(frozen=True, eq=False)
class Environment:
    """The statistics of clutter and noise: an estimate's, or a simulated scene's true ones."""

    waveforms: Array  # (N, L) now in use
    clutter_power: Array  # (N, M, R)
    noise_variance: Array  # (M,)
    pulses: int
    samples: int
    window: Window = "full"
    pulse_covariance: Array | None = None
    receiver_filter: Array = field(default_factory=_identity)
    whitening_filter: Array = field(default_factory=_identity)

    @classmethod
    def from_result(cls, result: Result) -> Self:
        length = result.waveforms.shape[1] + len(result.receiver_filter) - 1
        active, second_moment = result.active_bins, result.posterior_variance.copy()
        second_moment[..., active] += power(result.ccir[..., active]).mean(2)
        return cls(
            result.waveforms,
            second_moment,
            result.receiver_noise_variance,
            result.ccir.shape[2],
            len(result.delays) - window_geometry(result.window, 0, length)[0],
            result.window,
            result.pulse_covariance,
            result.receiver_filter,
            result.whitening_filter,
        )


def environment_of(source: Result | Environment) -> Environment:
    return source if isinstance(source, Environment) else Environment.from_result(source)
