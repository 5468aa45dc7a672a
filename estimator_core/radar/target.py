"""A point target and its steering vectors."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from types import NoneType
from typing import cast

import numpy as np

from ..numerics.arrays import Array
from ..numerics.checks import check_finite, check_positive
from ..result import Track
from ..signals.steering import HALF_WAVELENGTH, array_phases, positions
from ..signals.units import Units


class _Unstated(float):
    """A default that can be told from the same number given on purpose."""


_UNSTATED = _Unstated(HALF_WAVELENGTH)


@dataclass(frozen=True)
class Target:
    """A point target. Element i of an array sees the phase exp(-2πj · i · spacing · sin(angle)).

    Give `delay` or `range_m`; and `doppler`, `doppler_hz` or `velocity_m_s`. Spacings that are left
    alone are those of the estimate.

    Attributes:
        delay: In samples; one of the result's `delays`.
        doppler: In cycles per pulse.
        angle_deg: From broadside.
        power: The squared amplitude, in the units of `prior_variance`.
        receiver_spacing: In wavelengths.
        transmitter_spacing: In wavelengths; M receiver spacings when None.
        range_m: Goes to the nearest bin.
        doppler_hz: Needs an estimate with `prf_hz`.
        velocity_m_s: Positive when it approaches. Needs `prf_hz` and `carrier_hz`.
        elevation_deg: For an array that has height; 0 when None.
    """

    delay: int | None = None
    doppler: float = 0.0
    angle_deg: float = 0.0
    power: float = 1.0
    receiver_spacing: float = _UNSTATED
    transmitter_spacing: float | None = None
    _: KW_ONLY
    range_m: float | None = None
    doppler_hz: float | None = None
    velocity_m_s: float | None = None
    elevation_deg: float | None = None

    def __post_init__(self) -> None:
        for name in ("range_m", "doppler_hz", "velocity_m_s"):
            if (value := getattr(self, name)) is not None:
                check_finite(f"target.{name}", value)
        if (self.delay is None) == (self.range_m is None):
            raise ValueError("target.delay: expected one of delay and range_m")
        if self.delay is not None and not check_finite("target.delay", self.delay).is_integer():
            raise ValueError(f"target.delay: expected a whole number of samples; got {self.delay}")
        moving = check_finite("target.doppler", self.doppler) != 0
        if moving + (self.doppler_hz is not None) + (self.velocity_m_s is not None) > 1:
            raise ValueError(
                "target.doppler: expected only one of doppler, doppler_hz and velocity_m_s"
            )
        for name, angle in (
            ("angle_deg", self.angle_deg),
            ("elevation_deg", self.elevation_deg or 0),
        ):
            if abs(check_finite(f"target.{name}", angle)) > 90:
                raise ValueError(f"target.{name}: expected -90 to 90; got {angle}")
        check_positive("target.power", self.power)
        check_positive("target.receiver_spacing", self.receiver_spacing)
        if self.transmitter_spacing is not None:
            check_positive("target.transmitter_spacing", self.transmitter_spacing)

    @classmethod
    def from_track(cls, track: Track) -> "Target":
        """Where a track will be in the next frame."""
        doppler = track.next_doppler
        if track.folds is not None:
            doppler += round(track.doppler + track.folds - doppler)
        place = round(track.next_delay), doppler, track.next_angle_deg, track.power
        return cls(*place, elevation_deg=track.elevation_deg)

    def stated(self) -> dict[str, float]:
        """The fields that say anything, as a request carries them."""
        return {k: v for k, v in vars(self).items() if not isinstance(v, _Unstated | NoneType)}

    @property
    def sine(self) -> float:
        return float(np.sin(np.radians(self.angle_deg)))

    @property
    def direction(self) -> complex:
        """The sine, plus j times that of the elevation."""
        return complex(self.sine, np.sin(np.radians(self.elevation_deg or 0)))

    def in_samples(self, units: Units) -> "Target":
        """The same target by its delay and its cycles per pulse."""

        def known(name: str, scale: float | None, needs: str) -> float:
            if scale is None:
                raise ValueError(f"target.{name}: needs an estimate that was given {needs}")
            return scale

        delay, doppler = self.delay, self.doppler
        if self.range_m is not None:
            step = known("range_m", units.metres_per_sample, "sample_rate_hz")
            delay = round(check_finite("target.range_m", (self.range_m - units.start_m) / step))
        if self.doppler_hz is not None:
            doppler = self.doppler_hz / known("doppler_hz", units.prf_hz, "prf_hz")
        if self.velocity_m_s is not None:
            doppler = self.velocity_m_s / known(
                "velocity_m_s", units.velocity_per_cycle, "prf_hz and carrier_hz"
            )
        return replace(
            self, delay=delay, doppler=doppler, range_m=None, doppler_hz=None, velocity_m_s=None
        )

    def steering(self, transmitters: int, receivers: int) -> tuple[Array, Array]:
        """The phases at the (N,) transmitters and the (M,) receivers."""
        places = positions(transmitters, receivers, self.receiver_spacing, self.transmitter_spacing)
        return array_phases(places[:, 0], self.sine), array_phases(places[0], self.sine)


def target_list(name: str, given: Target | Sequence[Target]) -> list[Target]:
    targets = list(given) if isinstance(given, list | tuple) else [given]
    for target in targets:
        if not isinstance(target, Target):
            raise ValueError(
                f"{name}: expected a Target, or a list of them; got {type(target).__name__}"
            )
    return cast(list[Target], targets)
