"""When a dwell's pulses were sent, and the transforms between them and Doppler."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ..numerics.arrays import Array, column_energy
from ..numerics.checks import numeric_array
from ..numerics.kernels import algebra
from ..numerics.kernels.slow_time import Bank

_EVEN = 1e-5  # of an interval; an error so small spreads clutter 90 dB down
# Mean intervals, in units of 1 / prf_hz. Beyond these a unit has more likely been mistaken, and
# the work grows with the span of Doppler.
_DENSEST, _SPARSEST = 0.5, 8.0


@dataclass(frozen=True, eq=False)
class Timing:
    """Times count intervals of 1 / PRF from the first pulse, and Doppler is in cycles for each."""

    every: Array  # (K,) times, with those of the pulses that hold nothing
    observed: Array  # the numbers of the others

    @classmethod
    def even(cls, pulses: int, observed: Array | None = None) -> Self:
        return cls(np.arange(pulses), np.arange(pulses) if observed is None else observed)

    @classmethod
    def of(cls, times_s: ArrayLike | None, prf_hz: float | None, pulses: int) -> Self:
        """Checks them. Without `prf_hz`, the pulses' mean rate stands for it."""
        if times_s is None:
            return cls.even(pulses)
        times = numeric_array("pulse_times_s", times_s, real=True)
        if times.size != pulses or pulses != max(times.shape, default=1):
            raise ValueError(
                f"pulse_times_s: expected one time for each of the {pulses} pulses; "
                f"got shape {times.shape}"
            )
        times = times.ravel() - times.flat[0]
        if len(falls := np.flatnonzero(np.diff(times) <= 0)):
            raise ValueError(
                f"pulse_times_s: expected times that rise; pulse {falls[0] + 1} is no later than "
                f"pulse {falls[0]}"
            )
        if pulses == 1:
            return cls.even(1)
        rate = (pulses - 1) / times[-1]
        if prf_hz and not _DENSEST <= prf_hz / rate <= _SPARSEST:
            raise ValueError(
                f"pulse_times_s: these pulses come {rate:.6g} times a second, so expected prf_hz "
                f"from {_DENSEST * rate:.6g} to {_SPARSEST * rate:.6g}; got {prf_hz:.6g}"
            )
        times = times * (prf_hz or rate)
        is_even = np.abs(times - np.arange(pulses)).max() < _EVEN
        return cls.even(pulses) if is_even else cls(times, np.arange(pulses))

    @cached_property
    def times(self) -> Array:
        """Of the observed pulses."""
        return np.asarray(self.every[self.observed])

    @property
    def is_even(self) -> bool:
        return bool(self.every.dtype.kind == "i")

    @cached_property
    def length(self) -> int:
        """Of the dwell, which is the number of resolution cells in Doppler."""
        count = len(self.every)
        return count if self.is_even else max(round(self.every[-1] * count / (count - 1)), count)

    @property
    def span(self) -> int:
        """The same, without any pulses at its end that were not observed."""
        return int(self.times[-1]) + 1 if self.is_even else self.length

    def sampled(self, taper: Array, late: int = 0) -> Array:
        """A taper over whole intervals, at the observed times. It begins that many `late`."""
        places = np.arange(-1, len(taper) + 1) + late
        return np.asarray(np.interp(self.times, places, np.pad(taper, 1)))

    @cached_property
    def hann(self) -> Array:
        return self.sampled(np.hanning(self.length + 2)[1:-1])

    def filters(
        self, cells: int, taper: Array | float = 1.0, *, centred: bool = False
    ) -> "Bank | _Matrix":
        """Σₖ taper[k] · pulses[k] · exp(-2πj·f·t[k]), at that many Dopplers in the order of an FFT.

        If `centred`, they run from -0.5, and their phases count from the middle of the dwell.
        """
        dopplers = np.arange(cells) / cells - 0.5 if centred else fft.fftfreq(cells)
        turned = np.exp(2j * np.pi * dopplers * self.times.mean() * centred)
        if not self.is_even:
            tones = np.exp(-2j * np.pi * np.outer(dopplers, self.times))
            return _Matrix(turned[:, None] * tones * taper)
        signs = 1 - 2 * centred * (self.times % 2)
        return Bank(cells, self.times, np.arange(cells), taper * signs, turned)

    def to_pulses(self, spectra: Array, *, every: bool = False) -> Array:
        """(K, ...) Σ spectra[f] · exp(2πj·f·t[k]) / √D, at the observed times or at `every` one."""
        times, cells = self.every if every else self.times, len(spectra)
        if not self.is_even:
            tones = np.exp(2j * np.pi * np.outer(times, fft.fftfreq(cells)))
            return _Matrix(tones * cells**-0.5)(spectra)
        return Bank(cells, np.arange(cells), -times, cells**-0.5)(spectra)

    def response(self, cycles: Array, weights: Array | None = None) -> Array:
        """Of a Doppler filter to a tone that lies this far above it, with phases from mid-dwell.

        (..., K) `weights` go with (..., tones) `cycles`, if the tone is stronger in some pulses.
        """
        middle = self.times.mean()
        if weights is not None or not self.is_even:
            shares = np.ones(len(self.times)) if weights is None else weights
            shares = shares / np.maximum(shares.sum(-1, keepdims=True), 1e-30)
            angles = np.multiply.outer(2 * np.pi * cycles, self.times - middle, dtype=np.float32)
            column = shares[..., None].astype(np.float32)
            return np.asarray((np.cos(angles) @ column + 1j * (np.sin(angles) @ column))[..., 0])
        whole: Array = _dirichlet(cycles, self.length)
        if len(self.times) == self.length:
            return whole
        turns = 2j * np.pi * cycles
        total = self.length * whole * np.exp(turns * ((self.length - 1) / 2 - middle))
        for missing in np.setdiff1d(self.every, self.times):
            total -= np.exp(turns * (missing - middle))
        return np.asarray(total / len(self.times))


def _dirichlet(cycles: Array, count: int) -> Array:
    """sin(π·count·f) / (count · sin(π·f)), in a fifth of the time that SciPy's takes."""
    whole = np.round(cycles)
    angles = np.pi * (cycles - whole) + 1e-30
    ratio = np.sin(count * angles) / (count * np.sin(angles))
    return np.asarray(ratio if count % 2 else np.where(whole.astype(int) & 1, -ratio, ratio))


@dataclass(frozen=True, eq=False)
class _Matrix:
    """In the place of a `Bank`, where the times are uneven."""

    weights: Array

    def __call__(self, values: Array) -> Array:
        weights = self.weights.astype(np.result_type(values, np.complex64))
        flat = algebra.product(weights, values.reshape(len(values), -1))
        return flat.reshape(len(weights), *values.shape[1:])

    def power(self, values: Array) -> Array:
        return column_energy(self(values).swapaxes(0, 1))
