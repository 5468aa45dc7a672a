"""Transmitters that take turns. A later one meets a mover further on."""

import numpy as np
from scipy import fft

from ..numerics.arrays import Array


def lags_of(turns: int, receivers: int) -> Array:
    """(M,) of each virtual receiver behind the first, in pulses."""
    return np.repeat(np.arange(turns) / turns, receivers // turns)


def aligned(records: Array, lags: Array, axis: int = 1) -> Array:
    """(M, K, P) or (K, M, P) records with each Doppler's phase over those lags taken out.

    `axis` is that of the pulses. A strong tone leaves a ghost where the phase jumps, at ±0.5.
    """
    if not lags.any():
        return records
    ramps = np.exp(-2j * np.pi * np.outer(lags, fft.fftfreq(records.shape[axis])))
    ramps = (ramps if axis else ramps.T)[..., None].astype(records.dtype)
    return np.asarray(fft.ifft(fft.fft(records, axis=axis) * ramps, axis=axis, overwrite_x=True))


def phases_over(lags: Array, dopplers: Array | float) -> Array:
    """(..., M) that tones gain."""
    return np.asarray(np.exp(2j * np.pi * np.multiply.outer(dopplers, lags)))
