"""Between samples and pulses, and metres, hertz and metres a second."""

from dataclasses import dataclass, fields
from typing import Any

from .kinds import SWEPT

SPEED_OF_LIGHT_M_S = 299_792_458.0


@dataclass(frozen=True)
class Units:
    """Ranges are monostatic. A positive velocity is that of an approaching target."""

    sample_rate_hz: float | None = None
    prf_hz: float | None = None
    carrier_hz: float | None = None
    propagation_speed_m_s: float | None = None
    record_start_s: float | None = None
    signal: str | None = None
    delay_step_s: float | None = None  # from bin to bin, under a signal that is swept

    @classmethod
    def of(cls, holder: Any) -> "Units":
        return cls(*(getattr(holder, name) for name in _NAMES))

    @property
    def _half_speed(self) -> float:
        return (self.propagation_speed_m_s or SPEED_OF_LIGHT_M_S) / 2

    @property
    def bins_per_second(self) -> float | None:
        """Of delay."""
        if self.signal in SWEPT:
            return self.delay_step_s and 1 / self.delay_step_s
        return self.sample_rate_hz

    @property
    def metres_per_sample(self) -> float | None:
        return self._half_speed / self.bins_per_second if self.bins_per_second else None

    @property
    def approach(self) -> int:
        """The sign of an approaching target's Doppler. An FMCW mixer conjugates the echo."""
        return -1 if self.signal == "fmcw" else 1

    @property
    def start_m(self) -> float:
        """The range of delay 0. A beat has the same frequency however late it is sampled."""
        return 0.0 if self.signal == "fmcw" else (self.record_start_s or 0.0) * self._half_speed

    @property
    def velocity_per_cycle(self) -> float | None:
        """Metres a second at a Doppler of one cycle per pulse."""
        if not (self.prf_hz and self.carrier_hz):
            return None
        return self.approach * self.prf_hz * self._half_speed / self.carrier_hz

    def range_m(self, delay: Any) -> Any:
        step = self.metres_per_sample
        return None if step is None else self.start_m + delay * step


_NAMES = tuple(field.name for field in fields(Units))
UNIT_NAMES = _NAMES[: _NAMES.index("signal")]  # those that a caller or a file gives
POSITIONS = ("receiver_positions", "transmitter_positions")
# The options that a recording may state for itself, and that a result repeats.
STATED_OPTIONS = (*UNIT_NAMES, "signal", "frequency_step_hz", "time_multiplexed", *POSITIONS)
