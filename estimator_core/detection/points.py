"""Point targets: each has its own delay τ, Doppler f and sine u, off any grid.

At the fast-time frequency ν, pulse time t and array place d, a point's channel is

    (a + b · ν · t / K) · exp(2πj · (f·t - ν·τ - d·u))

The term in b is a walk in range through the dwell, to first order. Only strong points have one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from ..numerics.arrays import Array, power, row_energy, wrapped
from ..numerics.kernels import algebra
from ..result import PointEcho
from ..signals.array import Antennas, beam_height, phases
from ..signals.steering import has_height, within_sight
from .aperture import Aperture
from .echoes import Echoes, PulseEchoes, SeparableEchoes

_LONGEST_STEP = 0.3  # of a resolution cell
_LEAST_BEND = 0.6  # of the curvature in white noise; no step then overshoots by what it corrects


@dataclass(frozen=True, eq=False)
class Points:
    """Each is a column of these arrays. Phases count from the middle of the array and the dwell."""

    bins: Array  # with their fractions
    dopplers: Array
    sines: Array  # with the rise as their imaginary part, where the array has height
    amplitudes: Array
    passed: Array  # the share of each echo's energy that the clutter's filter lets through
    heights: Array  # of the test, which noise and clutter give a mean of 1
    walking: Array  # whether its walk in range is fitted
    walk_amplitudes: Array  # b

    @classmethod
    def none(cls) -> "Points":
        return cls.at((), 0)

    @classmethod
    def at(cls, echoes: Sequence[PointEcho], first_delay: int) -> "Points":
        rows = [(p.delay - first_delay, p.doppler, p.sine, p.power**0.5) for p in echoes]
        bins, dopplers, sines, amplitudes = np.array(rows, float).reshape(-1, 4).T
        if any(p.rise is not None for p in echoes):
            sines = sines + 1j * np.array([p.rise or 0 for p in echoes])
        zeros = np.zeros(len(rows))
        return cls(bins, dopplers, sines, amplitudes, zeros + 1, zeros, zeros > 0, zeros)

    def __len__(self) -> int:
        return len(self.bins)

    def __getitem__(self, chosen: Array | slice) -> "Points":
        return Points(*(values[chosen] for values in vars(self).values()))

    @property
    def all_amplitudes(self) -> Array:
        """Those of their `Echoes`."""
        return np.append(self.amplitudes, self.walk_amplitudes[self.walking])

    def with_amplitudes(self, fitted: Array) -> "Points":
        """From those of their `Echoes`."""
        walks = np.zeros(len(self), complex)
        walks[self.walking] = fitted[len(self) :]
        return replace(self, amplitudes=fitted[: len(self)], walk_amplitudes=walks)

    def __add__(self, other: "Points") -> "Points":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Points(*(np.concatenate(pair) for pair in pairs))


class PointModel:
    """The echoes of points, and how well they fit a residual."""

    def __init__(self, aperture: Aperture, antennas: Antennas) -> None:
        self.aperture, self.antennas = aperture, antennas
        self.times = aperture.times - aperture.times.mean()
        self.frequencies = aperture.model.frequencies

    def ramps(self, bins: Array) -> Array:
        """(T, F) a whole delay, then its fraction."""
        whole = np.round(bins)[:, None]
        turns = whole * fft.fftfreq(len(self.frequencies))
        turns += (bins[:, None] - whole) * self.frequencies
        angles = np.multiply(wrapped(turns), -2 * np.pi, dtype=self.aperture.real)
        ramps: Array = np.empty(angles.shape, self.aperture.dtype)
        ramps.real, ramps.imag = np.cos(angles), np.sin(angles)
        return ramps

    def _tones(self, dopplers: Array) -> Array:
        return np.exp(2j * np.pi * np.outer(dopplers, self.times)).astype(self.aperture.dtype)

    def _parts(self, points: Points, times: Array) -> tuple[Array, Array, Array]:
        """Each point, then each walk, as (parts, K) tones, (parts, R) profiles and sines."""
        walking, ramps = points.walking, self.ramps(points.bins)
        tones = np.exp(2j * np.pi * np.outer(points.dopplers, times))
        tones = np.concatenate([tones, tones[walking] * times / self.aperture.length])
        ramps = np.concatenate(
            [ramps, ramps[walking] * self.frequencies.astype(self.aperture.real)]
        )
        profiles = fft.ifft(ramps)[:, : self.aperture.model.range_bins]
        return tones, profiles, np.append(points.sines, points.sines[walking])

    def _split(self, vectors: Array) -> Array:
        """(T, N, M) at the white channels, of (T, N · M) vectors over the ideal array."""
        seen = self.antennas.received(vectors).reshape(len(vectors), len(self.antennas.places), -1)
        return seen.astype(self.aperture.dtype)

    def _across_band(self, ramps: Array) -> Array:
        """(T, M or 1, F) spectra of the points' delays in each receiver."""
        ramps = ramps[:, None] * len(self.frequencies) ** -0.5
        responses = self.antennas.across_band(len(self.frequencies), self.aperture.dtype)
        return ramps if responses is None else ramps * responses

    @cached_property
    def _rms(self) -> Array:
        """(N, 1, F) of the waveforms' spectra over the pulses."""
        density = self.aperture.model.density[:, None]
        return np.asarray(np.sqrt(density + 1e-12 * density.max()), self.aperture.real)

    def _shapes(self, vectors: Array, ramps: Array) -> Array:
        """(T, rows, F) spectra in one pulse of `_as_steady`, for (T, N · M) vectors."""
        seen, along = self._split(vectors), self._across_band(ramps)
        if not self.aperture.model.is_agile:
            return np.asarray((seen.swapaxes(1, 2) @ self.aperture.waveform_spectra) * along)
        shapes: Array = seen[..., None] * self._rms * along[:, None]
        return shapes.reshape(len(shapes), -1, shapes.shape[3])

    def _as_steady(self, pulses: Array) -> Array:
        """(K, rows, F) in which an echo has one shape. Pulses that differ are matched first."""
        if not self.aperture.model.is_agile:
            return pulses
        matched: Array = self.aperture.matched(pulses) / self._rms
        return matched.reshape(len(pulses), -1, pulses.shape[2])

    def echoes(self, points: Points) -> Echoes:
        aperture, (tones, profiles, sines) = self.aperture, self._parts(points, self.times)
        ramps, vectors = (
            fft.fft(profiles, len(self.frequencies)),
            phases(self.antennas.places, sines),
        )
        tones = tones.astype(aperture.dtype)
        if aperture.model.is_agile:
            return PulseEchoes(aperture, tones, self._split(vectors), self._across_band(ramps))
        shapes = aperture.gated(self._shapes(vectors, ramps)).reshape(len(tones), -1)
        return SeparableEchoes(aperture, aperture.from_pulses(tones.T).T.copy(), shapes)

    def channel(self, points: Points) -> Array:
        """(K, N · M, R) at the receivers."""
        antennas = self.antennas
        times = self.aperture.timing.every - self.aperture.times.mean()
        tones, profiles, sines = self._parts(points, times)
        across = antennas.at_receivers(phases(antennas.places, sines))
        weights: Array = ((tones.T * points.all_amplitudes)[:, None] * across.T).astype(
            self.aperture.dtype
        )
        return algebra.product(weights.reshape(-1, len(tones)), profiles).reshape(
            *weights.shape[:2], -1
        )

    def refined(self, points: Points, residual: Array) -> tuple[Points, Array, Array]:
        """After one Gauss-Newton step on the residual that they leave.

        Then the energy that each one moved, and its own. The next solve fits the amplitudes.
        """
        if not len(points):
            return points, np.zeros(0), np.zeros(0)
        aperture, places = self.aperture, self.antennas.places
        pulses = self._as_steady(aperture.pulses(aperture.weighted(residual)))
        tones, flat = self._tones(points.dopplers).conj(), pulses.reshape(len(pulses), -1)
        left, timed = (
            algebra.product(t, flat).reshape(-1, *pulses.shape[1:])
            for t in (tones, tones * self.times.astype(aperture.real))
        )
        vectors, ramps = phases(places, points.sines), self.ramps(points.bins)
        shapes = self._shapes(vectors, ramps)
        inside = aperture.energy[
            np.clip(np.round(points.bins).astype(int), 0, len(aperture.energy) - 1)
        ]
        own = row_energy(shapes).sum(1)
        snapshots = len(pulses) * inside

        def inner(first: Array, second: Array) -> Array:
            return np.asarray(np.vecdot(first, second).sum(1), complex)

        def step(slope: Array, seen: Array) -> tuple[Array, Array]:
            slope = slope - (inner(shapes, slope) / own).astype(slope.dtype)[:, None, None] * shapes
            bend = np.maximum(snapshots * row_energy(slope).sum(1), 1e-30)
            return (inner(slope, seen) / points.amplitudes).real / bend, bend

        turn = -2j * np.pi
        centred = (places - places.mean()).ravel()
        by_delay, delay_bend = step(shapes * (turn * self.frequencies).astype(shapes.dtype), left)
        by_sine, sine_bend = step(self._shapes(vectors * turn * centred.real, ramps), left)
        by_rise = rise_bend = np.zeros(len(points))
        if has_height(places):
            by_rise, rise_bend = step(self._shapes(vectors * turn * centred.imag, ramps), left)
        doppler_bend = np.maximum(snapshots * own * 4 * np.pi**2 * np.mean(self.times**2), 1e-30)
        by_doppler = (turn * inner(shapes, timed) / points.amplitudes).real / doppler_bend
        beam = np.minimum([self.antennas.beamwidth, beam_height(places)], 1)
        cell = np.array([1, 1 / (np.ptp(self.times) + 1), *beam])[:, None]
        steps = np.clip(
            np.array([by_delay, by_doppler, by_sine, by_rise])
            / np.maximum(points.passed, _LEAST_BEND),
            -_LONGEST_STEP * cell,
            _LONGEST_STEP * cell,
        )
        moved = np.sum(steps**2 * [delay_bend, doppler_bend, sine_bend, rise_bend], 0) * power(
            points.amplitudes
        )
        turned = steps[2] + 1j * steps[3] if has_height(places) else steps[2]
        found = replace(
            points,
            bins=np.clip(points.bins + steps[0], -0.49, len(aperture.energy) - 0.51),
            dopplers=wrapped(points.dopplers + steps[1]),
            sines=within_sight(points.sines + turned),
        )
        return found, moved, power(points.amplitudes) * snapshots * own
