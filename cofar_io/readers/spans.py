"""Reads only the values that a layout keeps.

Every step of a layout is a view. Taken on a range of addresses with no memory behind it, the
steps leave an offset and strides that say where each kept value lies.
"""

import mmap
from collections.abc import Callable
from typing import Literal

import numpy as np

from estimator_core.numerics.arrays import Array

from .common.layout import Parts
from .common.variables import Variable

_BATCH_VALUES = 1 << 20


def _gathered(variable: Variable, flat: Array, order: Literal["C", "F"]) -> Parts:
    """The values at some flat indices, from the smallest box that holds them."""
    indices = np.unravel_index(flat, variable.shape, order)
    box = tuple(slice(int(along.min()), int(along.max()) + 1) for along in indices)
    if np.prod([side.stop - side.start for side in box], dtype=float) > 8 * _BATCH_VALUES:
        half = len(flat) // 2
        pairs = zip(
            *(_gathered(variable, side, order) for side in (flat[:half], flat[half:])), strict=True
        )
        return tuple(np.ma.hstack(pair) for pair in pairs)
    inside = tuple(along - side.start for along, side in zip(indices, box, strict=True))
    return tuple(part[inside] for part in variable.load(box))


def load(variable: Variable, arrange: Callable[[Parts], Parts], order: Literal["C", "F"]) -> Parts:
    """What `arrange(variable.load(()))` gives."""
    space = np.ndarray(
        variable.shape,
        np.uint8,
        mmap.mmap(-1, variable.size, mmap.MAP_PRIVATE, mmap.PROT_READ),
        order=order,
    )
    views = arrange((space,) * (1 if variable.is_real else 2))
    found: list[Array] = []
    for view in views if variable.is_real else views[:1]:  # two, if one axis is I and Q
        out = [np.ma.empty(view.size, dtype) for dtype in variable.dtypes]
        origin = view.ctypes.data - space.ctypes.data
        for start in range(0, view.size, _BATCH_VALUES):
            kept = np.arange(start, min(start + _BATCH_VALUES, view.size))
            places = zip(np.unravel_index(kept, view.shape), view.strides, strict=True)
            flat = np.asarray(origin + sum(index * stride for index, stride in places))
            for whole, part in zip(out, _gathered(variable, flat, order), strict=True):
                whole[start : start + len(kept)] = part
        found += [whole.reshape(view.shape) for whole in out]
    return tuple(found)
