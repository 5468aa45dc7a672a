"""A radar in a simulated world, dwell after dwell. No prior of the estimator enters it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array, complex_normal, power
from ..numerics.checks import check_finite, check_integer, check_positive
from ..signals import bands
from ..signals.steering import positions
from ..signals.units import SPEED_OF_LIGHT_M_S
from ..signals.waveforms import as_sent, for_pulses, lfm
from . import hardware, propagation, scatterers
from .propagation import Paths
from .scatterers import Scatterers
from .scenes import echoes

_BAND = 0.88  # of the sample rate
_GAIN_ERROR = 0.03
_EDGE_BINS = 3  # the window is clear of scatterers this near its ends, so it holds whole echoes
_MOVER_DOPPLERS = np.array([0.07, 0.2])  # cycles per pulse, against the ground that they are on
_RAIN_RAYS = 1000  # with fewer, single drops stand out like targets
_JAMMER_SINE = 0.65
_COUNTS = ("transmitters", "receivers", "pulses", "range_bins", "waveform_length")
_POSITIVE = ("altitude_m", "first_range_m", "carrier_hz", "prf_hz", "sample_rate_hz")


@dataclass(frozen=True)
class Mover:
    """A vehicle in the middle of one dwell, in the units of a `Detection`."""

    delay: float
    doppler: float
    angle_deg: float


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedDwell:
    received: Array  # (M, K, P), in noise of unit variance
    waveforms: Array  # (N, L), or (N, K, L) if the pulses differ
    ccir: Array  # (N, M, K, R) of the clutter and the movers, before coupling and ripple
    movers: tuple[Mover, ...]

    def nmse_db(self, ccir: Array) -> float:
        return float(10 * np.log10(power(ccir - self.ccir).sum() / power(self.ccir).sum()))


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A line array that flies past hills, or with no speed stands on a mast among them.

    The world has shadows, lakes, towers and vehicles, and stays put from one dwell to the next.
    Every echo has the delay, range walk and phase of its own path. The defaults are the paper's
    radar: overlapping chirps from 3 transmitters, and 2 receivers half a wavelength apart.

        scenario = Scenario(seed=1)
        dwell = scenario.dwell(0)
        result = estimate(dwell.received, dwell.waveforms, **scenario.units)

    Attributes:
        crab_deg: From the array's axis to the flight path; at 90 the array looks ahead.
        altitude_m: Above the sea.
        relief_m: About the height of the hills.
        first_range_m: Of delay 0.
        cnr_db: Mean power of the surface's echoes over the noise, per sample.
        mover_snr_db: Of each vehicle, after a matched filter over the whole dwell.
        rain_db: Adds a shower, of this mean power over the noise.
        sea_m_s: Floods the low ground with a sea whose waves run at this speed.
        jammer_db: Adds a noise jammer, 40° off broadside, of this power over the noise.
        coupling: The amplitude that each element takes from its neighbour.
        ripple_db: The power of the differences between the receivers' frequency responses.
        wind_m_s: RMS speed at which the surface sways.
        jitter_deg: RMS error of the phase from pulse to pulse.
        taken_bands: In cycles per sample. Others fill them from all sides, 35 dB over the noise.
        hopping_width: Adds a neighbour as loud, in a band this wide that moves with every pulse.
        stagger: Each pulse is early or late by up to this share of the interval.
    """

    transmitters: int = 3
    receivers: int = 2
    pulses: int = 64
    range_bins: int = 1134
    waveform_length: int = 300
    speed_m_s: float = 100.0
    crab_deg: float = 0.0
    altitude_m: float = 2500.0
    relief_m: float = 900.0
    first_range_m: float = 11000.0
    carrier_hz: float = 650e6
    prf_hz: float = 1000.0
    sample_rate_hz: float = 5e6
    cnr_db: float = 20.0
    movers: int = 12
    mover_snr_db: float = 30.0
    rain_db: float | None = None
    sea_m_s: float = 0.0
    jammer_db: float | None = None
    seed: int = 0
    coupling: float = 0.0
    ripple_db: float | None = None
    wind_m_s: float = 0.0
    jitter_deg: float = 0.0
    taken_bands: tuple[tuple[float, float], ...] = ()
    hopping_width: float = 0.0
    stagger: float = 0.0

    def __post_init__(self) -> None:
        for name, value in ((field.name, getattr(self, field.name)) for field in fields(self)):
            if name in (*_COUNTS, "movers", "seed"):
                check_integer(name, value, 32 if name == "range_bins" else int(name in _COUNTS))
            elif name == "taken_bands":
                if not all(len(band) == 2 and -0.5 <= band[0] < band[1] <= 0.5 for band in value):
                    raise ValueError(f"{name}: expected (low, high) within ±0.5; got {value!r}")
            elif value is not None or name not in ("rain_db", "jammer_db", "ripple_db"):
                (check_positive if name in _POSITIVE else check_finite)(name, value)
        for name in ("hopping_width", "stagger"):
            if not 0 <= getattr(self, name) < 0.5:
                raise ValueError(f"{name}: expected 0 up to 0.5; got {getattr(self, name)}")
        if not 0 <= self.relief_m < self.altitude_m:
            raise ValueError(f"relief_m: expected 0 up to altitude_m; got {self.relief_m}")

    @property
    def units(self) -> dict[str, Any]:
        """The options of `estimate` that give ranges and speeds."""
        stated = {name: getattr(self, name) for name in ("sample_rate_hz", "prf_hz", "carrier_hz")}
        stated |= {"pulse_times_s": self._times / self.prf_hz} if self.stagger else {}
        return stated | {"record_start_s": 2 * self.first_range_m / SPEED_OF_LIGHT_M_S}

    @cached_property
    def waveforms(self) -> Array:
        """(N, L) chirps about 0 Hz, each wider than the one before."""
        bands = _BAND * np.arange(1, self.transmitters + 1) / self.transmitters
        return np.array([lfm(band, self.waveform_length, 1, -band / 2) for band in bands.tolist()])

    @cached_property
    def _times(self) -> Array:
        """Of the pulses, in intervals."""
        offsets = self.stagger * self._rng(10).uniform(-1, 1, self.pulses)
        return np.asarray(np.arange(self.pulses) + offsets - offsets[0])

    def hops(self, frame: int = 0) -> Array:
        """(K, 2) the band of the hopping neighbour in each pulse."""
        lowest = self._rng(11, frame).uniform(
            -_BAND / 2, _BAND / 2 - self.hopping_width, self.pulses
        )
        return np.column_stack([lowest, lowest + self.hopping_width])

    def random_waveforms(self, frame: int = 0, *, dodging: bool = False) -> Array:
        """(N, K, L) noise-like pulses of constant modulus, which may avoid the `hops`."""
        frequencies = np.fft.fftfreq(4 * self.waveform_length)
        free, (low, high) = np.abs(frequencies) < _BAND / 2, self.hops(frame).T[..., None]
        free = free & ~(dodging & (low < frequencies) & (frequencies < high))
        shape = self.transmitters, self.pulses, self.waveform_length
        return bands.confined(complex_normal(self._rng(13, frame), *shape), free)

    def _rng(self, *key: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *key])

    @property
    def _bin_m(self) -> float:
        return SPEED_OF_LIGHT_M_S / (2 * self.sample_rate_hz)

    def _paths(self, world: Scatterers, frame: int, amplitudes: Array | float = 1.0) -> Paths:
        crab, time = np.radians(self.crab_deg), (frame + 0.5) * self.pulses / self.prf_hz
        closing = world.velocities - self.speed_m_s * np.array([np.cos(crab), np.sin(crab), 0])
        sight = world.places - [0, 0, self.altitude_m] + closing * time
        ranges = np.linalg.norm(sight, axis=1)
        turns = (2 * ranges * self.carrier_hz / SPEED_OF_LIGHT_M_S) % 1
        return Paths(
            (ranges - self.first_range_m) / self._bin_m,
            np.sum(sight * closing, 1) / (ranges * self._bin_m * self.prf_hz),
            sight[:, 0] / ranges,
            amplitudes * np.sqrt(world.powers) * np.exp(-2j * np.pi * turns),
        )

    def _inside(self, delays: Array, margin: float = _EDGE_BINS) -> Array:
        return np.asarray((delays > margin) & (delays < self.range_bins - 1 - margin))

    def _at_power(self, world: Scatterers, level_db: float) -> Scatterers:
        world = world[self._inside(self._paths(world, 0).delays)]
        per_sample = self.transmitters * self.waveform_length / self.range_bins
        return world.with_total(10 ** (level_db / 10) / per_sample)

    @cached_property
    def _distances(self) -> Array:
        """Over the ground, from near enough that hills before the window cast their shadows."""
        farthest = self.first_range_m + self.range_bins * self._bin_m
        return np.arange(self.first_range_m / 8, farthest, self._bin_m)

    @property
    def _rays(self) -> int:
        """Enough for a few cells in each Doppler filter, and in each beam."""
        spread = 4 * self.speed_m_s * self.carrier_hz / (SPEED_OF_LIGHT_M_S * self.prf_hz)
        return int(
            3
            * max(
                abs(spread) * self.pulses,
                self.transmitters * self.receivers,
                100 if self.sea_m_s else 12,
            )
        )

    @cached_property
    def _surface(self) -> Scatterers:
        layout = self._distances, self._rays, self.altitude_m, self.relief_m, self.sea_m_s
        surface = self._at_power(scatterers.surface(self._rng(0), *layout), self.cnr_db)
        if self.wind_m_s:  # a few gusts move far faster than the rest
            sway = self._rng(6).laplace(0, self.wind_m_s * 0.5**0.5, surface.velocities.shape)
            surface = replace(surface, velocities=surface.velocities + sway * [1, 1, 0])
        if not len(surface.powers):
            raise ValueError("first_range_m: no ground is in sight at the window's ranges")
        return surface

    @cached_property
    def _clutter(self) -> Scatterers:
        if self.rain_db is None:
            return self._surface
        distances = self._distances[self._distances > self.first_range_m]
        shower = scatterers.rain(self._rng(1), distances, _RAIN_RAYS, self.altitude_m)
        return self._surface + self._at_power(shower, self.rain_db)

    @cached_property
    def _traffic(self) -> Scatterers:
        paths = self._paths(self._surface, 0)
        roads = self._surface.places[
            self._inside(paths.delays, self.range_bins / 25) & (abs(paths.sines) < 0.5)
        ]
        if len(roads) < self.movers:
            raise ValueError(f"movers: expected at most {len(roads)}, the places in sight for them")
        speeds = _MOVER_DOPPLERS * self.prf_hz * SPEED_OF_LIGHT_M_S / (2 * self.carrier_hz)
        gain = self.transmitters * self.receivers * self.pulses * self.waveform_length
        traffic = scatterers.vehicles(self._rng(2), roads, self.movers, speeds)
        return traffic.with_total(self.movers * 10 ** (self.mover_snr_db / 10) / gain)

    @cached_property
    def _gains(self) -> Array:
        return 1 + _GAIN_ERROR * complex_normal(self._rng(3), self.receivers)

    def _channel(self, paths: Paths) -> Array:
        paths = Paths(*(each[self._inside(paths.delays)] for each in paths))
        places = positions(self.transmitters, self.receivers, None, None)
        carrier = self.carrier_hz / self.sample_rate_hz
        values = propagation.channel(paths, places.ravel(), self._times, self.range_bins, carrier)
        ccir = values.swapaxes(0, 1).reshape(*places.shape, self.pulses, -1)
        return np.asarray(ccir * self._gains[:, None, None], np.complex64)

    def _clutter_paths(self, frame: int, draw: int) -> Paths:
        fading = complex_normal(self._rng(4, draw), len(self._clutter.powers))
        return self._paths(self._clutter, frame, fading)

    def clutter(self, frame: int = 0, draw: int = 0) -> Array:
        """The (N, M, K, R) channel without the vehicles. Each `draw` fades every cell anew."""
        return self._channel(self._clutter_paths(frame, draw))

    def movers_in(self, frame: int = 0) -> tuple[Mover, ...]:
        """Those that are still inside the window."""
        paths = self._paths(self._traffic, frame)
        dopplers = (0.5 - paths.delay_rates * self.carrier_hz / self.sample_rate_hz) % 1 - 0.5
        rows = np.column_stack([paths.delays, dopplers, np.degrees(np.arcsin(paths.sines))])
        return tuple(Mover(*row) for row in rows[self._inside(paths.delays)].tolist())

    def channel(self, frame: int = 0) -> Array:
        """The (N, M, K, R) channel of the clutter and the vehicles, which no waveform changes."""
        check_integer("frame", frame, 0)
        pairs = zip(self._clutter_paths(frame, 0), self._paths(self._traffic, frame), strict=True)
        return self._channel(Paths(*map(np.concatenate, pairs)))

    def dwell(
        self,
        frame: int = 0,
        waveforms: ArrayLike | Sequence[ArrayLike] | None = None,
        *,
        channel: Array | None = None,
    ) -> SimulatedDwell:
        """Frames follow each other without a gap. Give the frame's `channel` if it is at hand."""
        sent = self.waveforms if waveforms is None else for_pulses(as_sent(waveforms), self.pulses)
        if len(sent) != self.transmitters:
            raise ValueError(f"waveforms: expected {self.transmitters} rows; got {len(sent)}")
        ccir, rng = self.channel(frame) if channel is None else channel, self._rng(5, frame)
        received = hardware.coupled(echoes(ccir, sent), self.coupling)
        if self.ripple_db is not None:
            received = hardware.rippled(received, self.ripple_db, self._rng(7))
        if self.jitter_deg:
            received = hardware.jittered(received, self.jitter_deg, self._rng(8, frame))
        received += complex_normal(rng, *received.shape)
        if self.taken_bands:
            received += hardware.others(received.shape, self.taken_bands, self._rng(9, frame))
        if self.hopping_width:
            hops = self.hops(frame)[:, None]
            received += hardware.others(received.shape, hops, self._rng(12, frame))
        if self.jammer_db is not None:
            direction = self._gains * np.exp(-1j * np.pi * _JAMMER_SINE * np.arange(self.receivers))
            jamming = 10 ** (self.jammer_db / 20) * complex_normal(rng, *received.shape[1:])
            received += direction[:, None, None] * jamming
        return SimulatedDwell(received.astype(np.complex64), sent, ccir, self.movers_in(frame))
