"""What every kind of signal offers to the priors and the solvers: one linear operator."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Literal, Protocol, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from ..numerics.arrays import Array, power, ratio, row_energy
from ..numerics.banded import BlockCholesky
from ..numerics.polling import Poll

Norm = Literal["backward", "ortho"]  # as in scipy.fft

_BATCH_ELEMENTS = 1 << 16  # spectra of one batch stay in the processor's cache
_WORTH_A_VIEW = 0.75  # of a buffer; a copy takes a tenth of the time, and frees the rest
_EMPTY = 0.25  # of the mean density, which a band's edge has
_LANES = 4  # the FFT works on this many rows at once


class RecordCovariance(Protocol):
    """C = σ²I + XΨXᴴ of one record, in whatever form the operator's structure allows."""

    def factorise(self, variance: Array, noise: float, poll: Poll) -> BlockCholesky:
        """For (N, R) variances Ψ and white noise of variance σ²."""

    def column_forms(self, system: BlockCholesky) -> Array:
        """(N, R) xᴴC⁻¹x for every column x."""


class SignalOperator(ABC):
    """X, the map from an (N, R) channel h to a record of P samples.

        record = weights · records_of(Σₙ spectra[n] · FFT(h[n]))

    A *column* is the echo of one coefficient. Columns are numbered r·N + n, by delay first, which
    makes their Gram matrix banded. `weights`, ones if None, even out a noise level that varies
    along the record.
    """

    fft_size: int
    wraps: bool  # whether the last bin lies beside the first
    takes_weights: bool

    def __init__(
        self,
        waveforms: Array,
        samples: int,
        range_bins: int,
        first_delay: int,
        weights: Array | None = None,
    ) -> None:
        """`waveforms` are (N, L) echoes of delay 0, with one sample for each bin."""
        self.waveforms, self.weights = waveforms, weights
        self.weight_range = 1.0 if weights is None else float(weights.max() / weights.min()) ** 2
        self.transmitters, self.length = map(int, waveforms.shape)
        self.samples, self.range_bins, self.first_delay = samples, range_bins, first_delay
        self.delays = np.arange(range_bins) + first_delay
        self._overlaps: dict[int, Array] = {}

    @abstractmethod
    def remade(self, waveforms: Array, weights: Array | None) -> Self:
        """The same bins and samples, under other waveforms and weights."""

    @abstractmethod
    def records_of(self, spectra: Array, norm: Norm = "backward") -> Array:
        """(..., P) samples of (..., F) spectra, which it may overwrite."""

    @abstractmethod
    def spectra_of(
        self, records: Array, dtype: type | None = None, norm: Norm = "backward"
    ) -> Array:
        """The reverse of `records_of`, with zeros for whatever a record does not hold."""

    @abstractmethod
    def gated(self, spectra: Array, exponent: int = 1) -> Array:
        """What a record holds of echoes' spectra, times the weights to that power."""

    @property
    @abstractmethod
    def cut_bins(self) -> Array:
        """(R,) whether each bin's echo runs past an end of the record."""

    @property
    @abstractmethod
    def column_energy(self) -> Array:
        """(N, R) energy of each column inside the record."""

    @property
    @abstractmethod
    def effective_length(self) -> float:
        """Samples over which an echo's power can be relied on to last."""

    @property
    @abstractmethod
    def correlations(self) -> Array:
        """[n, n', L + lag] = Σₜ xₙ[t + lag] conj(xₙ'[t]), for lags -L to L; both ends are zero."""

    @abstractmethod
    def echo_power(self, variance: Array) -> Array:
        """(P,) expected power of the echoes of (N, R) variances."""

    @abstractmethod
    def record_covariance(self) -> RecordCovariance: ...

    @property
    @abstractmethod
    def covariance_elements(self) -> int:
        """How many values `record_covariance` works through, besides its factorisation."""

    @abstractmethod
    def _lag_tables(self, transmitter: Array, bins: Array) -> tuple[Array, Array]:
        """Tables like `correlations`, inside the weighted record; and which is each column's."""

    def filtered(self, taps: Array) -> Self:
        """The model of records passed through `taps`, less the samples that filter starts on."""
        raise NotImplementedError("only a pulsed signal's noise is whitened along the record")

    def body(self, share: float) -> slice:
        """The waveforms' samples, less any tails that hold at most `share` of the energy each."""
        return slice(0, None)

    def trimmed(self, body: slice) -> Self:
        return self

    @cached_property
    def spectra(self) -> Array:
        return np.asarray(fft.fft(self.waveforms, self.fft_size))

    @property
    def is_agile(self) -> bool:
        """Whether the pulses differ, so that `spectra` and the like need `of_pulse`."""
        return False

    def of_pulse(self, pulse: int) -> "SignalOperator":
        return self

    @property
    def every_waveform(self) -> Array:
        """(rows, L) all that are sent in a dwell."""
        return self.waveforms

    @cached_property
    def pulse_spectra(self) -> Array:
        """(K, N, F), or (1, N, F) if the pulses are alike."""
        return self.spectra[None]

    @cached_property
    def density(self) -> Array:
        """(N, F) power spectra, as means over the pulses."""
        return power(self.spectra)

    @cached_property
    def frequencies(self) -> Array:
        """(F,) cycles per sample from the middle of the band, which is cut where it is weakest."""
        band = self.density.sum(0)
        for _ in range(2):  # a triangular window, which takes no longer for being wide
            band = ndimage.uniform_filter1d(band, len(band) // 26 | 1, mode="wrap")
        cut, nyquist = band.argmin(), len(band) // 2
        if not self.wraps and band[nyquist] < max(2 * band[cut], _EMPTY * band.mean()):
            cut = nyquist  # as a receiver's own filter cuts it, and not at a notch
        return np.asarray((np.arange(len(band)) - cut) % len(band) / len(band) - 0.5)

    def weighted(self, weights: Array | None, gain: float = 1.0) -> Self:
        return self.remade(gain * self.waveforms, weights)

    def weigh(self, records: Array) -> Array:
        if self.weights is None:
            return records
        weighted: Array = records * self.weights.astype(records.real.dtype, copy=False)
        return weighted

    def apart(self, difference: Array | float) -> Array:
        """The distance between two bins whose numbers differ by this."""
        distance: Array = np.abs(difference)
        return np.minimum(distance, self.fft_size - distance) if self.wraps else distance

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
        return self.weigh(self.records_of(spectra.sum(1)))

    def adjoint(self, records: Array, dtype: type | None = None) -> Array:
        """(records, P) to the (records, N, R) matched-filter output, in their precision or this."""
        spectra = self.spectra.conj().astype(dtype or records.dtype, copy=False)
        out = np.empty((len(records), self.transmitters, self.fft_size), spectra.dtype)
        for batch in self.batches(len(records)):
            seen = self.spectra_of(self.weigh(records[batch]), spectra.dtype.type)
            np.multiply(seen[:, None], spectra, out=out[batch])
            out[batch] = fft.ifft(out[batch], overwrite_x=True)
        kept = out[..., : self.range_bins]
        return kept if self.range_bins > _WORTH_A_VIEW * self.fft_size else kept.copy()

    def waveform_pull(self, records: Array, channels: Array) -> Array:
        """(records, N, L) adjoint of `forward` as a function of the waveforms."""
        seen = self.spectra_of(self.weigh(records), complex)[:, None]
        pulls: Array = fft.ifft(seen * fft.fft(channels, self.fft_size).conj())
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
    def strength(self) -> Array:
        """(N, R) mean squared weight that each column meets inside the record."""
        if self.weights is None:
            return np.ones((self.transmitters, self.range_bins))
        return ratio(self.column_energy, self.weighted(None).column_energy, 1.0)

    @cached_property
    def seen(self) -> slice:
        """The bins that put at least half a typical sample of their echo into the record."""
        share = self.weighted(None).column_energy / row_energy(self.waveforms)[:, None]
        found = np.flatnonzero(share.max(0) * self.effective_length >= 0.5)
        return slice(int(found[0]), int(found[-1]) + 1)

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

    def redundancy(self, span: int, *, across_transmitters: bool) -> float:
        """How many columns in a run of `span` bins carry the same information; 1 if orthogonal."""
        if span not in self._overlaps:
            taper = np.clip(1 - np.abs(np.arange(-self.length, self.length + 1)) / span, 0, None)
            self._overlaps[span] = (power(self.correlations) * taper).sum(-1)
        overlap = self._overlaps[span]
        shared = overlap.sum() if across_transmitters else np.trace(overlap)
        return float(shared / np.sum(row_energy(self.waveforms) ** 2))
