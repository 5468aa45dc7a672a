"""Correlation between pulses: the prior Ψ ⊗ B, worked in the eigenbasis of B.

There the pulses become independent *modes*. Modes of similar power form a class with one scale,
so each class needs one factorisation and every solver applies unchanged.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft, linalg

from ...numerics import blas
from ...numerics.arrays import Array
from .grid import Grid

_COMPLETION_STEPS = 60


@dataclass(frozen=True, eq=False)
class PulseBasis:
    pulses: int
    classes: tuple[slice, ...]
    vectors: Array | None = None  # (K, K) eigenvectors in columns; None for independent pulses
    parameters: int = 0  # nats to describe it
    loudness: tuple[float, ...] = ()  # each class's echo power, as first learned

    @classmethod
    def independent(cls, pulses: int) -> "PulseBasis":
        return cls(pulses, (slice(0, pulses),))

    def per_mode(self, scales: Array) -> Array:
        return np.repeat(scales, [span.stop - span.start for span in self.classes])

    def to_modes(self, values: Array) -> Array:
        """Rotate the pulse axis of (M, K, ...) values into modes."""
        return values if self.vectors is None else _mix(values, self.vectors.conj())

    def to_pulses(self, modes: Array) -> Array:
        return modes if self.vectors is None else _mix(modes, self.vectors.T)

    def covariance(self, scales: Array) -> Array:
        """B[k, k'] = E[hₖ conj(hₖ')] / ψ."""
        if self.vectors is None:
            return np.eye(self.pulses, dtype=complex)
        return blas.product(self.vectors * self.per_mode(scales), self.vectors, adjoint_right=True)


def _mix(values: Array, weights: Array) -> Array:
    if not values.size:
        return values
    return np.stack([blas.product(part.T, weights).T for part in values])


def doppler_spectrum(covariance: Array, times: Array | None = None) -> Array:
    """Power at fftshift(fftfreq(K)) cycles per pulse, averaging 1."""
    if times is not None and not np.array_equal(times, np.arange(len(times))):
        tones = np.exp(2j * np.pi * np.outer(fft.fftshift(fft.fftfreq(len(times))), times))
        forms = np.maximum(np.vecdot(tones, blas.product(tones, covariance.T)).real, 0)
        return np.asarray(forms / forms.mean())
    spectrum: Array = fft.fftshift(fft.ifft(fft.fft(covariance, axis=0), axis=1).diagonal().real)
    return np.maximum(spectrum, 0)


def from_covariance(covariance: Array) -> tuple[PulseBasis, Array]:
    """The basis and class scales of a given B; only equal eigenvalues share a class."""
    powers, vectors = linalg.eigh(covariance)
    powers, vectors = np.maximum(powers[::-1], 1e-12 * powers[-1]), vectors[:, ::-1]
    edges = [0, *(1 + np.flatnonzero(powers[1:] < 0.999999 * powers[:-1])), len(powers)]
    classes = tuple(slice(int(start), int(stop)) for start, stop in pairwise(edges))
    scales = powers[edges[:-1]]
    return PulseBasis(len(powers), classes, vectors, loudness=tuple(scales)), scales


def fill_gaps(
    covariance: Array | None, ccir: Array, live: Array, pulses: int
) -> tuple[Array | None, Array, float]:
    """B and an (N, M, K, R) channel over all pulses, from those over the `live` ones.

    Also the share of the clutter's power that stays unknown.
    """
    whole = np.zeros((*ccir.shape[:2], pulses, ccir.shape[3]), complex)
    whole[:, :, live] = ccir
    gaps = np.setdiff1d(np.arange(pulses), live)
    if covariance is None:
        return None, whole, len(gaps) / pulses
    # The stationary covariance nearest to B in likelihood gives the lags that B lacks.
    grid = Grid(live[:, None], (8 * pulses,))
    spectrum, floor = np.full(grid.sizes, 1 / grid.sizes[0]), 1e-7 * np.eye(len(live))
    for _ in range(_COMPLETION_STEPS):
        inverse = linalg.inv(grid.covariance(spectrum) + floor)
        observed = grid.forms(blas.product(blas.product(inverse, covariance + floor), inverse))
        spectrum *= np.sqrt(np.maximum(observed, 0) / grid.forms(inverse))
    full = Grid(np.arange(pulses)[:, None], grid.sizes).covariance(spectrum)
    cross = full[np.ix_(live, gaps)]
    predictor = linalg.solve(full[np.ix_(live, live)] + floor, cross, assume_a="her").conj().T
    whole[:, :, gaps] = np.einsum("gk,nmkr->nmgr", predictor, ccir)
    unknown = np.trace(full[np.ix_(gaps, gaps)]).real - np.sum(predictor * cross.T).real
    return full, whole, max(float(unknown), 0.0) / pulses
