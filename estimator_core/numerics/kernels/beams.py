"""Beams formed from (filters, channels, R) outputs of Doppler filters."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .library import Struct, as_complex, as_indices, as_real, call

BLOCK = 16  # bins; a background comes from two blocks on either side


class Unevenness(NamedTuple):
    """shares @ levels[cells[filter]] is the (beams, R) background in a filter, up to a factor."""

    shares: Array  # (beams, terms)
    levels: Array  # (cells, terms, R)
    cells: Array  # (filters,)


def best(
    outputs: Array,
    weights: Array,
    scale: Array,
    censored_at: float | None = None,
    uneven: Unevenness | None = None,
) -> Array:
    """(filters, R) the largest of |weights @ outputs|² · scale / unevenness, over the beams.

    With `censored_at`, each is first divided by its beam's mean in the blocks around its own. In
    that mean no block counts for more than so many times its larger neighbour.
    """
    outputs = as_complex(outputs, outputs.dtype)
    (filters, channels, bins), dtype, beams = outputs.shape, outputs.dtype, len(weights)
    terms, expected = 0, list[Array | None]([None] * 3)
    if uneven:
        cells, terms, _ = uneven.levels.shape
        expected = [
            as_real(uneven.shares, dtype, beams, terms),
            as_real(uneven.levels, dtype, cells, terms, bins),
            as_indices(uneven.cells, cells, filters),
        ]
    sizes = np.bincount(np.arange(bins) // BLOCK)
    around = np.convolve(sizes, [1, 1, 0, 1, 1])[2:-2] if len(sizes) > 1 else sizes
    measured = (None, None) if censored_at is None else (around, censored_at)
    image = np.empty((filters, bins), outputs.real.dtype)
    call(
        "best_beam",
        dtype,
        *(filters, channels, bins, outputs, beams),
        as_complex(weights, dtype, beams, channels),
        as_real(scale, dtype, bins),
        Struct(terms, *expected, *(v if v is None else as_real(v, dtype) for v in measured)),
        image,
    )
    return image


def at(outputs: Array, weights: Array, filters: Array, bins: Array) -> Array:
    """(T, cells) weights[t] @ outputs[filters[t, i], :, bins[t, i]]. The two indices broadcast."""
    outputs = as_complex(outputs, outputs.dtype)
    (count, channels, length), dtype = outputs.shape, outputs.dtype
    filters, bins = np.broadcast_arrays(filters, bins)
    points, cells = filters.shape
    out = np.empty((points, cells), dtype)
    call(
        "beams_at",
        dtype,
        *(points, cells, channels, length, outputs),
        as_complex(weights, dtype, points, channels),
        *(as_indices(filters, count), as_indices(bins, length), out),
    )
    return out
