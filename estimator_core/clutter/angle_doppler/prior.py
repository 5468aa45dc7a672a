"""The prior in which each bin's clutter has a spectrum over angle and Doppler."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...numerics import blas
from ...numerics.arrays import Array, power
from ...signals.steering import Steering

_LEAST_REACH = 8.0  # bins; the standard deviation of the weights with which bins share a spectrum
_FAINTEST_MODE = 0.03  # of the noise, in a window's strongest bin


class Point(NamedTuple):
    """An echo that one bin has and its neighbours lack: a target, or a discrete."""

    bin: int
    sine: float
    doppler: float
    amplitude: complex
    scnr: float = 0.0


@dataclass(frozen=True)
class Modes:
    """A window's covariance at unit level, as far as it stands above the noise."""

    powers: Array  # (J,)
    vectors: Array  # (N · M · K, J), in the space of the steering vectors

    @classmethod
    def none(cls, size: int) -> "Modes":
        return cls(np.zeros(0), np.zeros((size, 0), complex))

    @classmethod
    def of(cls, steering: Steering, spectrum: Array, strongest: float) -> "Modes":
        if not (strongest > 0 and spectrum.any()):
            return cls.none(steering.size)
        powers, vectors = linalg.eigh(
            steering.covariance(spectrum), driver="evd", overwrite_a=True, check_finite=False
        )
        kept = powers > max(_FAINTEST_MODE / strongest, 1e-14 * powers[-1])
        return cls(powers[kept], np.asfortranarray(vectors[:, kept]))

    def seen_at(self, strongest: float) -> "Modes":
        """Those that stand above the noise at a level no higher than these were found for."""
        first = np.count_nonzero(self.powers * strongest <= _FAINTEST_MODE)
        return Modes(self.powers[first:], self.vectors[:, first:])

    def along(self, rows: Array) -> Array:
        """(rows, J) parts of (rows, N · M · K) vectors."""
        if not self.vectors.size:
            return np.zeros((len(rows), 0), complex)
        return blas.product(self.vectors, rows.T, adjoint_left=True).T

    def combined(self, parts: Array) -> Array:
        if not self.vectors.size:
            return np.zeros((len(parts), len(self.vectors)), complex)
        return blas.product(self.vectors, parts.T).T

    def without(self, rows: Array, absorbed: Array) -> Array:
        """The rows less these shares of their modes."""
        return rows - self.combined(self.along(rows) * absorbed) if self.vectors.size else rows

    def absorbed(self, snr: Array) -> Array:
        """(rows, J) share of each mode that is clutter, at each row's level over the noise."""
        return np.asarray(1 - 1 / (1 + np.multiply.outer(snr, self.powers)))

    def completed(self) -> "Modes":
        """With the faint modes too, at zero power."""
        rest = (
            linalg.qr(self.vectors)[0][:, len(self.powers) :]
            if len(self.powers)
            else np.eye(len(self.vectors))
        )
        return Modes(
            np.pad(self.powers, (0, rest.shape[1])),
            np.asfortranarray(np.hstack([self.vectors, rest])),
        )

    def left_of(self, steering: Steering, absorbed: Array) -> Array:
        """(rows, grid) energy of each steering vector, less these shares of its modes."""
        if not len(self.powers):
            return np.broadcast_to(steering.energy, (len(absorbed), len(steering.energy)))
        taken = blas.real_product(absorbed, steering.power(self.vectors.T))
        np.subtract(steering.energy, taken, out=taken)
        return np.asarray(np.maximum(taken, 1e-12 * steering.energy, out=taken))


@dataclass(frozen=True, eq=False)
class AngleDopplerPrior:
    """Bin r has covariance levels[r] · Σ spectra[window] · a aᴴ + floors[r] · I + its points'."""

    steering: Steering
    starts: Array  # (windows,) first bin of each
    spectra: Array  # (windows, sines, dopplers), each summing to 1
    levels: Array  # (R,)
    floors: Array  # (R,) what fits neither spectrum nor points; zero in most bins
    energy: Array  # (R,) of each bin's echo
    points: tuple[Point, ...] = ()
    known_modes: dict[int, Modes] = field(default_factory=dict, repr=False)

    @cached_property
    def windows(self) -> list[slice]:
        stops = [*self.starts[1:], len(self.levels)]
        return [
            slice(int(start), int(stop)) for start, stop in zip(self.starts, stops, strict=True)
        ]

    def weights(self, window: int) -> Array:
        """(R,) with which each bin shares in a window's spectrum."""
        span = self.windows[window]
        reach = max(_LEAST_REACH, 0.5 * (self.windows[0].stop - self.windows[0].start))
        distance = (np.arange(len(self.levels)) - (span.start + span.stop - 1) / 2) / reach
        return np.asarray(np.exp(-(distance**2) / 2) * (np.abs(distance) < 2.5))

    @cached_property
    def _snr(self) -> Array:
        return np.asarray(self.levels * self.energy)

    def modes(self, window: int, strongest: float | None = None) -> Modes:
        """As far as the window's own bins show them, or one of `strongest` that shares in it."""
        if strongest is None:
            strongest = self._snr[self.windows[window]].max()
        if not strongest > 0:
            return Modes.none(self.steering.size)
        if window not in self.known_modes:
            most = self._snr[self.weights(window) > 0].max()
            self.known_modes[window] = Modes.of(self.steering, self.spectra[window], most)
        return self.known_modes[window].seen_at(strongest)

    @cached_property
    def point_bins(self) -> Array:
        return np.array([point.bin for point in self.points], int)

    @cached_property
    def point_vectors(self) -> Array:
        """(points, N · M · K), each at its amplitude."""
        _, sines, dopplers, amplitudes, _ = np.array(self.points, complex).reshape(-1, 5).T
        return np.asarray(self.steering.vectors(sines.real, dopplers.real) * amplitudes[:, None])

    def point_channel(self) -> Array:
        channel = np.zeros((len(self.levels), self.steering.size), complex)
        np.add.at(channel, self.point_bins, self.point_vectors)
        return channel

    def doppler_marginal(self) -> Array:
        """The clutter's power at each of the steering's Dopplers, over all bins and angles."""
        totals = np.add.reduceat(self.levels * self.energy, self.starts)
        return np.asarray(np.einsum("w,wsf->f", totals, self.spectra))

    def pulse_covariance(self) -> Array:
        """(K, K) over all bins and channels, with a diagonal that averages 1."""
        steering = self.steering
        powers = [power(np.array(p.amplitude)) * self.energy[p.bin] for p in self.points]
        dopplers = np.append(steering.dopplers, [point.doppler for point in self.points])
        tones = np.exp(2j * np.pi * np.outer(steering.times, dopplers))
        total = blas.product(
            tones * np.append(self.doppler_marginal(), powers), tones, adjoint_right=True
        )
        floor = np.sum(self.floors * self.energy) * steering.size / steering.energy.mean()
        total += np.eye(len(total)) * (floor or 1e-12 * abs(total[0, 0]) or 1.0)
        return np.asarray(total / total[0, 0].real)
