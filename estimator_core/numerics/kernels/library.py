"""Loads the compiled kernels, and passes arrays to them. A call lets other threads run."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from . import build

Precision = np.dtype[Any]  # single for float32 and complex64, and double for any other


@cache
def _loaded(real_bytes: int, register: int) -> ctypes.CDLL:
    return ctypes.CDLL(str(build.built() / build.library_name(real_bytes, register)))


register_bytes: int = _loaded(4, build.NARROWEST).register_bytes()


def real_bytes(dtype: Precision) -> int:
    return 4 if dtype.char in "fF" else 8


def as_complex(values: ArrayLike, like: Precision, *shape: int) -> Array:
    """Contiguous and in the precision of `like`. A kernel trusts its sizes, so they are checked."""
    return _checked(values, np.complex64 if real_bytes(like) == 4 else np.complex128, shape)


def as_real(values: ArrayLike, like: Precision, *shape: int) -> Array:
    return _checked(values, np.float32 if real_bytes(like) == 4 else np.float64, shape)


def as_indices(values: ArrayLike, limit: int, *shape: int) -> Array:
    indices = _checked(values, np.int64, shape)
    if indices.size and indices.view(np.uint64).max() >= limit:
        raise IndexError(f"expected indices from 0 to {limit - 1}")
    return indices


def in_place(values: Array, like: Precision, *shape: int) -> Array:
    """Complex values that a kernel will overwrite, so that a copy would not do."""
    if not (
        values.flags.writeable and np.may_share_memory(as_complex(values, like, *shape), values)
    ):
        raise ValueError("expected a contiguous, writeable array in the kernel's precision")
    return values


def _checked(values: ArrayLike, dtype: type, shape: tuple[int, ...]) -> Array:
    array: Array = np.ascontiguousarray(values, dtype)
    if shape and array.shape != shape:
        raise ValueError(f"expected an array of shape {shape}; got {array.shape}")
    return array


def _word(value: "int | Array | Struct | None") -> int:
    """A count or an address, either of which is eight bytes in C."""
    if isinstance(value, np.ndarray):
        return value.ctypes.data
    return value.address if isinstance(value, Struct) else int(value or 0)


class Struct:
    """A C struct of counts and pointers, which keeps alive what it points to."""

    def __init__(self, *members: "int | Array | Struct | None") -> None:
        self._members, self._words = members, np.array([*map(_word, members)], np.uint64)
        self.address = self._words.ctypes.data


@cache
def _function(kernel: str, arguments: int, real_bytes: int, register: int) -> Callable[..., int]:
    declared = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_uint64] * arguments)
    return declared((kernel, _loaded(real_bytes, register)))


def call(kernel: str, dtype: Precision, *arguments: int | Array | Struct | None) -> None:
    if _function(kernel, len(arguments), real_bytes(dtype), register_bytes)(*map(_word, arguments)):
        raise MemoryError(f"no memory for the work of the kernel {kernel}")
