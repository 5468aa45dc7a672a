"""The kinds of signal. Each turns waveforms into an operator; docs/extending.md shows how."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import numpy as np
from scipy import fft

from ..numerics.arrays import Array
from .agile import AgileOperator
from .convolution import ConvolutionModel, convolve_rows
from .operator import SignalOperator
from .spectral import SpectralOperator
from .turns import aligned, lags_of
from .windows import Window, record_length

SignalKind = Literal["pulsed", "periodic", "fmcw", "frequency", "gated"]
SWEPT = ("fmcw", "frequency")
OVERSAMPLING = 4  # two bins then follow a reflector between them to -33 dB, and three to -50
# Where targets are sought. The detector fits each one's delay itself, and on the finer grid the map
# took two thirds of the weak ones for clutter.
OVERSAMPLING_TO_DETECT = 2


def _identity() -> Array:
    return np.ones(1, complex)


@dataclass(frozen=True, eq=False, kw_only=True)
class Signal(ABC):
    receiver_filter: Array = field(default_factory=_identity)
    turns: int = 1  # transmitters that take turns, each with its own share of the receivers

    @abstractmethod
    def operator(
        self, waveforms: Array, samples: int, *, every_delay: bool = False
    ) -> SignalOperator:
        """For observed records of so many samples, in the bins reported or at `every_delay`."""

    def dwell_operator(
        self, sent: Array, samples: int, *, every_delay: bool = False
    ) -> SignalOperator:
        """The same for (N, L) waveforms, or for (N, K, L) ones that differ from pulse to pulse."""
        of_pulse = partial(self.operator, samples=samples, every_delay=every_delay)
        if sent.ndim == 2:
            return of_pulse(sent)
        return AgileOperator([*map(of_pulse, sent.swapaxes(0, 1))])

    @abstractmethod
    def record_length(self, waveforms: Array, bins: int) -> int:
        """Of observed records for which so many bins are reported."""

    @property
    def hides_bins(self) -> bool:
        """Whether echoes are sure to lie in bins that are not reported."""
        return False

    def observed(self, received: Array) -> Array:
        """(M, K, P) records as the operator describes them. This keeps white noise white."""
        return self._delayed(received, 1)

    def as_received(self, weights: Array) -> Array:
        """The adjoint of `observed`, which takes a filter back to the caller's records."""
        return self._delayed(weights, -1)

    def _delayed(self, records: Array, sign: int) -> Array:
        return aligned(records, sign * lags_of(self.turns, len(records)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Pulsed(Signal):
    window: Window = "full"

    def operator(
        self, waveforms: Array, samples: int, *, every_delay: bool = False
    ) -> SignalOperator:
        shaped = convolve_rows(waveforms, self.receiver_filter)
        return ConvolutionModel.for_window(
            shaped, samples, "truncated" if every_delay else self.window
        )

    def record_length(self, waveforms: Array, bins: int) -> int:
        return record_length(self.window, bins, waveforms.shape[-1] + len(self.receiver_filter) - 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Periodic(Signal):
    def operator(
        self, waveforms: Array, samples: int, *, every_delay: bool = False
    ) -> SignalOperator:
        shaped = convolve_rows(waveforms, self.receiver_filter)
        shaped = np.pad(shaped, ((0, 0), (0, -shaped.shape[1] % samples)))
        return SpectralOperator(shaped.reshape(len(shaped), -1, samples).sum(1), None, samples)

    def record_length(self, waveforms: Array, bins: int) -> int:
        return bins


@dataclass(frozen=True, eq=False, kw_only=True)
class Sweep(Signal):
    """Samples along frequency. The beat of an FMCW chirp is one too, whose phase runs backwards."""

    used: Array  # whether anything was sent at each sample
    oversampling: int = OVERSAMPLING
    backwards: bool = False  # whether the phase of an echo rises along the record
    mirrored: bool = False  # as real samples are, so that the far half of the bins says nothing new
    triangular: float | None = None  # if every second record sweeps back: the time that each takes

    @property
    def hides_bins(self) -> bool:
        return self.mirrored

    def operator(
        self, waveforms: Array, samples: int, *, every_delay: bool = False
    ) -> SignalOperator:
        size = self.oversampling * len(self.used)
        lines = np.flatnonzero(self.used) * (-1 if self.backwards else 1) % size
        bins = size if every_delay or not self.mirrored else max(size // 2, 1)
        return SpectralOperator.for_sweep(waveforms[:, self.used], lines, size, bins)

    def record_length(self, waveforms: Array, bins: int) -> int:
        return int(np.count_nonzero(self.used))

    def observed(self, received: Array) -> Array:
        if self.triangular:
            received = _at_mid_sweep(_turned_round(received), self.triangular)
        return super().observed(received if self.used.all() else received.compress(self.used, 2))

    def as_received(self, weights: Array) -> Array:
        whole = np.zeros((*weights.shape[:2], len(self.used)), weights.dtype)
        whole[..., self.used] = super().as_received(weights)
        return _turned_round(_at_mid_sweep(whole, -self.triangular)) if self.triangular else whole


def _turned_round(records: Array) -> Array:
    turned = records.copy()
    turned[:, 1::2] = records[:, 1::2, ::-1]
    return turned


def _at_mid_sweep(records: Array, duration: float) -> Array:
    """The way back passes each frequency at another time in its sweep, when a mover has gone on.

    Each frequency's samples are moved to the middle of their sweeps, which last so many intervals.
    """
    moved, late = np.empty_like(records), np.linspace(-0.5, 0.5, records.shape[2]) * duration
    for first, sign in ((0, 1), (1, -1))[: records.shape[1]]:
        spectra = fft.fft(records[:, first::2], axis=1)
        spectra *= np.exp(-1j * np.pi * sign * np.outer(fft.fftfreq(spectra.shape[1]), late))
        moved[:, first::2] = fft.ifft(spectra, axis=1, overwrite_x=True)
    return moved if records.imag.any() else np.asarray(moved.real, records.dtype)


def signal_for(
    kind: SignalKind | None,
    waveforms: Array,
    *,
    window: Window = "full",
    receiver_filter: Array | None = None,
    oversampling: int | None = None,
    frequency_step_hz: float | None = None,
    time_multiplexed: int | None = None,
    mirrored: bool = False,
    triangular: float | None = None,
) -> Signal:
    """From the options of an estimate, or from the fields of its result."""
    taps, turns = _identity() if receiver_filter is None else receiver_filter, time_multiplexed or 1
    if kind == "periodic":
        return Periodic(receiver_filter=taps, turns=turns)
    if kind not in SWEPT:
        return Pulsed(window=window, receiver_filter=taps, turns=turns)
    return Sweep(
        used=np.asarray(waveforms.reshape(-1, waveforms.shape[-1]).any(0)),
        oversampling=oversampling or OVERSAMPLING,
        backwards=(kind == "fmcw") != ((frequency_step_hz or 1) < 0),
        mirrored=mirrored,
        triangular=triangular,
        turns=turns,
    )
