"""Between real-valued samples and the complex ones of the band that their waveform fills."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from ..numerics.arrays import Array, power

_OUT_OF_BAND = 0.0025  # of the waveforms' energy, on either side
_ROLL_OFF = 0.3  # of the filters; their flat part holds the band
_REACH = 6  # steps on either side, where the filters have fallen by 45 dB
_FEWEST_SAMPLES = 3  # that are left of a waveform


def _filtered(taps: Array, values: Array, up: int, down: int) -> Array:
    from scipy import signal  # it doubles the time of an import

    return np.asarray(signal.upfirdn(taps, values, up, down))


@dataclass(frozen=True)
class Band:
    """Complex sample j lies at real sample j · step, and frequency 0 at the `centre`."""

    centre: float  # cycles per real sample
    step: int

    @classmethod
    def of(cls, waveforms: Array) -> Self | None:
        """None if the waveforms are too wide, or too near their own mirror image."""
        size = fft.next_fast_len(max(2 * waveforms.shape[1], 256), real=True)
        running = np.cumsum(power(fft.rfft(waveforms.real, size)).sum(0))
        shares = np.array([_OUT_OF_BAND, 1 - _OUT_OF_BAND])
        low, high = (np.searchsorted(running, shares * running[-1]) + np.array([-0.5, 0.5])) / size
        centre, step = float(low + high) / 2, int((1 - _ROLL_OFF) / (high - low))
        step = min(step, waveforms.shape[1] // _FEWEST_SAMPLES)
        clear = step > 1 and 1 / (2 * step) < min(centre, 0.5 - centre)
        return cls(centre, step) if clear else None

    def _taps(self, exponent: float) -> Array:
        """A raised cosine to that power, around 0 Hz, with a gain of one."""
        size = 64 * self.step
        beyond = (np.abs(fft.fftfreq(size)) * self.step - (1 - _ROLL_OFF) / 2) / _ROLL_OFF
        response = np.cos(np.pi / 2 * beyond.clip(0, 1)) ** (2 * exponent)
        return np.asarray(fft.ifft(response).real[np.arange(-self._lead, self._lead + 1)])

    @property
    def _lead(self) -> int:
        return _REACH * self.step

    @cached_property
    def _root(self) -> Array:
        """Of unit energy, so that white noise keeps its variance."""
        return np.asarray(self._taps(0.5) * self.step**0.5)

    @cached_property
    def _interpolator(self) -> Array:
        taps = self._taps(1)
        taps[:: self.step], taps[self._lead] = 0, 1 / self.step  # less their rounding
        return taps

    def _carrier(self, times: Array) -> Array:
        return np.asarray(np.exp(2j * np.pi * self.centre * times))

    def lowered(self, values: Array) -> Array:
        """(..., P) samples as (..., ⌈P / step⌉)."""
        mixed = values * self._carrier(-np.arange(values.shape[-1]))
        count = -(-values.shape[-1] // self.step)
        return _filtered(self._root, mixed, 1, self.step)[..., _REACH : _REACH + count]

    def _spread(self, taps: Array, values: Array, times: Array) -> Array:
        """At `times`, which count real samples from the first of the `values`."""
        spread = _filtered(taps, values, self.step, 1)
        return np.asarray(spread.take(times + self._lead, -1, mode="clip"))

    def raised(self, values: Array, samples: int) -> Array:
        """The adjoint of `lowered`. Twice its real part is the real signal that they stand for."""
        times = np.arange(samples)
        return np.asarray(self._spread(self._root, values, times) * self._carrier(times))

    def impulse_response(self, ccir: Array, first_bin: int, delays: Array) -> Array:
        """The real channel at these `delays` that has the same response inside the band."""
        envelope = self._spread(self._interpolator, ccir, delays - first_bin * self.step)
        return np.asarray(2 * (envelope * self._carrier(delays)).real + 0j)

    def response_variance(self, variance: Array, first_bin: int, delays: Array) -> Array:
        """Of `impulse_response`, for independent bins."""
        return 2 * self._spread(self._interpolator**2, variance, delays - first_bin * self.step)

    @property
    def variance_gain(self) -> float:
        """Of `response_variance` at a bin's own delay."""
        return 2 / self.step**2

    def reflector(self, delay: int, bins: Array) -> Array:
        """The channel over some of the band's bins that a reflector at a real delay has."""
        apart = np.clip(bins * self.step - delay + self._lead, 0, 2 * self._lead)
        return np.asarray(self.step * self._interpolator[apart] * self._carrier(np.array(-delay)))
