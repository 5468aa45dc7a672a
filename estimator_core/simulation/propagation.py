"""From scatterers with their own delays and range rates to a channel, with no grid assumed."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..numerics.arrays import Array

_STEPS_PER_BIN, _TERMS = 2, 4  # of the series in a delay's remainder, which then errs by -40 dB
_MARGIN = 48  # bins, in which the tails of echoes die away before they wrap around
_PASSBAND = 0.44  # cycles per sample; the receiver's response falls from here to nothing at 0.5
_BATCH = 1 << 17  # scatterers times pulses, which stay in the cache


class Paths(NamedTuple):
    """In the middle of a dwell."""

    delays: Array  # samples after the record's start
    delay_rates: Array  # samples for each pulse
    sines: Array
    amplitudes: Array  # with the carrier's phase


def channel(paths: Paths, places: Array, times: Array, bins: int, carrier: float) -> Array:
    """(K, antennas, R) for elements at these `places` in wavelengths, and pulses at these `times`.

    `carrier` is in cycles per sample. Each echo walks in range through the dwell. Its delay is a
    point of a fine grid and a small remainder e, and exp(-2πj·f·e) is summed as a power series.
    """
    size = fft.next_fast_len(bins + 2 * _MARGIN)
    steps = np.round((paths.delays + _MARGIN) * _STEPS_PER_BIN).astype(int)
    order = np.argsort(steps, kind="stable")
    paths, steps = Paths(*(each[order] for each in paths)), steps[order]
    used, starts, counts = np.unique(steps, return_index=True, return_counts=True)
    pulses, times = len(times), (times - (len(times) - 1) / 2).astype(np.float32)[:, None]
    remainders = (paths.delays + _MARGIN - steps / _STEPS_PER_BIN).astype(np.float32)
    rates = paths.delay_rates.astype(np.float32)
    across = (
        _phasors(np.outer(paths.sines, places)) * paths.amplitudes.astype(np.complex64)[:, None]
    )
    sums = np.zeros((_TERMS, size * _STEPS_PER_BIN, pulses, len(places)), np.complex64)
    batch = max(_BATCH // (pulses * int(counts.max(initial=1))), 1)
    for first in range(0, len(used), batch):
        part = slice(first, first + batch)
        ranks = np.arange(counts[part].max())
        members = np.minimum(starts[part, None] + ranks, len(steps) - 1)
        weights = across[members] * (ranks < counts[part, None])[..., None]
        walk = rates[members][:, None] * times
        term, left = _phasors(walk * np.float32(carrier)), walk + remainders[members][:, None]
        for index in range(_TERMS):
            sums[index, used[part]] = term @ weights
            term *= left
    frequencies = fft.fftfreq(size)
    rows = np.round(frequencies * size).astype(int)
    factor = (
        np.sin(np.pi / 2 * np.clip((0.5 - np.abs(frequencies)) / (0.5 - _PASSBAND), 0, 1)) ** 2 + 0j
    )
    spectra = np.zeros((size, pulses, len(places)), np.complex64)
    for index, each in enumerate(sums):
        spectra += (
            fft.fft(each, axis=0, overwrite_x=True)[rows]
            * factor.astype(np.complex64)[:, None, None]
        )
        factor *= -2j * np.pi * frequencies / (index + 1)
    return np.asarray(fft.ifft(spectra, axis=0)[_MARGIN : _MARGIN + bins].transpose(1, 2, 0))


def _phasors(cycles: Array) -> Array:
    """exp(-2πj · cycles), in single precision."""
    angles = cycles.astype(np.float32) * np.float32(-2 * np.pi)
    out = np.empty(angles.shape, np.complex64)
    out.real, out.imag = np.cos(angles), np.sin(angles)
    return out
