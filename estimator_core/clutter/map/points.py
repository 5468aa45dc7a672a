"""Point targets beside a map: each has its own delay, Doppler and angle, off any grid."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from ...numerics.arrays import Array, power, row_energy
from .aperture import Aperture
from .array import Antennas, phases
from .ridge import wrapped

_LONGEST_STEP = 0.3  # of a resolution cell
_LOADING = 1e-6  # as large as single precision's rounding, for two points that coincide


@dataclass(frozen=True, eq=False)
class Points:
    """Each is a column of these arrays. Phases count from the middle of the array and the dwell."""

    bins: Array  # with their fractions
    dopplers: Array
    sines: Array
    amplitudes: Array
    passed: Array  # the share of each echo's energy that the clutter's filter lets through
    heights: Array  # of the test, which noise and clutter give a mean of 1

    @classmethod
    def none(cls) -> "Points":
        return cls(*(np.zeros(0) for _ in fields(cls)))

    def __len__(self) -> int:
        return len(self.bins)

    def __getitem__(self, chosen: Array) -> "Points":
        return Points(*(values[chosen] for values in vars(self).values()))

    def __add__(self, other: "Points") -> "Points":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Points(*(np.concatenate(pair) for pair in pairs))


@dataclass(frozen=True, eq=False)
class Echoes:
    """The records of T points at unit amplitude, each a (D,) spectrum times an (M · F,) one."""

    aperture: Aperture
    tones: Array
    shapes: Array

    @cached_property
    def _inverse_gram(self) -> Array:
        gram = np.prod([side.conj() @ side.T for side in (self.tones, self.shapes)], 0, complex)
        return np.asarray(np.linalg.inv(gram + _LOADING * np.diag(gram.diagonal())))

    def amplitudes(self, spectra: Array) -> Array:
        """(T,) that fit (D, M, F) spectra best."""
        seen = np.vecdot(self.shapes, self.tones.conj() @ spectra.reshape(len(spectra), -1))
        return np.asarray(self._inverse_gram @ seen)

    def removed(self, spectra: Array) -> Array:
        """What the best fit leaves."""
        weights = (self.tones.T * self.amplitudes(spectra)).astype(spectra.dtype)
        fitted = (weights @ self.shapes).reshape(spectra.shape)
        if self.aperture.kept is not None:
            fitted = self.aperture.spectra(self.aperture.records(fitted))
        return np.asarray(np.subtract(spectra, fitted, out=fitted))


class PointModel:
    """The echoes of points, and how well they fit a residual."""

    def __init__(self, aperture: Aperture, antennas: Antennas) -> None:
        self.aperture, self.antennas = aperture, antennas
        self.times = aperture.times - aperture.times.mean()

    @cached_property
    def frequencies(self) -> Array:
        """(F,) cycles per sample from the middle of the band, which is cut where it is weakest."""
        band = power(self.aperture.model.spectra).sum(0)
        cut = ndimage.gaussian_filter1d(band, len(band) / 64, mode="wrap").argmin()
        return np.asarray((np.arange(len(band)) - cut) % len(band) / len(band) - 0.5)

    def _ramps(self, bins: Array) -> Array:
        """(T, F) a whole delay, then its fraction."""
        whole = np.round(bins)[:, None]
        turns = (
            whole * fft.fftfreq(len(self.frequencies)) + (bins[:, None] - whole) * self.frequencies
        )
        angles = (-2 * np.pi * wrapped(turns)).astype(self.aperture.real)
        return np.asarray(np.cos(angles) + 1j * np.sin(angles))

    def _tones(self, dopplers: Array) -> Array:
        return np.exp(2j * np.pi * np.outer(dopplers, self.times)).astype(self.aperture.dtype)

    def _profiles(self, bins: Array) -> Array:
        """(T, R) each point along range."""
        return np.asarray(fft.ifft(self._ramps(bins))[:, : self.aperture.model.range_bins])

    def _shapes(self, vectors: Array, ramps: Array) -> Array:
        """(T, M, F) spectra in one pulse of (T, N · M) vectors over the ideal array."""
        seen = self.antennas.received(vectors).reshape(len(vectors), len(self.antennas.places), -1)
        sent = self.aperture.waveform_spectra * len(self.frequencies) ** -0.5
        return np.asarray((seen.swapaxes(1, 2).astype(sent.dtype) @ sent) * ramps[:, None])

    def echoes(self, points: Points) -> "Echoes":
        aperture = self.aperture
        ramps = fft.fft(self._profiles(points.bins), len(self.frequencies))
        shapes = aperture.windowed(self._shapes(phases(self.antennas.places, points.sines), ramps))
        tones: Array = np.zeros((len(points), aperture.dopplers), aperture.dtype)
        tones[:, aperture.times] = self._tones(points.dopplers)
        return Echoes(aperture, fft.fft(tones, norm="ortho"), shapes.reshape(len(points), -1))

    def channel(self, points: Points) -> Array:
        """(K, N · M, R) at the receivers."""
        antennas = self.antennas
        across = phases(antennas.places, points.sines) * np.tile(
            antennas.gains, len(antennas.places)
        )
        times = np.arange(self.aperture.length) - self.aperture.times.mean()
        tones = np.exp(2j * np.pi * np.outer(times, points.dopplers))
        weights = (tones * points.amplitudes)[:, None] * across.T
        flat = weights.reshape(-1, len(points)).astype(self.aperture.dtype)
        return np.asarray(flat @ self._profiles(points.bins)).reshape(*weights.shape[:2], -1)

    def antenna_power(self, points: Points) -> Array:
        """(M, R) in each pulse."""
        profile = power(points.amplitudes) @ power(self._profiles(points.bins))
        return np.outer(power(self.antennas.gains), profile)

    def refined(self, points: Points, residual: Array) -> tuple[Points, Array]:
        """After one Gauss-Newton step on the residual that they leave; and the energy each moved.

        It is the step for white noise, which clutter can only make too short. The amplitudes are
        left for the next solve to fit.
        """
        aperture, places = self.aperture, self.antennas.places
        pulses = aperture.pulses(aperture.weighted(residual))
        tones, flat = self._tones(points.dopplers).conj(), pulses.reshape(len(pulses), -1)
        left, timed = (
            (t @ flat).reshape(-1, *pulses.shape[1:])
            for t in (tones, tones * self.times.astype(aperture.real))
        )
        vectors, ramps = phases(places, points.sines), self._ramps(points.bins)
        shapes = self._shapes(vectors, ramps)
        inside = aperture.energy[
            np.clip(np.round(points.bins).astype(int), 0, len(aperture.energy) - 1)
        ]
        own = row_energy(shapes).sum(1)
        looks = len(pulses) * inside

        def inner(first: Array, second: Array) -> Array:
            return np.asarray(np.vecdot(first, second).sum(1), complex)

        def step(slope: Array, seen: Array) -> tuple[Array, Array]:
            slope = slope - (inner(shapes, slope) / own).astype(slope.dtype)[:, None, None] * shapes
            bend = np.maximum(looks * row_energy(slope).sum(1), 1e-30)
            return (inner(slope, seen) / points.amplitudes).real / bend, bend

        turn = -2j * np.pi
        centred = (places - places.mean()).ravel()
        by_delay, delay_bend = step(shapes * (turn * self.frequencies).astype(shapes.dtype), left)
        by_sine, sine_bend = step(self._shapes(vectors * turn * centred, ramps), left)
        doppler_bend = np.maximum(looks * own * 4 * np.pi**2 * np.mean(self.times**2), 1e-30)
        by_doppler = (turn * inner(shapes, timed) / points.amplitudes).real / doppler_bend
        cell = np.array([1, 1 / (np.ptp(self.times) + 1), min(self.antennas.beamwidth, 1)])[:, None]
        steps = np.clip(
            [by_delay, by_doppler, by_sine], -_LONGEST_STEP * cell, _LONGEST_STEP * cell
        )
        moved = np.sum(steps**2 * [delay_bend, doppler_bend, sine_bend], 0) * power(
            points.amplitudes
        )
        found = replace(
            points,
            bins=np.clip(points.bins + steps[0], -0.49, len(aperture.energy) - 0.51),
            dopplers=wrapped(points.dopplers + steps[1]),
            sines=np.clip(points.sines + steps[2], -1, 1),
        )
        return found, moved
