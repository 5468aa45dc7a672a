"""The operator of every signal that is diagonal in frequency: sweeps, FMCW and periodic codes."""

from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from ..numerics.arrays import Array, power, row_energy
from ..numerics.banded import BlockCholesky
from ..numerics.polling import Poll
from .operator import Norm, SignalOperator

_BEATS = 4  # an echo fills the record, but two that lie close together beat within it


class SpectralOperator(SignalOperator):
    """record[p] = weights[p] Σₙ sent[n, p] Σᵣ channel[n, r] exp(-2πj · lines[p] · r / F).

    The F bins span one unambiguous range, and `lines` says at which of their F frequencies each
    sample was taken. With no `lines` the record is one period in time, which has them all.
    """

    wraps = True

    def __init__(
        self, waveforms: Array, lines: Array | None, range_bins: int, weights: Array | None = None
    ) -> None:
        self.lines, self.fft_size = lines, int(waveforms.shape[1])
        self.takes_weights = lines is not None  # in time they would not be diagonal in frequency
        samples = self.fft_size if lines is None else len(lines)
        super().__init__(waveforms, samples, range_bins, 0, weights)

    @classmethod
    def for_sweep(cls, sent: Array, lines: Array, size: int, range_bins: int) -> Self:
        spectra = np.zeros((len(sent), size), complex)
        spectra[:, lines] = sent
        return cls(fft.ifft(spectra, norm="ortho"), lines, range_bins)

    def remade(self, waveforms: Array, weights: Array | None) -> Self:
        return type(self)(waveforms, self.lines, self.range_bins, weights)

    def records_of(self, spectra: Array, norm: Norm = "backward") -> Array:
        if self.lines is None:
            return np.asarray(fft.ifft(spectra, norm=norm, overwrite_x=True))
        return np.asarray(spectra.take(self.lines, -1) / self._scale(norm))

    def spectra_of(
        self, records: Array, dtype: type | None = None, norm: Norm = "backward"
    ) -> Array:
        if self.lines is None:
            return np.asarray(fft.fft(records.astype(dtype or records.dtype), norm=norm))
        spectra = np.zeros((*records.shape[:-1], self.fft_size), dtype or records.dtype)
        spectra[..., self.lines] = records * self._scale(norm)
        return spectra

    def _scale(self, norm: Norm) -> float:
        return 1.0 if norm == "ortho" else float(self.fft_size**0.5)

    @cached_property
    def _gains(self) -> Array:
        """(F,) the weights, at their frequencies."""
        if self.weights is None:
            return np.ones(self.fft_size)
        return self.spectra_of(self.weights, norm="ortho")

    def gated(self, spectra: Array, exponent: int = 1) -> Array:
        if self.weights is not None:
            spectra *= (self._gains**exponent).astype(spectra.real.dtype)
        return spectra

    @cached_property
    def cut_bins(self) -> Array:
        return np.zeros(self.range_bins, bool)

    @cached_property
    def column_energy(self) -> Array:
        energy = row_energy(self.spectra * self._gains) / self.fft_size
        return np.repeat(energy[:, None], self.range_bins, 1)

    @property
    def effective_length(self) -> float:
        return self.samples / _BEATS

    def echo_power(self, variance: Array) -> Array:
        density = np.einsum("n,nf->f", variance.sum(1), power(self.spectra * self._gains))
        along = np.full(self.samples, density.mean()) if self.lines is None else density[self.lines]
        return np.asarray(along / self.fft_size)

    def record_covariance(self) -> "DenseCovariance":
        return DenseCovariance(self)

    @property
    def covariance_elements(self) -> int:
        return (self.transmitters + 2) * self.samples**2

    def _correlate(self, spectra: Array) -> Array:
        circular = fft.ifft(spectra[:, None] * spectra.conj())
        table: Array = circular.take(np.arange(-self.length, self.length + 1), -1, mode="wrap")
        table[..., [0, -1]] = 0
        return table

    @cached_property
    def correlations(self) -> Array:
        return self._correlate(self.spectra)

    @cached_property
    def _weighted_correlations(self) -> Array:
        return self._correlate(self.spectra * self._gains)

    def _lag_tables(self, transmitter: Array, bins: Array) -> tuple[Array, Array]:
        return self._weighted_correlations, transmitter


class DenseCovariance:
    """Over frequency, C[p, q] = σ²δ + Σₙ a[n, p] conj(a[n, q]) FFT(ψₙ)[lines[p] - lines[q]]."""

    def __init__(self, model: SpectralOperator) -> None:
        self._model, self._in_time = model, model.lines is None
        lines = np.arange(model.samples) if model.lines is None else model.lines
        self._sent = model.weigh(model.spectra[:, lines] * model.fft_size**-0.5)
        self._lags = np.subtract.outer(lines, lines) % model.fft_size

    def factorise(self, variance: Array, noise: float, poll: Poll) -> BlockCholesky:
        matrix = np.zeros(self._lags.shape, complex, order="F")
        for sent, lags in zip(self._sent, fft.fft(variance, self._model.fft_size), strict=True):
            matrix += sent[:, None] * lags[self._lags] * sent.conj()
        if self._in_time:
            matrix = np.asfortranarray(fft.fft(fft.ifft(matrix, axis=0), axis=1))
        matrix[np.diag_indices_from(matrix)] += noise
        return BlockCholesky([(matrix.conj(), None)], poll)  # it solves for rows

    def column_forms(self, system: BlockCholesky) -> Array:
        lower = np.tril(system.inverse_blocks[0], -1)
        inverse = lower.conj() + lower.T + np.diag(system.inverse_blocks[0].diagonal().real)
        if self._in_time:
            inverse = fft.ifft(fft.fft(inverse, axis=0), axis=1)
        sums = np.zeros((len(self._sent), self._model.fft_size), complex)
        for row, sent in zip(sums, self._sent, strict=True):
            terms = (sent.conj()[:, None] * inverse * sent).ravel()
            row.real, row.imag = (
                np.bincount(self._lags.ravel(), part, len(row)) for part in (terms.real, terms.imag)
            )
        return np.asarray(fft.ifft(sums, norm="forward").real[:, : self._model.range_bins])
