"""Between samples and pulses, and metres, hertz and metres a second."""

from dataclasses import dataclass, fields
from typing import Any

SPEED_OF_LIGHT_M_S = 299_792_458.0


@dataclass(frozen=True)
class Units:
    """Ranges are monostatic. A positive Doppler or velocity is that of an approaching target."""

    sample_rate_hz: float | None = None
    prf_hz: float | None = None
    carrier_hz: float | None = None
    propagation_speed_m_s: float | None = None
    record_start_s: float | None = None

    @classmethod
    def of(cls, holder: Any) -> "Units":
        return cls(*(getattr(holder, name) for name in UNIT_NAMES))

    @property
    def _half_speed(self) -> float:
        return (self.propagation_speed_m_s or SPEED_OF_LIGHT_M_S) / 2

    @property
    def metres_per_sample(self) -> float | None:
        return self._half_speed / self.sample_rate_hz if self.sample_rate_hz else None

    @property
    def start_m(self) -> float:
        """The range of delay 0."""
        return (self.record_start_s or 0.0) * self._half_speed

    @property
    def velocity_per_cycle(self) -> float | None:
        """Metres a second at a Doppler of one cycle per pulse."""
        if not (self.prf_hz and self.carrier_hz):
            return None
        return self.prf_hz * self._half_speed / self.carrier_hz

    def range_m(self, delay: Any) -> Any:
        step = self.metres_per_sample
        return None if step is None else self.start_m + delay * step


UNIT_NAMES = tuple(field.name for field in fields(Units))
