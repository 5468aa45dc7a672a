"""Finds lines that last the whole record. A DC offset is the one at zero."""

from functools import cache

import numpy as np
from scipy import fft, ndimage, optimize

from ..numerics.arrays import Array, power, ratio

MOST_TONES = 8  # each costs a transform to find, and a column in every solve
# Over the median around it. In one look at noise or clutter the odds of this are 2⁻²⁵ a line.
_CONTRAST = 25.0
_NEIGHBOURS = 16  # resolution cells on either side
_SEGMENTS = 8
_BLOCKS = 2048
_STATIONARY = 0.6  # a tone's share of its segments' power; an echo a third as long has a third


def phasors(frequencies: Array, samples: int) -> Array:
    """(T, P) tones of unit energy."""
    return np.asarray(np.exp(2j * np.pi * frequencies[:, None] * np.arange(samples)) / samples**0.5)


def _contrast(rows: Array, size: int) -> Array:
    spectrum = power(fft.fft(rows, size)).sum(0)
    width = min(2 * _NEIGHBOURS + 1, size // 2)
    around = ndimage.median_filter(spectrum[::2], width, mode="wrap").repeat(2)
    return ratio(spectrum, around + 1e-20 * spectrum.max())


def refine(rows: Array, frequency: float) -> float:
    """The nearest peak of the rows' spectrum, in cycles per sample; exactly 0 if it is near 0."""
    samples = rows.shape[1]

    # Near the line its phase hardly turns within a short block, so long records are summed first.
    starts = np.arange(0, samples, max(samples // _BLOCKS, 1))
    times = (starts + np.append(starts[1:], samples) - 1) / 2
    sums = np.add.reduceat(rows * np.exp(-2j * np.pi * frequency * np.arange(samples)), starts, 1)

    def loss(cells: float) -> float:
        tone = np.exp(-2j * np.pi * cells / samples * times)
        return -float(power(np.einsum("kp,p->k", sums, tone)).sum())

    found = optimize.minimize_scalar(loss, bounds=(-0.5, 0.5), options={"xatol": 1e-7})
    peak = (frequency + found.x / samples + 0.5) % 1 - 0.5
    # An offset's estimate strays from zero by what the rest of the record adds to its power.
    rest = np.median(power(fft.fft(rows)).sum(0))
    at_zero = abs(peak) * samples < 0.5 and loss(-frequency * samples) < found.fun + 10 * rest
    return 0.0 if at_zero else float(peak)


def _is_stationary(rows: Array, frequency: float) -> bool:
    turned = rows * phasors(np.array([-frequency]), rows.shape[1])
    parts = np.stack([part.mean(1) for part in np.array_split(turned, _SEGMENTS, axis=1)])
    return bool(power(parts.mean(0)).sum() > _STATIONARY * power(parts).mean(0).sum())


def find(rows: Array, usual: Array, *, with_echoes: bool) -> list[float]:
    """Frequencies of the tones in (records, P) rows, strongest first.

    Lines that `usual` rows have too, as a waveform or its nulls give, do not count.
    """
    samples, found = rows.shape[1], list[float]()
    size = 2 * fft.next_fast_len(samples)
    own_lines = cache(lambda: np.maximum(_contrast(usual, size) / 2, 1))
    while len(found) < MOST_TONES:
        contrast = _contrast(rows, size)
        if contrast.max() > _CONTRAST:
            contrast /= own_lines()
        if contrast.max() < _CONTRAST:
            break
        frequency = refine(rows, float(np.argmax(contrast)) / size)
        if with_echoes and not _is_stationary(rows, frequency):
            break
        found.append(frequency)
        tone = phasors(np.array([frequency]), samples)[0]
        rows = rows - np.einsum("kp,p->k", rows, tone.conj())[:, None] * tone
    return found
