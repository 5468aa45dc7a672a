"""A receiver's filter colours the noise, and has usually shaped the echoes too.

Whitening would then lift a stopband in which the nominal waveform claims energy that never arrived.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from ..numerics.arrays import Array, power, some
from .whitening import KnownNoise, Whitener, from_autocorrelation

_HARMLESS_LIFT = 1.5  # of the waveform's whitened energy; a filter then claims under 2 dB too much
_ARRIVED = 0.25  # of the echo power that the passband leads one to expect in the stopband
_MISFIT = 0.5  # of the noise; its own measure may be so far off, which would pass for echoes
_STANDARD_ERRORS = 5.0
_RECORDS = 64
_EDGES = 0.25  # of Hann's window, above which the taper is flat


def guard_stopband(noise: KnownNoise, waveforms: Array, received: Array) -> KnownNoise:
    """`noise`, or unless the echoes do fill its stopband, one that is no weaker there."""
    whitener = noise.whitener
    if len(whitener.taps) == 1:
        return noise
    rows = whitener.apply(some(received.reshape(-1, received.shape[-1]), _RECORDS))
    size = fft.next_fast_len(max(received.shape[-1], 8 * len(whitener.taps)))
    spectrum = whitener.gain / power(fft.fft(whitener.taps, size))
    sent = power(fft.fft(waveforms, size)).sum(0)
    order = np.argsort(spectrum)
    typical = spectrum[order][np.searchsorted(np.cumsum(sent[order]), sent.sum() / 2)]
    floored, claimed = np.maximum(spectrum, typical), sent / spectrum
    if claimed.sum() < _HARMLESS_LIFT * np.sum(sent / floored):
        return noise

    # Without a taper, echoes that whitening has lifted would leak into the other bands.
    taper = np.minimum(np.hanning(rows.shape[1] + 2)[1:-1] / _EDGES, 1)
    seen = power(fft.fft(rows * taper, size)).mean(0) / (taper @ taper) / whitener.gain
    level = np.median(seen) if noise.level is None else noise.level.mean()
    echoes, lifted = seen / level - 1 - _MISFIT, spectrum < typical / 2
    error = _STANDARD_ERRORS * (size / rows.size * np.count_nonzero(lifted)) ** 0.5
    error += noise.margin * np.count_nonzero(lifted)
    # The median, since the passband's edges are where the whitener errs most.
    passed = ~lifted & (claimed > np.median(claimed[~lifted]) / 4)
    expected = claimed[lifted].sum() * np.median(echoes[passed] / claimed[passed])
    if echoes[lifted].sum() > max(error, _ARRIVED * expected):
        return noise
    lags = fft.ifft(floored)[: len(whitener.taps)]
    fitted = from_autocorrelation(lags)
    return replace(noise, whitener=Whitener(fitted.taps, fitted.gain * lags[0].real), guarded=True)
