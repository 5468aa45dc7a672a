"""Array aliases and the small reductions every module uses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

TINY = 1e-300


def power(values: Array) -> Array:
    """Squared magnitude, without the square root that `abs` takes."""
    squared: Array = np.square(values.real) + np.square(values.imag)
    return squared


def row_energy(rows: Array) -> Array:
    """Sum of squared magnitudes along the last axis."""
    parts = np.ascontiguousarray(rows).view(rows.real.dtype)
    energy: Array = np.einsum("...i,...i->...", parts, parts)
    return energy


def real_inner(left: Array, right: Array) -> Array:
    """Re Σ conj(left) · right along the first axis of two complex arrays."""
    parts = [np.ascontiguousarray(side).view(side.real.dtype) for side in (left, right)]
    sums = np.einsum("i...,i...->...", *parts)
    total: Array = sums[..., ::2] + sums[..., 1::2]
    return total


def column_energy(rows: Array) -> Array:
    """Sum of squared magnitudes of complex `rows` along the first axis."""
    return real_inner(rows, rows)


def ratio(top: Array, bottom: Array, fallback: float = 0.0) -> Array:
    """`top / bottom`, and `fallback` wherever `bottom` is not positive."""
    out = np.full(np.broadcast_shapes(top.shape, bottom.shape), fallback)
    np.divide(top, bottom, out=out, where=bottom > TINY)
    return out


def complex_normal(rng: np.random.Generator, *shape: int) -> Array:
    """Circular Gaussian samples of unit variance."""
    samples: Array = (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) * 0.5**0.5
    return samples


def decibels(ratio: float) -> float:
    return float(10 * np.log10(max(ratio, 1e-300)))
