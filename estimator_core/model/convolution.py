"""The MIMO convolution that turns a channel into a record."""

from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..numerics.arrays import Array, power, row_energy
from .windows import Window, window_geometry

_BATCH_ELEMENTS = 1 << 16  # spectra of one batch stay in the processor's cache
_LANES = 4  # the FFT works on this many rows at once


def convolve_rows(rows: Array, taps: Array) -> Array:
    """Full convolution of each row with a short filter."""
    out = np.zeros((*rows.shape[:-1], rows.shape[-1] + len(taps) - 1), complex)
    for lag, tap in enumerate(taps):
        out[..., lag : lag + rows.shape[-1]] += tap * rows
    return out


class ConvolutionModel:
    """record[p] = Σₙ Σᵣ waveforms[n, p - delays[r]] · channel[n, r], for 0 ≤ p < samples.

    A *column* is the echo of one coefficient. Columns are numbered r·N + n, by delay first,
    which makes their Gram matrix banded.
    """

    def __init__(self, waveforms: Array, samples: int, range_bins: int, first_delay: int) -> None:
        self.waveforms = waveforms
        self.transmitters, self.length = map(int, waveforms.shape)
        self.samples, self.range_bins, self.first_delay = samples, range_bins, first_delay
        self.delays = np.arange(range_bins) + first_delay
        unaliased = max(samples - first_delay, range_bins + self.length - 1 + first_delay)
        self.fft_size: int = fft.next_fast_len(max(unaliased, range_bins, self.length), real=True)
        self.record_span = slice(-first_delay, samples - first_delay)
        self.spectra: Array = fft.fft(waveforms, self.fft_size)

    @classmethod
    def for_window(cls, waveforms: Array, samples: int, window: Window) -> Self:
        return cls(waveforms, samples, *window_geometry(window, samples, waveforms.shape[1]))

    def filtered(self, taps: Array) -> "ConvolutionModel":
        """The model of records passed through `taps`, less the samples that filter starts on."""
        order = len(taps) - 1
        return ConvolutionModel(
            convolve_rows(self.waveforms, taps),
            self.samples - order,
            self.range_bins,
            self.first_delay - order,
        )

    def batches(self, count: int) -> Iterator[slice]:
        """Spans of records small enough to transform within the cache."""
        step = max(_BATCH_ELEMENTS // (self.transmitters * self.fft_size * _LANES), 1) * _LANES
        return (slice(start, start + step) for start in range(0, count, step))

    def forward(self, channels: Array) -> Array:
        """(records, N, R) channels to (records, P) echoes, in the precision given."""
        out = np.empty((len(channels), self.samples), channels.dtype)
        for batch in self.batches(len(channels)):
            out[batch] = self._mix(fft.fft(channels[batch], self.fft_size))
        return out

    def _mix(self, spectra: Array) -> Array:
        spectra *= self.spectra.astype(spectra.dtype, copy=False)
        echoes: Array = fft.ifft(spectra.sum(1), overwrite_x=True)[:, self.record_span]
        return echoes

    def adjoint(self, records: Array) -> Array:
        """(records, P) to the (records, N, R) matched-filter output."""
        spectra = self.spectra.conj().astype(records.dtype, copy=False)
        out = np.empty((len(records), self.transmitters, self.range_bins), records.dtype)
        for batch in self.batches(len(records)):
            padded = np.zeros((len(records[batch]), 1, self.fft_size), records.dtype)
            padded[:, 0, self.record_span] = records[batch]
            parts = fft.fft(padded, overwrite_x=True) * spectra
            out[batch] = fft.ifft(parts, overwrite_x=True)[..., : self.range_bins]
        return out

    def locate(self, columns: Array) -> tuple[Array, Array]:
        """Transmitter and range bin of each column."""
        return columns % self.transmitters, columns // self.transmitters

    def echoes(self, columns: Array, coefficients: Array) -> Array:
        """`forward` for channels that are zero outside `columns`."""
        transmitter, bins = self.locate(columns)
        out = np.empty((len(coefficients), self.samples), coefficients.dtype)
        for batch in self.batches(len(coefficients)):
            shape = (len(coefficients[batch]), self.transmitters, self.fft_size)
            channels = np.zeros(shape, coefficients.dtype)
            channels[:, transmitter, bins] = coefficients[batch]
            out[batch] = self._mix(fft.fft(channels, overwrite_x=True))
        return out

    @cached_property
    def column_energy(self) -> Array:
        """(N, R) energy of each column inside the record."""
        running = np.pad(np.cumsum(power(self.waveforms), axis=1), ((0, 0), (1, 0)))
        start = np.clip(-self.delays, 0, self.length)
        stop = np.clip(self.samples - self.delays, 0, self.length)
        energy: Array = running[:, stop] - running[:, start]
        return energy

    @cached_property
    def correlations(self) -> Array:
        """[n, n', L + lag] = Σₜ xₙ[t + lag] conj(xₙ'[t]), for lags -L to L; both ends are zero."""
        spectra = fft.fft(self.waveforms, fft.next_fast_len(2 * self.length + 1))
        circular = fft.ifft(spectra[:, None] * spectra.conj())
        table: Array = circular[..., np.arange(-self.length, self.length + 1)]
        table[..., [0, -1]] = 0
        return table

    def gram(self, rows: Array, columns: Array) -> Array:
        """[i, j] = Σₚ xᵢ[p] conj(xⱼ[p]) for two lists of columns."""
        (row_tx, row_bins), (column_tx, column_bins) = self.locate(rows), self.locate(columns)
        lags = np.clip(column_bins - row_bins[:, None], -self.length, self.length)
        lags += (row_tx * self.transmitters * (2 * self.length + 1))[:, None]
        lags += column_tx * (2 * self.length + 1) + self.length
        table: Array = self.correlations.take(lags)
        for cut, exact in self._cut_rows(rows):
            table[cut] = exact[:, column_tx, column_bins]
        return table

    def gram_span(self, rows: Array, start: int, stop: int, dtype: type) -> Array:
        """`gram` against every column of bins `start` to `stop`, as (rows, N, bins)."""
        transmitter, bins = self.locate(rows)
        width = stop - start
        padded: Array = np.pad(self.correlations.astype(dtype), ((0, 0), (0, 0), (width, width)))
        offsets = np.clip(start - bins + self.length + width, 0, padded.shape[-1] - width)
        table: Array = sliding_window_view(padded, width, axis=-1)[transmitter, :, offsets]
        for cut, exact in self._cut_rows(rows):
            table[cut] = exact[..., start:stop]
        return table

    def _cut_rows(self, rows: Array) -> Iterator[tuple[Array, Array]]:
        """Exact Gram rows of the columns that the record cuts short, where look-ups are wrong."""
        transmitter, bins = self.locate(rows)
        delays = self.delays[bins]
        cut = np.flatnonzero((delays < 0) | (delays + self.length > self.samples))
        if len(cut):
            padded = np.pad(self.waveforms, ((0, 0), (self.samples, self.samples)))
            shifted = sliding_window_view(padded, self.samples, axis=-1)
            for batch in self.batches(len(cut)):
                chosen = cut[batch]
                offsets = np.maximum(self.samples - delays[chosen], 0)
                yield chosen, self.adjoint(shifted[transmitter[chosen], offsets])

    def redundancy(self, span: int, *, across_transmitters: bool) -> float:
        """How many columns in a run of `span` bins carry the same information; 1 if orthogonal."""
        lags = np.abs(np.arange(-self.length, self.length + 1))
        overlap = (power(self.correlations) * np.clip(1 - lags / span, 0, None)).sum(-1)
        shared = overlap.sum() if across_transmitters else np.trace(overlap)
        return float(shared / np.sum(row_energy(self.waveforms) ** 2))
