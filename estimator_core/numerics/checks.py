"""Checks of arguments. Every error begins with the argument's name."""

import math
from numbers import Integral, Real
from typing import get_args

import numpy as np

from .arrays import Array

_LARGEST = 1e60  # keeps squares and their ratios inside double precision


def check_choice(name: str, value: object, choices: object) -> None:
    if not isinstance(value, str) or value not in get_args(choices):
        raise ValueError(f"{name}: expected one of {', '.join(get_args(choices))}; got {value!r}")


def check_integer(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name}: expected an integer of at least {least}; got {value!r}")


def check_finite(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name}: expected a finite number; got {value!r}")
    return float(value)


def check_positive(name: str, value: object) -> None:
    if check_finite(name, value) <= 0:
        raise ValueError(f"{name}: expected a positive number; got {value!r}")


def numeric_array(
    name: str, values: object, *, real: bool = False, keep_single: bool = False
) -> Array:
    """A finite, non-empty, C-ordered array; in double precision unless complex64 is kept."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(
            f"{name}: expected a rectangular array; its rows differ in length"
        ) from error
    if array.dtype.kind not in ("iuf" if real else "iufc"):
        raise ValueError(f"{name}: expected {'real ' * real}numbers; got {array.dtype}")
    if not array.size:
        raise ValueError(f"{name}: expected samples; got an empty array of shape {array.shape}")
    if np.ma.is_masked(values):
        raise ValueError(f"{name}: expected every sample; some are masked")
    single = array.dtype == np.complex64
    array = np.asarray(array, dtype=None if single else float if real else complex, order="C")
    parts = array.reshape(-1).view(array.real.dtype)
    peak = float(max(parts.max(), -parts.min()))
    if not np.isfinite(peak):
        where = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        raise ValueError(f"{name}: expected finite numbers; found NaN or Inf at index {where}")
    limit = _LARGEST**2 if real or "autocorrelation" in name else _LARGEST
    if peak and not 1 / limit < peak < limit:
        raise ValueError(
            f"{name}: expected a largest magnitude between {1 / limit:g} and {limit:g}; "
            f"got {peak:g}. Check the sample type and byte order"
        )
    return array.astype(complex) if single and not keep_single else array


def vector(name: str, values: object) -> Array:
    array = numeric_array(name, values)
    if array.size != max(array.shape, default=1):
        raise ValueError(f"{name}: expected a vector; got shape {array.shape}")
    if not array.any():
        raise ValueError(f"{name}: expected some energy; every sample is zero")
    return array.reshape(-1)
