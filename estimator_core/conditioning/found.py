"""Everything in a record that is not clutter, and how each record is cleaned of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..numerics.arrays import Array
from .channels import Channels
from .hops import Hops
from .interference import Interference
from .ripple import Replica
from .transform import Conditioning
from .whitening import KnownNoise

NATS_PER_NUMBER = 3.0  # to describe a real number; a needless one gains half a nat


@dataclass(frozen=True, eq=False)
class Correction:
    """An invertible map of the records that undoes a fault, and the numbers that define it."""

    values: Array

    def apply(self, records: Array) -> Array:
        """(M, K, P) records of the live receivers and pulses, with the fault undone."""
        raise NotImplementedError

    def suits(self, shape: tuple[int, ...]) -> bool:
        """Whether it can be carried to a frame whose records have this shape."""
        return True

    def log_jacobian(self, shape: tuple[int, ...]) -> float:
        """The log of the factor by which `apply` stretches the volume of records of this shape."""
        return 0.0

    @property
    def penalty(self) -> float:
        return NATS_PER_NUMBER * self.values.size * (1 + np.iscomplexobj(self.values))


@dataclass(frozen=True, eq=False)
class Impairments:
    noise: KnownNoise
    replica: Replica
    interference: Interference = field(default_factory=Interference)
    removed: Array | None = None  # (M, K, P) estimate of the interference
    corrections: Mapping[str, Correction] = field(default_factory=dict)  # by their impairments
    channels: Channels | None = None
    distortion: float | None = None  # ε
    least_noise: float = 0.0  # below this, dense clutter could take the place of the noise
    distortion_profile: Array | None = None  # (P,) noise that follows the echoes, over the floor
    local_profile: Array | None = None  # (P,) other noise above the floor
    limited: bool = False  # whether the receiver was saturated throughout
    cut_echoes: bool = False  # whether echoes beyond the window are modelled too
    colour_from: slice | None = None  # the samples that gave `noise`, if the caller did not
    hops: Hops | None = None

    @property
    def profile(self) -> Array | None:
        """(P,) noise variance over the floor."""
        parts = [part for part in (self.distortion_profile, self.local_profile) if part is not None]
        return np.asarray(1 + np.sum(parts, axis=0)) if parts else None

    @property
    def distorted_share(self) -> Array | None:
        if self.distortion_profile is None:
            return None
        return np.asarray(self.distortion_profile / self.profile)

    @property
    def conditioning(self) -> Conditioning:
        rotation = self.channels.rotation if self.channels else None
        return Conditioning(self.noise.whitener, rotation, self.profile, self.hops)

    @property
    def cost(self) -> float:
        """Nats to describe what the evidence is maximised over."""
        numbers = int(self.profile is not None) + (self.hops.numbers if self.hops else 0)
        if self.channels:
            each = 1 if self.channels.rotation is None else 2 * len(self.channels.groups)
            numbers += self.channels.groups.max() * each
        corrections = sum(each.penalty for each in self.corrections.values())
        return NATS_PER_NUMBER * numbers + self.replica.cost + corrections

    def with_correction(self, name: str, correction: Correction | None) -> Self:
        others = {key: each for key, each in self.corrections.items() if key != name}
        return replace(self, corrections=others | ({name: correction} if correction else {}))

    def balanced(self, received: Array) -> Array:
        for correction in self.corrections.values():
            received = correction.apply(received)
        return received

    def clean(self, received: Array) -> Array:
        balanced = self.balanced(received)
        return balanced if self.removed is None else balanced - self.removed
