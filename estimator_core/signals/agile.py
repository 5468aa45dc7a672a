"""The operator of a dwell in which every pulse has its own waveforms."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from ..numerics.arrays import Array, power
from .operator import Norm, RecordCovariance, SignalOperator
from .waveforms import typical

_NO_ONE_VALUE = "pulses that differ have no one such value; ask of_pulse(k)"


class AgileOperator(SignalOperator):
    """record[k] = X[k] · channel[k], for one steady operator X[k] in each of K pulses.

    Records come as whole dwells, with the pulses in their order. Energies and correlations are
    means over the pulses, and `waveforms` are typical ones, of that mean energy.
    """

    def __init__(self, pulses: Sequence[SignalOperator]) -> None:
        self.pulses, first = tuple(pulses), pulses[0]
        self.sent = np.stack([each.waveforms for each in pulses], 1)  # (N, K, L)
        self._typical = first.remade(typical(self.sent), first.weights)
        self.fft_size, self.wraps = first.fft_size, first.wraps
        self.takes_weights = first.takes_weights
        geometry = first.samples, first.range_bins, first.first_delay
        super().__init__(self._typical.waveforms, *geometry, first.weights)

    def _each(self, change: Callable[[SignalOperator], SignalOperator]) -> Self:
        return type(self)([*map(change, self.pulses)])

    def _mean(self, value: Callable[[SignalOperator], Array]) -> Array:
        return np.asarray(sum(map(value, self.pulses)) / len(self.pulses))

    @property
    def is_agile(self) -> bool:
        return True

    def of_pulse(self, pulse: int) -> SignalOperator:
        return self.pulses[pulse]

    @property
    def every_waveform(self) -> Array:
        return self.sent.reshape(-1, self.length)

    @cached_property
    def pulse_spectra(self) -> Array:
        return np.asarray(fft.fft(self.sent.swapaxes(0, 1), self.fft_size))

    @cached_property
    def density(self) -> Array:
        return np.asarray(power(self.pulse_spectra).mean(0))

    def weighted(self, weights: Array | None, gain: float = 1.0) -> Self:
        return self._each(lambda each: each.weighted(weights, gain))

    def filtered(self, taps: Array) -> Self:
        return self._each(lambda each: each.filtered(taps))

    def records_of(self, spectra: Array, norm: Norm = "backward") -> Array:
        return self._typical.records_of(spectra, norm)

    def spectra_of(
        self, records: Array, dtype: type | None = None, norm: Norm = "backward"
    ) -> Array:
        return self._typical.spectra_of(records, dtype, norm)

    def gated(self, spectra: Array, exponent: int = 1) -> Array:
        return self._typical.gated(spectra, exponent)

    def _dwells(self, rows: Array) -> Array:
        if len(rows) % len(self.pulses):
            raise ValueError(f"expected whole dwells of {len(self.pulses)} rows; got {len(rows)}")
        return rows.reshape(-1, len(self.pulses), *rows.shape[1:])

    def forward(self, channels: Array) -> Array:
        sent = self.pulse_spectra.astype(channels.dtype)
        mixed = (np.sum(fft.fft(each, self.fft_size) * sent, 1) for each in self._dwells(channels))
        return self.weigh(np.concatenate([self.records_of(each) for each in mixed]))

    def adjoint(self, records: Array, dtype: type | None = None) -> Array:
        sent = self.pulse_spectra.conj().astype(dtype or records.dtype)
        seen = (self.spectra_of(self.weigh(d), sent.dtype.type) for d in self._dwells(records))
        matched = (fft.ifft(each[:, None] * sent, overwrite_x=True) for each in seen)
        return np.concatenate([each[..., : self.range_bins] for each in matched])

    @property
    def cut_bins(self) -> Array:
        return self._typical.cut_bins

    @cached_property
    def column_energy(self) -> Array:
        return self._mean(lambda each: each.column_energy)

    @property
    def effective_length(self) -> float:
        return self._typical.effective_length

    @cached_property
    def correlations(self) -> Array:
        return self._mean(lambda each: each.correlations)

    def echo_power(self, variance: Array) -> Array:
        return self._mean(lambda each: each.echo_power(variance))

    @property
    def covariance_elements(self) -> int:
        return self._typical.covariance_elements

    @cached_property
    def spectra(self) -> Array:
        raise TypeError(_NO_ONE_VALUE)

    def remade(self, waveforms: Array, weights: Array | None) -> Self:
        raise TypeError(_NO_ONE_VALUE)

    def record_covariance(self) -> RecordCovariance:
        raise TypeError(_NO_ONE_VALUE)

    def _lag_tables(self, transmitter: Array, bins: Array) -> tuple[Array, Array]:
        raise TypeError(_NO_ONE_VALUE)


def per_pulse(model: SignalOperator, taps: Array) -> AgileOperator:
    """The model of records that have each been through their own row of (K, T) `taps`."""
    return AgileOperator([model.of_pulse(k).filtered(row) for k, row in enumerate(taps)])


def without_still_echoes(spectra: Array, sent: Array, weights: Array | None = None) -> Array:
    """(M, K, F) spectra less the echoes of a channel that is the same in every pulse.

    It is fitted at each frequency, to (K or 1, N, F) waveforms and under any (K, F) `weights`.
    """
    rows, (_, pulses, size) = spectra.T, spectra.shape
    echoes = np.broadcast_to(sent / np.abs(sent).max(), (pulses, sent.shape[1], size))
    echoes = echoes.transpose(2, 0, 1)
    weighted = (echoes.conj() if weights is None else echoes.conj() * weights.T[..., None]).mT
    gram = weighted @ echoes
    gram += 1e-12 * np.abs(gram).max() * np.eye(sent.shape[1])
    return np.asarray(rows - echoes @ np.linalg.solve(gram, weighted @ rows)).T
