"""A pulsed signal's operator: the MIMO convolution that turns a channel into a record."""

from functools import cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..numerics.arrays import Array, power
from .banded_covariance import BandedCovariance
from .operator import Norm, SignalOperator
from .windows import Window, window_geometry

_MOST_DIRECT_TAPS = 12  # each is a pass over the rows, and two transforms take as long as so many


def convolve_rows(rows: Array, taps: Array) -> Array:
    """Full convolution of each row with a filter, or with its own row of filters."""
    count = taps.shape[-1]
    length = rows.shape[-1] + count - 1
    if count > _MOST_DIRECT_TAPS:
        size = fft.next_fast_len(length)
        spectra = fft.fft(rows.astype(complex, copy=False), size) * fft.fft(taps, size)
        return np.ascontiguousarray(fft.ifft(spectra, overwrite_x=True)[..., :length])
    out = np.zeros((*rows.shape[:-1], length), complex)
    for lag in range(count):
        out[..., lag : lag + rows.shape[-1]] += taps[..., lag, None] * rows
    return out


class ConvolutionModel(SignalOperator):
    """record[p] = weights[p] Σₙ Σᵣ waveforms[n, p - delays[r]] · channel[n, r], 0 ≤ p < samples."""

    wraps, takes_weights = False, True

    def __init__(
        self,
        waveforms: Array,
        samples: int,
        range_bins: int,
        first_delay: int,
        weights: Array | None = None,
    ) -> None:
        super().__init__(waveforms, samples, range_bins, first_delay, weights)
        last = range_bins + self.length - 1 + first_delay
        unaliased = max(samples - min(first_delay, 0), last, range_bins, self.length)
        self.fft_size = fft.next_fast_len(unaliased, real=True)
        self.record_span: slice | Array = slice(-first_delay, samples - first_delay)
        if first_delay > 0:
            self.record_span = np.arange(-first_delay, samples - first_delay)
        self._margin = max(self.length, -first_delay, last - samples + 1)  # that columns overhang
        self._whole_echoes = first_delay >= 0 and last <= samples

    @classmethod
    def for_window(cls, waveforms: Array, samples: int, window: Window) -> Self:
        return cls(waveforms, samples, *window_geometry(window, samples, waveforms.shape[1]))

    def remade(self, waveforms: Array, weights: Array | None) -> Self:
        return type(self)(waveforms, self.samples, self.range_bins, self.first_delay, weights)

    def filtered(self, taps: Array) -> Self:
        order, shaped = len(taps) - 1, convolve_rows(self.waveforms, taps)
        return type(self)(shaped, self.samples - order, self.range_bins, self.first_delay - order)

    def body(self, share: float) -> slice:
        running = np.cumsum(power(self.waveforms).sum(0))
        start, stop = np.searchsorted(running, np.array([share, 1 - share]) * running[-1], "right")
        return slice(int(start), min(int(stop) + 1, self.length))

    def trimmed(self, body: slice) -> Self:
        geometry = self.samples, self.range_bins, self.first_delay + body.start
        return type(self)(self.waveforms[:, body], *geometry, self.weights)

    def records_of(self, spectra: Array, norm: Norm = "backward") -> Array:
        return np.asarray(fft.ifft(spectra, norm=norm, overwrite_x=True)[..., self.record_span])

    def spectra_of(
        self, records: Array, dtype: type | None = None, norm: Norm = "backward"
    ) -> Array:
        padded = np.zeros((*records.shape[:-1], self.fft_size), dtype or records.dtype)
        padded[..., self.record_span] = records
        return np.asarray(fft.fft(padded, norm=norm, overwrite_x=True))

    def gated(self, spectra: Array, exponent: int = 1) -> Array:
        if self.weights is None and self._whole_echoes:
            return spectra
        along = np.zeros(self.fft_size, spectra.dtype)
        along[self.record_span] = 1 if self.weights is None else self.weights**exponent
        samples = fft.ifft(spectra, overwrite_x=True)
        samples *= along
        return np.asarray(fft.fft(samples, overwrite_x=True))

    @cached_property
    def cut_bins(self) -> Array:
        return np.asarray((self.delays < 0) | (self.delays + self.length > self.samples))

    @cached_property
    def column_energy(self) -> Array:
        if self.weights is not None:  # directly, since an FFT would lose the faintest columns
            along = self._padded_weights[self._margin + self.first_delay :]
            along = along[: self.range_bins + self.length - 1]
            return np.stack([np.correlate(along, row) for row in power(self.waveforms)])
        running = np.zeros((self.transmitters, self.length + 1))
        np.cumsum(power(self.waveforms), axis=1, out=running[:, 1:])
        start = np.clip(-self.delays, 0, self.length)
        stop = np.clip(self.samples - self.delays, 0, self.length)
        energy: Array = running[:, stop] - running[:, start]
        return energy

    @cached_property
    def _padded_weights(self) -> Array:
        """Squared, with a margin of zeros on either side."""
        squared = np.ones(self.samples) if self.weights is None else self.weights**2
        return np.pad(squared, self._margin)

    @cached_property
    def effective_length(self) -> float:
        """Those of a flat pulse that is as spread out as the most compact waveform."""
        envelope = power(self.waveforms / np.abs(self.waveforms).max(1, keepdims=True))
        return float(np.min(envelope.sum(1) ** 2 / (envelope**2).sum(1)))

    def echo_power(self, variance: Array) -> Array:
        total = np.zeros(self.samples + 2 * self._margin)
        for row, shape in zip(variance, power(self.waveforms), strict=True):
            total[self._margin + self.first_delay :][: self.range_bins + self.length - 1] += (
                np.convolve(row, shape)
            )
        return self.weigh(self.weigh(total[self._margin : -self._margin]))

    def record_covariance(self) -> BandedCovariance:
        return BandedCovariance(self)

    @property
    def covariance_elements(self) -> int:
        return (self.transmitters + 1) * self.length * self.fft_size

    @cached_property
    def correlations(self) -> Array:
        return self._correlate(self.waveforms)

    def _lag_tables(self, transmitter: Array, bins: Array) -> tuple[Array, Array]:
        """A column that is cut or weighted has a table of its own."""
        delays, index = self.delays[bins], transmitter.copy()
        own = np.flatnonzero(self.cut_bins[bins] | (self.weights is not None))
        if not len(own):
            return self.correlations, index
        index[own] = self.transmitters + np.arange(len(own))
        met = sliding_window_view(self._padded_weights, self.length)[self._margin + delays[own]]
        tables = self._correlate(self.waveforms[transmitter[own]] * met)
        return np.concatenate([self.correlations, tables]), index

    def _correlate(self, rows: Array) -> Array:
        size = fft.next_fast_len(2 * self.length + 1)
        circular = fft.ifft(fft.fft(rows, size)[:, None] * fft.fft(self.waveforms, size).conj())
        table: Array = circular[..., np.arange(-self.length, self.length + 1)]
        table[..., [0, -1]] = 0
        return table
