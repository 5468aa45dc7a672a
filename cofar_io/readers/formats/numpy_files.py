"""NumPy .npy and .npz."""

import io
import math
import zipfile
from functools import partial
from typing import IO, Any, Literal

import numpy as np
from numpy.lib import format as npy

from estimator_core.numerics.arrays import Array

from ...errors import InputError
from ..common.variables import Box, Contents, Reading

SIGNATURE = b"\x93NUMPY"
WARNINGS = "cofar_warnings"  # in an excerpt, those of the file that it was cut from
_LONGEST_HEADER = 1 << 14  # NumPy itself refuses one of over 10,000 bytes


def _header(
    file: IO[bytes], size: int, reading: Reading
) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    read = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    shape, fortran_order, dtype = read(file)
    claimed = math.prod(shape) * dtype.itemsize
    if not dtype.hasobject and not 0 <= claimed <= size - file.tell():
        reading.check_size(claimed)
        raise InputError(
            f"the file is cut short: its header promises {claimed} bytes of shape {list(shape)}, "
            f"and {size - file.tell()} follow"
        )
    return shape, fortran_order, dtype


def read_npy(reading: Reading) -> Contents:
    upload = reading.uploads[0]
    file = io.BytesIO(upload.head(_LONGEST_HEADER))
    shape, fortran_order, dtype = _header(file, upload.size, reading)
    order: Literal["C", "F"] = "F" if fortran_order else "C"

    def load(box: Box) -> Array:
        if upload.content is not None:
            return np.asarray(
                np.ndarray(shape, dtype, upload.content, file.tell(), order=order)[box]
            )
        return np.asarray(np.memmap(upload.path, dtype, "r", file.tell(), shape, order)[box])

    contents = Contents("NumPy")
    contents.add("array", shape, dtype, load, in_parts=True)
    if not dtype.hasobject:  # np.save on an open file adds one array after another
        stored = math.prod(shape) * dtype.itemsize
        contents.note_unread(upload.size - file.tell() - stored, stored)
    return contents


def read_npz(reading: Reading) -> Contents:
    def load(member: zipfile.ZipInfo, box: Box) -> Array:
        with zipfile.ZipFile(reading.path) as archive, archive.open(member) as file:
            return np.asarray(npy.read_array(file, allow_pickle=False)[box])

    contents = Contents("npz")
    with zipfile.ZipFile(reading.path) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                contents.skipped[member.filename] = "not a .npy member"
                continue
            with archive.open(member) as file:
                shape, _, dtype = _header(file, member.file_size, reading)
            if member.filename == f"{WARNINGS}.npy" and member.file_size < 1 << 20:
                contents.warnings += map(str, load(member, ()).ravel())
                continue
            contents.add(member.filename.removesuffix(".npy"), shape, dtype, partial(load, member))
    return contents
