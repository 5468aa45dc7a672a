"""Records as two-dimensional spectra over an extended dwell, of which only a part was observed."""

from functools import cached_property

import numpy as np

from ..numerics.arrays import Array, power
from ..numerics.kernels import fast_time, slow_time
from ..signals.operator import SignalOperator
from ..signals.timing import Timing

_DISTINCT = 1e-10  # of the energy; a fainter combination of tones is rounding


class Aperture:
    """*Spectra* are (D, M, F): the unitary transform of (M, K, P) records, padded with zeros.

    The pulses of its `timing` were observed at the (M, K, P) samples that are `kept`. If all are,
    nothing is observed along the (T, P) `tones` either, since clutter went out with them.
    """

    is_regular = True  # whether a waveform's echo keeps its Doppler cell to itself

    def __init__(
        self,
        model: SignalOperator,
        timing: Timing,
        dopplers: int,
        kept: Array | None = None,
        dtype: type = np.complex64,
        tones: Array | None = None,
    ) -> None:
        self.model, self.timing, self.dopplers, self.dtype = model, timing, dopplers, dtype
        self.times, self.length, self.kept = timing.times, timing.length, kept
        self.real = np.float32 if dtype is np.complex64 else np.float64
        self._lines: Array | None = None  # (T, F) orthonormal
        if tones is not None and len(tones) and kept is None:
            self._lines = _orthonormal(model.spectra_of(tones, dtype))

    @cached_property
    def waveform_spectra(self) -> Array:
        """(N, F), where every pulse has the same."""
        return self.model.spectra.astype(self.dtype)

    @cached_property
    def sent(self) -> Array:
        """(K or 1, N, F) spectra of the waveforms."""
        return self.model.pulse_spectra.astype(self.dtype)

    @cached_property
    def cross_spectra(self) -> Array:
        """(N, N, F) mean over the pulses of one waveform's spectrum times another's conjugate."""
        return np.asarray(np.mean(self.sent[:, :, None] * self.sent[:, None].conj(), 0))

    @cached_property
    def coherence(self) -> float:
        """Of the transmitters over the pulses, squared. It is 1 unless codes tell them apart."""
        density = self.model.density
        pairs = ~np.eye(len(density), dtype=bool)
        if not (self.model.is_agile and (whole := (density[:, None] * density)[pairs].sum())):
            return 1.0
        return float(power(self.cross_spectra)[pairs].sum() / whole)

    @cached_property
    def _is_observed(self) -> Array:
        return np.bincount(self.times, minlength=self.dopplers)

    @cached_property
    def energy(self) -> Array:
        """(R,) of each bin's echo inside a record, against that of a whole one."""
        whole = np.sum(np.abs(self.model.waveforms) ** 2)
        return np.asarray(self.model.column_energy.sum(0) / whole, self.real)

    @property
    def observed_samples(self) -> Array | int:
        """Of each receiver."""
        if self.kept is None:
            return len(self.times) * self.model.samples
        return np.asarray(self.kept.sum((1, 2)))

    @property
    def filled(self) -> float:
        """The share of the extended dwell that was observed."""
        return len(self.times) / self.dopplers

    def spectra(self, records: Array) -> Array:
        records = records if self.kept is None else records * self.kept
        pulses = self.model.spectra_of(records.swapaxes(0, 1), self.dtype, "ortho")
        return self._without_tones(self.from_pulses(pulses))

    def from_pulses(self, pulses: Array) -> Array:
        """The reverse of `pulses`."""
        filters = self.timing.filters(self.dopplers, self.dopplers**-0.5)
        return filters(pulses.astype(self.dtype, copy=False))

    def _without_tones(self, spectra: Array) -> Array:
        if self._lines is not None:
            spectra -= np.vecdot(self._lines, spectra[..., None, :]) @ self._lines
        return spectra

    def gated(self, spectra: Array, exponent: int = 1) -> Array:
        """What a record holds of (..., F) echoes; with `exponent` 2, also the adjoint of that."""
        if self._lines is None or self.model.weights is None:
            return self._without_tones(self.model.gated(spectra, exponent))
        spectra = self._without_tones(self.model.gated(spectra))
        return spectra if exponent == 1 else self.model.gated(spectra)

    def pulses(self, spectra: Array) -> Array:
        """(K, M, F) unitary transform of each record."""
        return self.timing.to_pulses(spectra)

    def _own_pulses(self, spectra: Array) -> Array:
        """Those that may be overwritten."""
        return self.pulses(spectra)

    def records(self, spectra: Array) -> Array:
        rows = self.model.records_of(self._own_pulses(spectra), "ortho")
        return np.ascontiguousarray(rows.swapaxes(0, 1))

    def observed(self, spectra: Array, exponent: int = 1) -> Array:
        """What the records show of some echoes. It may overwrite its argument."""
        if self.kept is not None:
            weights = 1 if self.model.weights is None else self.model.weights**exponent
            return self.spectra(self.records(spectra) * np.asarray(weights, self.real))
        return self._at_observed_times(self.gated(spectra, exponent))

    def _at_observed_times(self, spectra: Array) -> Array:
        return slow_time.gated(spectra, self._is_observed)

    def weighted(self, spectra: Array) -> Array:
        """The adjoint of `observed`, for spectra of records."""
        if self.model.weights is None:
            return spectra
        return self.model.gated(spectra.copy()) if self.kept is None else self.observed(spectra)

    def matched(self, rows: Array) -> Array:
        """(rows, N, M, F) products of spectra, or of pulses, with each waveform's conjugate."""
        return np.asarray(rows[:, None] * self.sent.conj()[:, :, None])

    def compressed(self, rows: Array, taper: Array | float = 1.0) -> Array:
        """(rows, N · M, R) correlation of spectra, or of pulses, with each waveform."""
        return fast_time.compressed(rows, self.sent * taper, self.model.range_bins)

    def profiles(self, spectra: Array) -> Array:
        """(K, N · M, R) the same in each pulse, with the records' weights."""
        return self.compressed(self.pulses(self.weighted(spectra)))

    def by_doppler(self, spectra: Array) -> Array:
        """(D, N · M, R) the correlation in each Doppler cell."""
        return self.compressed(spectra)

    def filtered(self, spectra: Array) -> Array:
        """(2K, N · M, R) outputs of pulse compression and of `doppler_filters`."""
        return self.doppler_filters(self.profiles(spectra))

    def doppler_filters(self, pulses: Array) -> Array:
        """(2K, ...) from (K, ...), at Dopplers from -0.5 and with phases from mid-dwell."""
        return self.timing.filters(2 * self.length, centred=True)(pulses)

    def between_beams(self, first: Array, second: Array) -> Array | None:
        """(..., K) each pulse's inner product of the echoes from two (..., N · M) directions.

        None if it is the same in every pulse.
        """
        return None


