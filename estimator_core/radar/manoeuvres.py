"""How large a target is and how freely it moves, in the tracker's coordinates.

Where the units are known this is stated in metres and seconds. Otherwise, and wherever that is
tighter, it is stated in resolution cells and dwells.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..numerics.arrays import Array
from ..signals.units import Units

# In cells of delay, Doppler and angle, for each dwell and for each dwell squared.
_FIRST_RATE = np.array([1.0, 0.25, 0.05])
_ACCELERATION = np.array([0.05, 0.05, 0.02])  # a 64 ms dwell at UHF then allows 1 g
_MANOEUVRE_S, _DEVIATIONS = 1.0, 2.0  # the stated acceleration is so many standard deviations
_GRAVITY_M_S2 = 10.0
_PERSON_M, _PERSON_M_S = 1.0, 3.0  # a stride; and a swinging foot, over the body's own speed


class TargetKind(NamedTuple):
    """The options of the tracker. None stands for their defaults."""

    target_size_m: float | None = None
    target_speed_spread_m_s: float | None = None
    target_acceleration_m_s2: float | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "TargetKind":
        return cls(*(options[name] for name in cls._fields))


@dataclass(frozen=True, eq=False)
class Manoeuvres:
    """Each method gives (T, 3) values, for targets at (T,) delays. Time is counted in pulses."""

    cell: Array
    pulses: int
    units: Units
    kind: TargetKind

    def _per_metre(self, delays: Array) -> Array | None:
        """Of range, of range a second, and of the way across the beam."""
        step, speed = self.units.metres_per_sample, self.units.velocity_per_cycle
        if not (step and speed):
            return None
        metres = np.empty((len(delays), 3))
        metres[:, :2], metres[:, 2] = (
            (step, abs(speed)),
            np.maximum(self.units.range_m(delays), step),
        )
        return 1 / metres

    def extent(self, delays: Array) -> Array:
        """Within which two entries are of one target."""
        if (per_metre := self._per_metre(delays)) is None:
            return np.tile(self.cell, (len(delays), 1))
        size = self.kind.target_size_m or _PERSON_M
        spread = self.kind.target_speed_spread_m_s or _PERSON_M_S
        return np.asarray(np.maximum(self.cell, per_metre * [size, spread, size]))

    def first_rate(self, delays: Array) -> Array:
        """The uncertainty of a new track's rates. Its Doppler may be folded once."""
        fold, push = abs(self.units.velocity_per_cycle or 0), self._acceleration
        return self._stated(delays, _FIRST_RATE * self.cell / self.pulses, [fold, push, fold], 1)

    def diffusion(self, delays: Array, elapsed: float) -> Array:
        """The density of the white noise that changes those rates.

        The acceleration holds from one frame to the next, and itself changes within a manoeuvre.
        """
        step_s = elapsed / (self.units.prf_hz or 1)
        in_cells = _ACCELERATION * self.cell / self.pulses**1.5
        physical = self._acceleration / _DEVIATIONS * np.sqrt([step_s, 1 / _MANOEUVRE_S, step_s])
        return self._stated(delays, in_cells, physical, 1.5) ** 2

    @property
    def _acceleration(self) -> float:
        return self.kind.target_acceleration_m_s2 or _GRAVITY_M_S2

    def _stated(
        self, delays: Array, in_cells: Array, physical: Array | list[float], time_power: float
    ) -> Array:
        if (per_metre := self._per_metre(delays)) is None:
            return np.tile(in_cells, (len(delays), 1))
        own = per_metre * physical / (self.units.prf_hz or 1) ** time_power
        return np.asarray(own if self.kind.target_acceleration_m_s2 else np.minimum(own, in_cells))
