"""Products and sums on the calling thread.

The threads of a BLAS spin for a tenth of a second after each larger product. They would then take
the core that a map's second thread needs.
"""

import numpy as np

from ..arrays import Array
from .library import as_complex, as_real, call


def product(left: Array, right: Array) -> Array:
    """(m, k) @ (k, n), which is complex. It is quickest where n is large."""
    dtype, (rows, terms), columns = np.result_type(left, right), left.shape, right.shape[1]
    left, right = as_complex(left, dtype), as_complex(right, dtype, terms, columns)
    out = np.empty((rows, columns), right.dtype)
    call("product", out.dtype, rows, terms, columns, left, right, out)
    return out


def smoothed(values: Array, taps: Array) -> Array:
    """out[r] = Σᵢ taps[i] · values[r + i - len(taps) // 2] on the last axis, with mirrored ends."""
    values = as_real(values, values.dtype)
    out, dtype, length = np.empty_like(values), values.dtype, values.shape[-1]
    rows = values.size // max(length, 1)
    call("smoothed", dtype, rows, length, values, len(taps), as_real(taps, dtype, len(taps)), out)
    return out
