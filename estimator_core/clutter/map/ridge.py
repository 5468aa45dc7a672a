"""The clutter ridge: the Doppler of ground that stands still, as a moving array sees it."""

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array, wrapped

_AZIMUTHS = 361  # half a degree apart


@dataclass(frozen=True)
class Ridge:
    """doppler = offset + along · u + across · √(cos² depression - u²), in cycles per pulse.

    u is the sine of the angle from broadside. `along` and `across` are 2 · speed / (wavelength ·
    PRF), split along the array and across it (Klemm, Principles of Space-Time Adaptive Processing).
    Over flat ground, the sine of the depression falls as the inverse of the range. It is given at
    the first bin and at the last, and a bin's `depth` runs from 0 to 1 between them.
    """

    along: float
    across: float
    offset: float = 0.0
    near_depression: float = 0.0
    far_depression: float = 0.0

    @classmethod
    def nearest_valid(cls, values: Array, *, has_height: bool = False) -> "Ridge":
        """To a line, the depression shows only through `across`. Where that is small it is held
        low, or a fit could raise it at no cost and cut the ridge short."""
        along, across, offset, near, far = values.tolist()
        seen = 1 if has_height else 0.15 + 4 * abs(across) / (np.hypot(along, across) or 1)
        near = float(np.clip(near, 0.01, min(seen, 0.98)))
        return cls(along, across, offset, near, float(np.clip(far, 1e-3, near)))

    def as_array(self) -> Array:
        return np.array([*vars(self).values()])

    @property
    def speed(self) -> float:
        """The Doppler of ground that lies straight ahead."""
        return float(np.hypot(self.along, self.across))

    def rise(self, depth: Array) -> Array:
        """The sine of the ground's elevation."""
        near, far = self.near_depression, self.far_depression
        return np.asarray(-near * far / np.maximum(far + depth * (near - far), 1e-9))

    def reach(self, depth: Array) -> Array:
        """The cosine of the depression, which is the largest sine that any ground has."""
        return np.asarray(np.sqrt(1 - self.rise(depth) ** 2))

    def doppler(self, sine: Array, depth: Array) -> Array:
        """Not folded."""
        outward = np.sqrt(np.maximum(self.reach(depth) ** 2 - sine**2, 0))
        return np.asarray(self.offset + self.along * sine + self.across * outward)

    def crossings(self, dopplers: Array, depth: Array) -> tuple[Array, Array]:
        """(..., crossings) sines of the ground at each Doppler, and by what Doppler each misses.

        A Doppler that the ridge does not reach gets the ridge's nearest point.
        """
        crab, reach = np.arctan2(self.across, self.along), self.reach(depth)[..., None]
        folds = int(self.speed + 0.5)
        unfolded = wrapped(dopplers - self.offset)[..., None] + np.arange(-folds - 1, folds + 2)
        cone = np.arcsin(np.clip(unfolded / (self.speed * reach), -1, 1))
        azimuths = np.concatenate([cone, np.pi - cone], -1) - crab
        azimuths = np.clip(2 * np.pi * wrapped(azimuths / (2 * np.pi)), -np.pi / 2, np.pi / 2)
        found = self.offset + self.speed * reach * np.sin(azimuths + crab)
        return reach * np.sin(azimuths), np.abs(wrapped(found - dopplers[..., None]))

    def distance(
        self, sines: Array, dopplers: Array, depths: Array, cell: tuple[float, float], period: float
    ) -> Array:
        """From each point to the ridge, in resolution cells of this size in sine and in Doppler.

        The array cannot tell sines apart that differ by its `period`.
        """
        depths = depths[:, None]
        along = self.reach(depths) * np.sin(np.linspace(-np.pi / 2, np.pi / 2, _AZIMUTHS))
        crossed = self.crossings(dopplers, depths[:, 0])[0]  # a long dwell's cells are finer
        along = np.concatenate([along, crossed], 1)
        apart = wrapped(self.doppler(along, depths) - dopplers[:, None])
        return np.asarray(
            np.hypot(
                wrapped((along - sines[:, None]) / period) * period / cell[0], apart / cell[1]
            ).min(1)
        )
