"""The vector work of a step of conjugate gradients on (G + diag(precision)) · cells = b."""

import numpy as np

from ..arrays import Array
from .library import as_complex, as_real, call, in_place


def conjugated(left: Array, search: Array, direction: Array | None, before: float) -> float:
    """The energy Re leftᴴ · search. Then search += energy / before · direction, if there is one."""
    dtype, shape, energy = search.dtype, search.shape, np.array([before], float)
    last = None if direction is None else as_complex(direction, dtype, *shape)
    left, search = as_complex(left, dtype, *shape), in_place(search, dtype, *shape)
    call("conjugated", dtype, 2 * search.size, left, search, last, energy)
    return float(energy[0])


def advanced(
    cells: Array, left: Array, search: Array, image: Array, precision: Array, energy: float
) -> float:
    """The length α = energy / Re searchᴴ · q, where q = image + precision · search.

    `image` is G · search. Then cells += α · search, and left -= α · q.
    """
    dtype, shape, length = cells.dtype, cells.shape, np.array([energy], float)
    given = (as_complex(each, dtype, *shape) for each in (search, image))
    changed = (in_place(each, dtype, *shape) for each in (cells, left))
    call("advanced", dtype, cells.size, *given, as_real(precision, dtype, *shape), *changed, length)
    return float(length[0])
