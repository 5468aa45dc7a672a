"""MATLAB v4, v6 and v7. Version 7.3 is HDF5."""

import math
import struct
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy import io
from scipy.io.matlab import MatlabFunction, MatlabOpaque, varmats_from_mat

from ...errors import InputError
from ..common.variables import MAX_VARIABLES, Contents, Reading

_COMPRESSED = 15
NUMERIC = ("double", "single", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)))


def looks_like_v4(head: bytes) -> bool:
    """Version 4 has no signature, only a header of five small integers and a name."""
    for order, machine in (("<", 0), (">", 1)):
        if len(head) > 21:
            kind, rows, columns, imaginary, length = struct.unpack_from(f"{order}5i", head)
            known = kind // 1000 == machine and kind % 1000 < 53 and kind % 10 < 3
            sane = min(rows, columns) >= 0 and imaginary in (0, 1) and 1 < length < 100
            if (
                known
                and sane
                and head[20:21].isalpha()
                and head[19 + length : 20 + length] == b"\0"
            ):
                return True
    return False


def claimed_bytes(reading: Reading) -> int:
    """The unpacked size of a v6 or v7 file, from its elements' tags alone."""
    size, total = reading.path.stat().st_size, 0
    with reading.path.open("rb") as file:
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        while file.tell() < size:
            kind, length = struct.unpack(f"{order}2I", file.read(8))
            end = file.tell() + length
            if end > size:
                raise InputError(f"the file is cut short: it needs {end} bytes and has {size}")
            if kind == _COMPRESSED:
                tag = zlib.decompressobj().decompress(file.read(min(length, 4096)), 8)
                length = struct.unpack(f"{order}2I", tag)[1]
            total += length
            file.seek(end)
    return total


def _collect(contents: Contents, name: str, value: Any) -> None:
    if not isinstance(value, np.ndarray) or isinstance(value, MatlabOpaque | MatlabFunction):
        contents.skipped[name] = "sparse or an object"
    elif value.dtype.names:
        for index, element in enumerate(value.ravel(order="F"), 1):
            prefix = name if value.size == 1 else f"{name}({index})"
            for member in value.dtype.names:
                _collect(contents, f"{prefix}.{member}", element[member])
    elif value.dtype.hasobject:
        for index, element in enumerate(value.ravel(order="F"), 1):
            _collect(contents, f"{name}{{{index}}}", element)
    else:
        contents.add_array(name, value)


def _read_into(
    contents: Contents, reading: Reading, source: Path | BinaryIO, *, version_4: bool
) -> None:
    wanted, elements = {}, 0
    for name, shape, kind in io.whosmat(source, appendmat=False):
        if kind in NUMERIC or (kind in ("struct", "cell") and math.prod(shape) <= MAX_VARIABLES):
            wanted[name] = kind
            elements += math.prod(map(int, shape))
        else:
            contents.skipped[name] = kind
    reading.check_size(elements)
    if version_4 and elements > reading.path.stat().st_size:
        raise InputError(f"the file is cut short: its headers promise {elements} values")
    # mat_dtype=True would discard imaginary parts.
    loaded = io.loadmat(source, appendmat=False, variable_names=list(wanted)) if wanted else {}
    for name, kind in wanted.items():
        value = loaded[name]
        # MATLAB packs whole-numbered doubles into unsigned bytes; they have no offset.
        packed = value.dtype.kind == "u" and not kind.startswith("uint")
        _collect(
            contents,
            name,
            value.astype(np.promote_types(value.dtype, np.int8)) if packed else value,
        )


def read(reading: Reading, *, version_4: bool) -> Contents:
    contents = Contents("MATLAB")
    if version_4:
        _read_into(contents, reading, reading.path, version_4=True)
        return contents
    reading.check_size(claimed_bytes(reading))
    with reading.path.open("rb") as file:
        apart = varmats_from_mat(file)  # so that one that SciPy cannot read spoils no other
    for number, (name, source) in enumerate(apart, 1):
        if name in ("", "__function_workspace__"):  # where MATLAB keeps its objects' contents
            continue
        try:
            _read_into(contents, reading, source, version_4=False)
        except TypeError:  # an object has no shape
            contents.skipped[f"variable {number}" if name == "None" else name] = (
                "a string, table or other object"
            )
    return contents
