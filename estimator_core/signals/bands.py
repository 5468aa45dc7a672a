"""Which frequencies some waveforms fill, and waveforms that keep to given ones."""

import numpy as np
from scipy import fft

from ..numerics.arrays import Array, power

CELLS = 256  # of a grid that every waveform's length shares
_PROJECTIONS = 40  # the depth in the gaps hardly improves after so many
_EDGE = 0.25  # of the usual density; a chirp has fallen so far where its sweep ends


def used_by(waveforms: Array) -> Array:
    """(CELLS,) whether any of some (rows, L) waveforms fills each, in the order of an FFT."""
    size = CELLS * -(-2 * waveforms.shape[1] // CELLS)
    density = np.roll(power(fft.fft(waveforms, size)), size // CELLS // 2, 1)
    density = density.reshape(len(waveforms), CELLS, -1).mean(2)
    usual = np.sum(density**2, 1, keepdims=True) / density.sum(1, keepdims=True).clip(1e-300)
    return np.asarray(np.any(density > _EDGE * usual, 0))


def on_grid(values: Array, cells: int) -> Array:
    """Values over frequency in the order of an FFT, at the nearest of so many other cells."""
    return values.take(np.round(np.arange(cells) * len(values) / cells).astype(int), mode="wrap")


def confined(pulses: Array, free: Array, highest_peak: float = 0) -> Array:
    """(..., L) pulses moved into the `free` cells of a spectrum, and spread evenly over them.

    It alternates between that spectrum and a limit on the peaks, in times the mean power.
    With a limit of 0, every sample has the magnitude 1.
    """
    for _ in range(_PROJECTIONS):
        spectra = fft.fft(pulses, free.shape[-1])
        pulses = fft.ifft(free * spectra / np.abs(spectra).clip(1e-300))[..., : pulses.shape[-1]]
        sizes = np.abs(pulses).clip(1e-300)
        most = np.sqrt(highest_peak * np.mean(sizes**2, -1, keepdims=True))
        pulses = pulses * (np.minimum(most / sizes, 1) if highest_peak else 1 / sizes)
    return pulses