class IrregularAperture(Aperture):
    """For pulses that differ, or that come at uneven times.

    Either spreads an echo over the cells of a Doppler transform, so none is taken. Its spectra are
    the (K, M, F) pulses themselves, and each meets its own waveforms.
    """

    is_regular = False

    def from_pulses(self, pulses: Array) -> Array:
        return np.ascontiguousarray(pulses)

    def pulses(self, spectra: Array) -> Array:
        return spectra

    def _own_pulses(self, spectra: Array) -> Array:
        return spectra.copy()

    def _at_observed_times(self, spectra: Array) -> Array:
        return spectra

    def by_doppler(self, spectra: Array) -> Array:
        return self.timing.filters(self.dopplers, self.dopplers**-0.5)(self.compressed(spectra))

    @cached_property
    def _grams(self) -> Array:
        """(K, N, N) inner products of each pulse's waveforms."""
        return np.asarray(np.vecdot(self.sent[:, :, None], self.sent[:, None]) / self.sent.shape[2])

    def between_beams(self, first: Array, second: Array) -> Array | None:
        if not self.model.is_agile:
            return None
        split = self.model.transmitters, first.shape[-1] // self.model.transmitters
        one, other = (each.reshape(*each.shape[:-1], *split) for each in (first, second))
        pairs = one.conj() @ other.swapaxes(-1, -2)
        return np.asarray(np.einsum("...ab,kab->...k", pairs, self._grams))


def _orthonormal(rows: Array) -> Array:
    """Rows with the span of a few long ones. An SVD would take ten times as long."""
    exact = rows.astype(complex)
    energy, vectors = np.linalg.eigh(exact.conj() @ exact.T)
    kept = energy > _DISTINCT * energy[-1]
    return np.asarray((vectors[:, kept] * energy[kept] ** -0.5).T @ exact, rows.dtype)


def mixed(sent: Array, channels: Array) -> Array:
    """(K, M, F) echoes of (K, N, M, F) channels, under waveforms with (K or 1, N, F) spectra."""
    total: Array = channels[:, 0] * sent[:, :1]
    for index in range(1, sent.shape[1]):
        total += channels[:, index] * sent[:, index, None]
    return total


def aperture_for(
    model: SignalOperator,
    timing: Timing,
    dopplers: int,
    kept: Array | None = None,
    dtype: type = np.complex64,
    tones: Array | None = None,
) -> Aperture:
    kind = Aperture if timing.is_even and not model.is_agile else IrregularAperture
    return kind(model, timing, dopplers, kept, dtype, tones)
