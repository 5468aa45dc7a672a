"""What real receivers, oscillators and neighbours do to (M, K, P) records."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, linalg

from ..numerics.arrays import Array, complex_normal

_COUPLING_TURNS = 0.3  # from each element to the next
_RIPPLE_DELAYS = np.array([-1.6, -0.7, 0.9, 2.2])  # samples; reflections need not be whole ones
_OTHERS_DB = 35.0


def coupled(records: Array, amplitude: float) -> Array:
    """The coupling falls as the square of the distance."""
    if not amplitude:
        return records
    apart = np.arange(1, len(records))
    row = np.append(1, amplitude * np.exp(-2j * np.pi * _COUPLING_TURNS * apart) / apart**2)
    return np.asarray(np.tensordot(linalg.toeplitz(row, row), records, 1), records.dtype)


def rippled(records: Array, level_db: float, rng: np.random.Generator) -> Array:
    size = fft.next_fast_len(records.shape[2] + 32)
    sizes = complex_normal(rng, len(records), 1, len(_RIPPLE_DELAYS)) * 10 ** (level_db / 20)
    shapes = np.exp(-2j * np.pi * np.outer(_RIPPLE_DELAYS, fft.fftfreq(size)))
    responses = 1 + sizes @ shapes * len(_RIPPLE_DELAYS) ** -0.5
    return np.array(fft.ifft(fft.fft(records, size) * responses)[..., : records.shape[2]])


def jittered(records: Array, degrees: float, rng: np.random.Generator) -> Array:
    return np.asarray(
        records * np.exp(1j * rng.normal(0, np.radians(degrees), (records.shape[1], 1)))
    )


def density_of_others(frequencies: Array, bands: ArrayLike) -> Array:
    """Over the noise, for (bands, 2) edges or for each pulse's own (K, bands, 2)."""
    edges = np.asarray(bands) if np.size(bands) else np.zeros((0, 2))
    low, high = np.moveaxis(edges[..., None], -2, 0)
    taken = np.any((low <= frequencies) & (frequencies < high), -2)
    return np.asarray(taken * 10 ** (_OTHERS_DB / 10))


def others(shape: tuple[int, ...], bands: ArrayLike, rng: np.random.Generator) -> Array:
    """Noise in those bands. It is cut from a longer stretch, so that it does not wrap around."""
    size = fft.next_fast_len(2 * shape[2])
    sizes = np.sqrt(density_of_others(fft.fftfreq(size), bands))
    spectra = complex_normal(rng, *shape[:2], size) * sizes
    return np.asarray(fft.ifft(spectra, norm="ortho")[..., : shape[2]])
