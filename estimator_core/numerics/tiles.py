"""Products of a small matrix and a wide one, in tiles that the BLAS does on the calling thread.

Its own threads spin for a tenth of a second after each larger product. They would then take the
core that a map's second thread needs, or SciPy's own BLAS. A warm map would be a quarter slower,
and a still scene several times.
"""

import numpy as np

from .arrays import Array

_MOST_PRODUCTS = 1 << 15  # that OpenBLAS multiplies without its threads
_NARROWEST = 16  # columns; in narrower tiles the calls cost more than the threads


def product(left: Array, right: Array) -> Array:
    """(m, k) @ (..., k, n)."""
    (rows, inner), columns = left.shape, right.shape[-1]
    if inner == 1:
        return np.asarray(left * right)
    if rows == 1:  # a product with a vector wakes them far sooner
        return np.asarray(np.einsum("mk,...kn->...mn", left, right))
    height = min(_MOST_PRODUCTS // (_NARROWEST * max(inner, 1)), rows)
    if not height or left.size * columns <= _MOST_PRODUCTS:
        return np.asarray(left @ right)
    out = np.empty((*right.shape[:-2], rows, columns), np.result_type(left, right))
    width = _MOST_PRODUCTS // (height * inner)
    whole = columns // width * width

    def tiled(wide: Array) -> Array:
        return wide[..., :whole].reshape(*wide.shape[:-1], whole // width, width).swapaxes(-2, -3)

    for start in range(0, rows, height):
        part, into = left[start : start + height], out[..., start : start + height, :]
        np.matmul(part, tiled(right), out=tiled(into))
        np.matmul(part, right[..., whole:], out=into[..., whole:])
    return out
