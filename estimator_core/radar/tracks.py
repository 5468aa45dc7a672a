"""A table of tracks, and the form in which a result stores it.

A track has three coordinates: delay in samples, Doppler in cycles per pulse, and the sine of the
angle. Time is counted in pulses.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..numerics.arrays import Array, wrapped
from .kalman import Motion

DELAY, DOPPLER, SINE = range(3)
_OF_MOTION = 3 * len(Motion._fields)


@dataclass(frozen=True, eq=False)
class Tracks:
    """T tracks, confirmed or not, oldest first."""

    ids: Array  # 0 until confirmed
    hits: Array
    misses: Array  # in a row
    scnr_db: Array
    power: Array
    motion: Motion  # each (T, 3)
    rise: Array  # the sine of the elevation, as last detected
    unfolded: Array  # the Doppler, as last detected and with any whole cycles

    @classmethod
    def from_rows(cls, rows: Array) -> Self:
        """From a result's `track_states`."""
        ids, hits, misses, scnr_db, level, *rest = rows.T
        motion = Motion(
            *np.reshape(rest[:_OF_MOTION], (len(Motion._fields), 3, len(ids))).swapaxes(1, 2)
        )
        # The first releases stored no more than the motion.
        rise, unfolded = rest[_OF_MOTION:] or (0 * ids, wrapped(motion.place[:, DOPPLER]))
        return cls(ids, hits, misses, scnr_db, level, motion, rise, unfolded)

    def rows(self) -> Array:
        counts, seen = (self.ids, self.hits, self.misses), (self.scnr_db, self.power)
        return np.column_stack([*counts, *seen, *self.motion, self.rise, self.unfolded])

    @property
    def delays(self) -> Array:
        return self.motion.place[:, DELAY]

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, chosen: Array) -> Self:
        own = {name: values[chosen] for name, values in vars(self).items() if name != "motion"}
        return type(self)(**own, motion=Motion(*(part[chosen] for part in self.motion)))

    def __add__(self, other: Self) -> Self:
        return self.from_rows(np.concatenate([self.rows(), other.rows()]))

    def innovations(self, seen: Self) -> tuple[Array, Array]:
        """(tracks, seen, 3) from each track to each one that is `seen`, and their variances."""
        apart = seen.motion.place - self.motion.place[:, None]
        apart[..., DOPPLER] = wrapped(apart[..., DOPPLER])
        return apart, self.motion.place_variance[:, None] + seen.motion.place_variance
