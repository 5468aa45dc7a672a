"""The MIMO convolution that turns a channel into a record."""

from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..numerics.arrays import Array, power, ratio, row_energy
from .windows import Window, window_geometry

_BATCH_ELEMENTS = 1 << 16  # spectra of one batch stay in the processor's cache
_WORTH_A_VIEW = 0.75  # of a buffer; a copy takes a tenth of the time, and frees the rest
_LANES = 4  # the FFT works on this many rows at once


def convolve_rows(rows: Array, taps: Array) -> Array:
    """Full convolution of each row with a short filter."""
    out = np.zeros((*rows.shape[:-1], rows.shape[-1] + len(taps) - 1), complex)
    for lag, tap in enumerate(taps):
        out[..., lag : lag + rows.shape[-1]] += tap * rows
    return out


class ConvolutionModel:
    """record[p] = weights[p] Σₙ Σᵣ waveforms[n, p - delays[r]] · channel[n, r], 0 ≤ p < samples.

    `weights`, ones if None, even out a noise level that varies along the record.
    A *column* is the echo of one coefficient. Columns are numbered r·N + n, by delay first,
    which makes their Gram matrix banded.
    """

    def __init__(
        self,
        waveforms: Array,
        samples: int,
        range_bins: int,
        first_delay: int,
        weights: Array | None = None,
    ) -> None:
        self.waveforms, self.weights = waveforms, weights
        self.weight_range = 1.0 if weights is None else float(weights.max() / weights.min()) ** 2
        self.transmitters, self.length = map(int, waveforms.shape)
        self.samples, self.range_bins, self.first_delay = samples, range_bins, first_delay
        self.delays = np.arange(range_bins) + first_delay
        last = range_bins + self.length - 1 + first_delay
        unaliased = max(samples - min(first_delay, 0), last, range_bins, self.length)
        self.fft_size: int = fft.next_fast_len(unaliased, real=True)
        self.record_span: slice | Array = slice(-first_delay, samples - first_delay)
        if first_delay > 0:
            self.record_span = np.arange(-first_delay, samples - first_delay)
        self._margin = max(self.length, -first_delay, last - samples + 1)  # that columns overhang
        self._overlaps: dict[int, Array] = {}

    @cached_property
    def spectra(self) -> Array:
        return np.asarray(fft.fft(self.waveforms, self.fft_size))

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

    def weighted(self, weights: Array | None, gain: float = 1.0) -> "ConvolutionModel":
        return ConvolutionModel(
            gain * self.waveforms, self.samples, self.range_bins, self.first_delay, weights
        )

    def body(self, share: float) -> slice:
        """The waveforms' samples, less tails that hold at most `share` of the energy each."""
        running = np.cumsum(power(self.waveforms).sum(0))
        start, stop = np.searchsorted(running, np.array([share, 1 - share]) * running[-1], "right")
        return slice(int(start), min(int(stop) + 1, self.length))

    def trimmed(self, body: slice) -> "ConvolutionModel":
        first = self.first_delay + body.start
        return ConvolutionModel(
            self.waveforms[:, body], self.samples, self.range_bins, first, self.weights
        )

    def weigh(self, records: Array) -> Array:
        if self.weights is None:
            return records
        weighted: Array = records * self.weights.astype(records.real.dtype, copy=False)
        return weighted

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
        return self.weigh(echoes)

    def adjoint(self, records: Array, dtype: type | None = None) -> Array:
        """(records, P) to the (records, N, R) matched-filter output, in their precision or this."""
        spectra = self.spectra.conj().astype(dtype or records.dtype, copy=False)
        out = np.empty((len(records), self.transmitters, self.fft_size), spectra.dtype)
        for batch in self.batches(len(records)):
            padded = np.zeros((len(records[batch]), 1, self.fft_size), spectra.dtype)
            padded[:, 0, self.record_span] = self.weigh(records[batch])
            np.multiply(fft.fft(padded, overwrite_x=True), spectra, out=out[batch])
            out[batch] = fft.ifft(out[batch], overwrite_x=True)
        kept = out[..., : self.range_bins]
        return kept if self.range_bins > _WORTH_A_VIEW * self.fft_size else kept.copy()

    def waveform_pull(self, records: Array, channels: Array) -> Array:
        """(records, N, L) adjoint of `forward` as a function of the waveforms."""
        padded = np.zeros((len(records), 1, self.fft_size), complex)
        padded[:, 0, self.record_span] = self.weigh(records)
        pulls: Array = fft.ifft(fft.fft(padded) * fft.fft(channels, self.fft_size).conj())
        return pulls[..., : self.length]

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
        return np.pad(
            np.ones(self.samples) if self.weights is None else self.weights**2, self._margin
        )

    @cached_property
    def strength(self) -> Array:
        """(N, R) mean squared weight that each column meets inside the record."""
        if self.weights is None:
            return np.ones((self.transmitters, self.range_bins))
        return ratio(self.column_energy, self.weighted(None).column_energy, 1.0)

    @cached_property
    def effective_length(self) -> float:
        """Samples of a flat pulse that is as spread out as the most compact waveform."""
        envelope = power(self.waveforms / np.abs(self.waveforms).max(1, keepdims=True))
        return float(np.min(envelope.sum(1) ** 2 / (envelope**2).sum(1)))

    @cached_property
    def seen(self) -> slice:
        """The bins that put at least half a typical sample of their echo into the record."""
        share = self.weighted(None).column_energy / row_energy(self.waveforms)[:, None]
        found = np.flatnonzero(share.max(0) * self.effective_length >= 0.5)
        return slice(int(found[0]), int(found[-1]) + 1)

    def echo_power(self, variance: Array) -> Array:
        """(P,) expected power of the echoes of (N, R) variances."""
        total = np.zeros(self.samples + 2 * self._margin)
        for row, shape in zip(variance, power(self.waveforms), strict=True):
            total[self._margin + self.first_delay :][: self.range_bins + self.length - 1] += (
                np.convolve(row, shape)
            )
        return self.weigh(self.weigh(total[self._margin : -self._margin]))

    @cached_property
    def correlations(self) -> Array:
        """[n, n', L + lag] = Σₜ xₙ[t + lag] conj(xₙ'[t]), for lags -L to L; both ends are zero."""
        return self._correlate(self.waveforms)

    def gram(self, rows: Array, columns: Array) -> Array:
        """[i, j] = Σₚ xᵢ[p] conj(xⱼ[p]) for two lists of columns."""
        (row_tx, row_bins), (column_tx, column_bins) = self.locate(rows), self.locate(columns)
        lags = np.clip(column_bins - row_bins[:, None], -self.length, self.length)
        lags += column_tx * (2 * self.length + 1) + self.length
        tables, index = self._lag_tables(row_tx, row_bins)
        lags += (index * tables[0].size)[:, None]
        table: Array = tables.take(lags)
        return table

    def gram_span(self, rows: Array, start: int, stop: int, dtype: type) -> Array:
        """`gram` against every column of bins `start` to `stop`, as (rows, N, bins)."""
        transmitter, bins = self.locate(rows)
        tables, index = self._lag_tables(transmitter, bins)
        width = stop - start
        padded: Array = np.pad(tables.astype(dtype), ((0, 0), (0, 0), (width, width)))
        offsets = np.clip(start - bins + self.length + width, 0, padded.shape[-1] - width)
        table: Array = sliding_window_view(padded, width, axis=-1)[index, :, offsets]
        return table

    def _lag_tables(self, transmitter: Array, bins: Array) -> tuple[Array, Array]:
        """`correlations`, then those of each column that is cut or weighted; and whose is which."""
        delays, index = self.delays[bins], transmitter.copy()
        cut = (delays < 0) | (delays + self.length > self.samples)
        own = np.flatnonzero(cut | (self.weights is not None))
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

    def redundancy(self, span: int, *, across_transmitters: bool) -> float:
        """How many columns in a run of `span` bins carry the same information; 1 if orthogonal."""
        if span not in self._overlaps:
            taper = np.clip(1 - np.abs(np.arange(-self.length, self.length + 1)) / span, 0, None)
            self._overlaps[span] = (power(self.correlations) * taper).sum(-1)
        overlap = self._overlaps[span]
        shared = overlap.sum() if across_transmitters else np.trace(overlap)
        return float(shared / np.sum(row_energy(self.waveforms) ** 2))
