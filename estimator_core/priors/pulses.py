"""Correlation between pulses: the prior Ψ ⊗ B, worked in the eigenbasis of B.

There the pulses become independent *modes*. Modes of similar power form a class with one scale,
so each class needs one factorisation and every solver applies unchanged.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft, linalg

from ..numerics import blas
from ..numerics.arrays import Array

_CLASS_WIDTH = 2.5  # largest ratio of powers inside a class
_DETECTION_NATS = 10.0


@dataclass(frozen=True, eq=False)
class PulseBasis:
    pulses: int
    classes: tuple[slice, ...]
    vectors: Array | None = None  # (K, K) eigenvectors in columns; None for independent pulses
    parameters: int = 0  # real numbers learned to describe it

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


def doppler_spectrum(covariance: Array) -> Array:
    """Power at fftshift(fftfreq(K)) cycles per pulse, averaging 1."""
    spectrum: Array = fft.fftshift(fft.ifft(fft.fft(covariance, axis=0), axis=1).diagonal().real)
    return np.maximum(spectrum, 0)


def from_covariance(covariance: Array) -> tuple[PulseBasis, Array]:
    """The basis and class scales of a given B; only equal eigenvalues share a class."""
    powers, vectors = linalg.eigh(covariance)
    powers, vectors = np.maximum(powers[::-1], 1e-12 * powers[-1]), vectors[:, ::-1]
    edges = [0, *(1 + np.flatnonzero(powers[1:] < 0.999999 * powers[:-1])), len(powers)]
    classes = tuple(slice(int(start), int(stop)) for start, stop in pairwise(edges))
    return PulseBasis(len(powers), classes, vectors), powers[edges[:-1]]


def _pooling_gains(powers: Array, looks: float) -> Array:
    """[r]: log likelihood gained by giving the first r modes their own power, and the rest one."""
    remaining = np.arange(len(powers), 0, -1)
    pooled = np.cumsum(powers[::-1])[::-1] / remaining
    own = np.concatenate([[0], np.cumsum(np.log(powers))[:-1]])
    gains: Array = looks * (len(powers) * np.log(pooled[0]) - own - remaining * np.log(pooled))
    return gains


def _stationary(matrix: Array) -> Array:
    """The Toeplitz matrix of the diagonals' means."""
    lags = np.array([matrix.diagonal(-lag).mean() for lag in range(len(matrix))])
    toeplitz: Array = linalg.toeplitz(lags)
    return toeplitz


def _along(matrix: Array, vectors: Array) -> Array:
    powers = (vectors.conj() * blas.product(matrix, vectors)).sum(0).real
    positive: Array = np.maximum(powers, 1e-14 * powers.max())
    return positive


def learn_basis(
    fitted: Array, equalised: Array, noise_energy: float, looks: float
) -> tuple[PulseBasis, Array] | None:
    """A basis and its starting scales, or None when the pulses look independent.

    Both matrices are K x K sums over an independent-pulse fit. `fitted` is Y (X·mean)ᴴ, which is
    B times the clutter energy plus `noise_energy`; it resolves weak modes. `equalised` weighs every
    active bin alike, so that a few strong bins cannot fake a correlation.
    """
    pulses = len(fitted)
    ranks = np.arange(pulses)
    best: tuple[float, Array, Array, int, int] | None = None
    for stationary in (True, False):
        vectors = linalg.eigh(_stationary(fitted) if stationary else fitted)[1]
        powers = _along(fitted, vectors)
        order = np.argsort(-powers)
        vectors, powers = vectors[:, order], powers[order]
        parameters = 3 * ranks if stationary else ranks * (2 * pulses - ranks)
        # A free basis fitted to fewer looks than pulses would only memorise them.
        allowed = ranks < (pulses if stationary else looks / 2)
        worth = np.where(allowed, _pooling_gains(powers, looks) - parameters, 0)
        rank = int(np.argmax(worth))
        gains = _pooling_gains(_along(equalised, vectors), looks) - parameters
        gain = float(gains[: rank + 1].max()) - (pulses if stationary else 0)
        if gain > _DETECTION_NATS and (best is None or worth[rank] > best[0]):
            best = float(worth[rank]), vectors, powers, rank, int(parameters[rank])
    if best is None:
        return None

    _, vectors, powers, rank, count = best
    clutter = np.maximum(powers - noise_energy, 1e-2 * noise_energy)
    edges = [0]
    for mode in range(1, rank):
        if clutter[mode] * _CLASS_WIDTH < clutter[edges[-1]]:
            edges.append(mode)
    classes = tuple(slice(start, stop) for start, stop in pairwise([*edges, rank, pulses]))
    scales = np.array(
        [max(powers[span].mean() - noise_energy, 1e-3 * noise_energy) for span in classes]
    )
    basis = PulseBasis(pulses, classes, vectors, count)
    return basis, scales / basis.per_mode(scales).mean()
