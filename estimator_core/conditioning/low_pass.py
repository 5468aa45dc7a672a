"""Noise that has passed a low-pass filter so steep that part of the band holds nothing at all.

A white level would be learned from that empty part, and the real noise would pass for clutter.
"""

from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from ..numerics.arrays import Array, power, some
from .whitening import KnownNoise

_EMPTY = 1e-7  # of the mean density; a receiver's own noise is seldom so far down
_EMPTY_SHARE = 0.1  # of the band, so that a notch does not count
# White noise has a flat floor, but a stopband goes on falling until the taper's sidelobes hide it.
_STILL_FALLING, _HIDDEN = 10.0, 1e-11
_QUIET = 0.01  # of the mean power; where no cells are fainter, the quietest may hold clutter
_QUIET_SHARE = 0.1  # of the cells
_SHORTEST_RECORD, _FEWEST_PULSES, _ROWS, _SMOOTHING = 48, 8, 8, 16
_MARGIN = 0.5  # a low quantile gives the level only roughly


@lru_cache(maxsize=2)
def _taper(samples: int) -> Array:
    return np.kaiser(samples, 16)  # sidelobes of -120 dB


def empties_a_band(received: Array) -> bool:
    if received.shape[2] < _SHORTEST_RECORD:
        return False
    rows = some(received.reshape(-1, received.shape[2]), _ROWS)
    density = power(fft.fft(rows * _taper(rows.shape[1]))).sum(0)
    lowest, low, beside = np.quantile(density, _EMPTY_SHARE * np.array([0.2, 1, 1.5]))
    falls = beside > _STILL_FALLING * lowest or low < _HIDDEN * density.mean()
    return bool(falls and low < _EMPTY * density.mean())


def quietest_cells(received: Array) -> KnownNoise | None:
    """The noise's density in its passband, if some cells of range and Doppler show it alone."""
    pulses = received.shape[1]
    if pulses >= _FEWEST_PULSES:
        taper = np.blackman(pulses + 2)[1:-1, None]
        received = fft.fft(received * taper, axis=1) / np.linalg.norm(taper)
    cells = ndimage.uniform_filter1d(power(received).mean(0), _SMOOTHING)
    level = float(np.quantile(cells, _QUIET_SHARE))
    if not _HIDDEN * cells.mean() < level < _QUIET * cells.mean():
        return None
    quiet = received * (cells < 2 * level)
    band = power(fft.fft(quiet)).sum((0, 1))
    filled = band.mean() ** 2 / np.mean(band**2)
    return KnownNoise(level=np.array([level / filled]), margin=_MARGIN, guarded=True)
