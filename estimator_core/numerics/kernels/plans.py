"""The tables of the compiled FFT, laid out as `c/fft.h` declares them."""

from functools import lru_cache

import numpy as np
from scipy import fft

from ..arrays import Array
from . import library
from .library import Precision, Struct, as_complex

_RADICES = 8, 4, 2, 7, 5, 3


def _radices(size: int) -> list[int] | None:
    """None if it has a larger prime factor."""
    found = []
    for radix in _RADICES:
        while size % radix == 0 and (radix, size & -size) != (8, 16):  # 4 · 4 beats 8 · 2
            found.append(radix)
            size //= radix
    return found if size == 1 else None


def _padded(size: int) -> int:
    return size if _radices(size) is not None else int(fft.next_fast_len(2 * size - 1, real=True))


def _turns(cycles: Array) -> Array:
    return np.asarray(np.exp(-2j * np.pi * cycles))


@lru_cache(maxsize=64)
def for_lanes(size: int, dtype: Precision) -> Struct:
    padded, chirp, response = _padded(size), None, None
    if padded != size:
        steps = _turns(np.arange(size) ** 2 % (2 * size) / (2 * size))
        taps = np.concatenate([steps, np.zeros(padded - 2 * size + 1), steps[:0:-1]]).conj()
        chirp, response = as_complex(steps, dtype), as_complex(fft.fft(taps) / padded, dtype)
    radices = np.array([*(_radices(padded) or ()), 0], np.int64)
    roots = as_complex(_turns(np.arange(padded) / padded), dtype)
    return Struct(size, padded, radices, roots, chirp, response)


def _cost(size: int) -> float:
    """Of one transform in the lanes, in passes over a vector."""
    padded = _padded(size)
    passes = sum(np.log2(radix) / 2 + 0.5 for radix in _radices(padded) or ()) + 1
    return float(padded * passes * (1 if padded == size else 2))


def for_rows(size: int, dtype: Precision) -> Struct:
    return _for_rows(size, dtype, library.register_bytes // library.real_bytes(dtype))


@lru_cache(maxsize=16)
def _for_rows(size: int, dtype: Precision, lanes: int) -> Struct:
    def cost(rows: int) -> float:
        down, along = -(-rows // lanes), -(-size // rows // lanes)
        return along * _cost(rows) + down * _cost(size // rows) + 2 * down * along * lanes

    rows = min((np.flatnonzero(size % np.arange(1, size + 1) == 0) + 1).tolist(), key=cost)
    columns = np.arange(-(-size // rows // lanes) * lanes).reshape(-1, 1, lanes)
    twiddles = _turns(columns * np.arange(rows)[:, None] / size)
    parts = library.as_real(np.stack([twiddles.real, twiddles.imag], 2), dtype)
    return Struct(for_lanes(rows, dtype), for_lanes(size // rows, dtype), parts)
