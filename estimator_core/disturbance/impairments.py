"""Everything in a record that is not clutter, and how each record is cleaned of it."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..numerics.arrays import Array
from .colour import KnownNoise
from .conditioning import Conditioning
from .interference import Interference
from .jamming import Channels
from .replica import Replica

Mechanism = Literal[
    "tones",
    "bursts",
    "clipping",
    "missing",
    "jammer",
    "replica",
    "distortion",
    "imbalance",
    "cut_echoes",
    "colour",
    "all",
]


@dataclass(frozen=True, eq=False)
class Impairments:
    noise: KnownNoise
    replica: Replica
    interference: Interference = field(default_factory=Interference)
    removed: Array | None = None  # (M, K, P) estimate of the interference
    imbalance: Array | None = None  # (M,) β of y = z + β conj(z)
    channels: Channels | None = None
    distortion: float | None = None  # ε
    least_noise: float = 0.0  # below this, dense clutter could take the place of the noise
    distortion_profile: Array | None = None  # (P,) noise that follows the echoes, over the floor
    local_profile: Array | None = None  # (P,) other noise above the floor
    cut_echoes: bool = False  # whether echoes beyond the window are modelled too
    colour_from: slice | None = None  # the samples that gave `noise`, if the caller did not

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
        return Conditioning(self.noise.whitener, rotation, self.profile)

    @property
    def cost(self) -> float:
        """Nats to describe what the evidence is maximised over: about 3 for a real number."""
        numbers = 0 if self.imbalance is None else 2 * len(self.imbalance)
        if self.channels:
            numbers += self.channels.groups.max() * (
                1 if self.channels.rotation is None else 2 * len(self.channels.groups)
            )
        return 3.0 * (numbers + (self.profile is not None)) + self.replica.cost

    def balanced(self, received: Array) -> Array:
        if self.imbalance is None:
            return received
        share = self.imbalance[:, None, None]
        return np.asarray((received - share * received.conj()) / (1 - np.abs(share) ** 2))

    def clean(self, received: Array) -> Array:
        balanced = self.balanced(received)
        return balanced if self.removed is None else balanced - self.removed
