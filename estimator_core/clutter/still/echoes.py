"""The echoes of movers, fitted to what the still scene leaves.

A mover is a tone over the pulses times a delayed waveform, with a free amplitude in each channel,
so that no error of the array is left behind. Delays and Dopplers take Gauss-Newton steps with the
amplitudes eliminated (variable projection: Golub and Pereyra, SIAM J. Numer. Anal. 10, 1973).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from ...detection.witness import Witness
from ...numerics.arrays import Array, row_energy, wrapped
from ...numerics.kernels import algebra

_STEPS, _LONGEST_STEP = 5, 0.4  # cells; points settle in three steps, and a blur never does
_SETTLED = 0.01  # cells; the step after this one would be about its square
_SLOPES = (0, 1, 0), (0, 0, 1)  # which of the three terms takes the sloped tone, and shape
_LOADING = 1e-7  # for two that coincide
# Of polynomials over the dwell and over the band. They follow a target of 70 dB that walks through
# four range cells, or that a bowed ramp blurs over six.
_SLOW_DEGREE, _FAST_DEGREE = 12, 20
_BY_CHANCE = 1e-4  # that noise passes for one of a blur's terms; a blur has some hundreds


@dataclass(frozen=True, eq=False)
class Movers:
    bins: Array
    dopplers: Array
    amplitudes: Array  # (T, N, M) in the white channels

    def __len__(self) -> int:
        return len(self.bins)

    def __getitem__(self, chosen: Array | slice) -> "Movers":
        return Movers(self.bins[chosen], self.dopplers[chosen], self.amplitudes[chosen])

    def __add__(self, other: "Movers") -> "Movers":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Movers(*(np.concatenate(pair) for pair in pairs))

    @property
    def places(self) -> tuple[Array, Array]:
        return self.bins, self.dopplers


@dataclass(frozen=True, eq=False)
class Canceller:
    """Takes out what is `steady`, a (K, 1 or 2) orthonormal basis over the pulses."""

    witness: Witness
    steady: Array
    mirrored: bool  # whether the records are real, so that each echo comes with its conjugate

    def cancelled(self, values: Array) -> Array:
        """Of (K, ...) values."""
        flat, basis = values.reshape(len(values), -1), self.steady.astype(values.dtype)
        return np.asarray(flat - algebra.product(basis, algebra.product(basis.T, flat))).reshape(
            values.shape
        )

    def tones(self, dopplers: Array) -> Array:
        """(K, T)"""
        return np.exp(2j * np.pi * np.outer(self.witness.points.times, dopplers))

    def passed(self, dopplers: Array) -> Array:
        """The share of each one's energy that is left."""
        return row_energy(self.cancelled(self.tones(dopplers)).T) / len(self.steady)

    def _shapes(self, bins: Array, factors: Array) -> Array:
        """(terms, T, N, F) spectra in one record, each times (terms, F) factors."""
        aperture, ramps = self.witness.aperture, self.witness.points.ramps(bins)
        sent = aperture.waveform_spectra * ramps.shape[1] ** -0.5
        shapes = (factors[:, None] * ramps).astype(aperture.dtype)[:, :, None] * sent
        return aperture.gated(shapes)

    def echo(self, movers: Movers) -> Array:
        """(K, M, F) before anything is cancelled."""
        shapes = self._shapes(movers.bins, np.ones((1, 1)))[0]
        each = movers.amplitudes.swapaxes(1, 2).astype(shapes.dtype) @ shapes
        flat = each.reshape(len(each), each.shape[1] * each.shape[2])
        tones = self.tones(movers.dopplers).astype(each.dtype)
        return algebra.product(tones, flat).reshape(-1, *each.shape[1:])

    def left(self, pulses: Array, movers: Movers) -> Array:
        return self.cancelled(pulses - self.recorded(self.echo(movers)) if len(movers) else pulses)

    def recorded(self, echo: Array) -> Array:
        return echo + echo.conj() if self.mirrored else echo

    def fitted(self, pulses: Array, bins: Array, dopplers: Array, *, tapered: bool) -> Movers:
        """From near these places. A `tapered` fit finds the middle of a target that is no point."""
        witness, count = self.witness, len(bins)
        if not count:
            shape = (0, *witness.points.antennas.places.shape)
            return Movers(bins, dopplers, np.zeros(shape, complex))
        cells = np.repeat([1 / witness.aperture.length, witness.cell], count)
        for _ in range(_STEPS):
            step = self._step(pulses, bins, dopplers, tapered) / cells
            step = step.clip(-_LONGEST_STEP, _LONGEST_STEP)
            dopplers, bins = np.split(np.append(dopplers, bins) + step * cells, 2)
            if np.abs(step).max() < _SETTLED:
                break
        model = witness.aperture.model
        if model.wraps and not self.mirrored:
            bins = (bins + 0.5) % model.fft_size - 0.5
        bins, dopplers = bins.clip(-0.49, model.range_bins - 0.51), wrapped(dopplers)
        gram, seen = self._normal_equations(pulses, bins, dopplers, tapered, slopes=False)
        return Movers(bins, dopplers, np.linalg.solve(gram, seen).reshape(count, -1, seen.shape[1]))

    @cached_property
    def _tapered_projection(self) -> Array:
        """(K, steady) which, with the taper, gives a tone's part along what is steady."""
        weighted = self.steady * self.witness.slow_taper[:, None]
        return np.asarray(weighted @ np.linalg.inv(self.steady.T @ weighted))

    def _normal_equations(
        self, pulses: Array, bins: Array, dopplers: Array, tapered: bool, *, slopes: bool
    ) -> tuple[Array, Array]:
        """For the echoes, then any slopes of theirs in Doppler, and then those in delay."""
        witness, count, (_, receivers, size) = self.witness, len(bins), pulses.shape
        points, turn, tones = witness.points, 2j * np.pi, self.tones(dopplers)
        factors, tone = np.ones((1, size)), np.arange(count)
        shape = tone
        if slopes:
            tones = np.hstack([tones, tones * (turn * points.times)[:, None]])
            factors = np.array([factors[0], -turn * points.frequencies])
            tone, shape = (np.add.outer(count * np.array(row), tone).ravel() for row in _SLOPES)
        tones -= self.steady @ ((self._tapered_projection if tapered else self.steady).T @ tones)
        shapes = self._shapes(bins, factors).reshape(len(factors) * count, -1, size).astype(complex)
        slow = tones.conj().T * (witness.slow_taper if tapered else 1)
        fast = shapes * witness.fast_taper if tapered else shapes
        filtered = algebra.product(slow.astype(pulses.dtype), pulses.reshape(len(pulses), -1))
        seen = np.vecdot(fast[shape, :, None], filtered.reshape(-1, 1, receivers, size)[tone])
        across = algebra.product(fast.reshape(-1, size).conj(), shapes.reshape(-1, size).T)
        across = across.reshape(shapes.shape[:2] * 2)[shape][:, :, shape]
        gram = across * (slow @ tones)[tone][:, None, tone, None]
        gram = gram.reshape(len(tone) * shapes.shape[1], -1)
        return gram + np.diag(_LOADING * gram.diagonal() + 1e-30), seen.reshape(len(gram), -1)

    def _step(self, pulses: Array, bins: Array, dopplers: Array, tapered: bool) -> Array:
        """In each Doppler, and then in each delay."""
        gram, seen = self._normal_equations(pulses, bins, dopplers, tapered, slopes=True)
        count, linear, receivers = len(bins), len(gram) // 3, seen.shape[1]
        solved = np.linalg.solve(
            gram[:linear, :linear], np.hstack([seen[:linear], gram[:linear, linear:]])
        )
        amplitudes, coupled = solved[:, :receivers], gram[linear:, :linear]
        twice = np.concatenate([amplitudes, amplitudes])
        bend = (gram[linear:, linear:] - coupled @ solved[:, receivers:]) * (twice.conj() @ twice.T)
        pull = np.vecdot(twice, seen[linear:] - coupled @ amplitudes)
        bend = bend.real.reshape(2 * count, -1, 2 * count, linear // count).sum((1, 3))
        bend += np.diag(_LOADING * bend.diagonal() + 1e-30)
        return np.linalg.solve(bend, pull.real.reshape(2 * count, -1).sum(1))

    @cached_property
    def _polynomials(self) -> tuple[Array, Array]:
        """(K, terms) over the dwell, and (terms, F) over the band."""
        witness, times = self.witness, self.witness.points.times
        degree = min(_SLOW_DEGREE, max((len(times) - self.steady.shape[1]) // 2 - 1, 0))
        cells = witness.aperture.model.range_bins / witness.cell
        return (
            chebyshev.chebvander(times / np.abs(times).max(), degree),
            chebyshev.chebvander(2 * witness.along_band - 1, min(_FAST_DEGREE, int(cells / 3))).T,
        )

    def blur(self, pulses: Array, place: float, doppler: float, noise: float) -> Array | None:
        """(K, M, F) what stands over the noise within a few cells of a mover, if anything does."""
        (slow, factors), (count, receivers, size) = self._polynomials, pulses.shape
        slow = _orthonormal(self.cancelled(slow * self.tones(np.array([doppler]))), pulses.dtype)
        shapes = self._shapes(np.array([place]), factors)
        fast = _orthonormal(shapes.reshape(-1, size).T, pulses.dtype)
        filtered = algebra.product(slow.conj().T, pulses.reshape(count, -1))
        terms = np.vecdot(np.ascontiguousarray(fast.T), filtered.reshape(-1, receivers, 1, size))
        kept = (
            row_energy(terms.swapaxes(1, 2)) > special.gammainccinv(receivers, _BY_CHANCE) * noise
        )
        if not kept.any():
            return None
        along = algebra.product((terms * kept[:, None]).reshape(-1, fast.shape[1]), fast.T)
        return algebra.product(slow, along.reshape(len(terms), -1)).reshape(pulses.shape)


def _orthonormal(columns: Array, dtype: np.dtype) -> Array:
    """By Cholesky's factor of their Gram matrix, in a fifth of a QR's time.

    A column that the earlier ones span comes out as next to nothing.
    """
    columns = columns.astype(complex)
    gram = algebra.product(columns.conj().T, columns)
    root = np.linalg.cholesky(
        gram + (_LOADING * gram.diagonal().real.max() + 1e-300) * np.eye(len(gram))
    )
    return np.asarray(algebra.product(columns, np.linalg.inv(root).conj().T), dtype)
