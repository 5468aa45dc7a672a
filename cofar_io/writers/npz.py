"""Writes what `numpy.savez` writes, with fewer copies, since a loop's frame waits for it."""

import io
import struct
import zipfile
from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from zlib_ng import zlib_ng

_MOST_WITHOUT_ZIP64 = (1 << 31) - (1 << 20)  # of contents, leaving room for the headers
# Zip 2.0, no flags, no compression, and midnight of the format's first day.
_STORED = struct.pack("<5H", 20, 0, 0, 0, 0x21)


@lru_cache(maxsize=512)
def _header(shape: tuple[int, ...], dtype: np.dtype[Any]) -> bytes:
    described = {"shape": shape, "fortran_order": False, "descr": npy.dtype_to_descr(dtype)}
    npy.write_array_header_1_0(buffer := io.BytesIO(), described)
    return buffer.getvalue()


def npy_parts(value: Any) -> tuple[bytes, memoryview]:
    """The header of a .npy file, and a view of what follows it."""
    array = np.asarray(value, order="C")
    return _header(array.shape, array.dtype), array.reshape(-1).view(np.uint8).data


def save(target: Path | BinaryIO, arrays: Mapping[str, Any]) -> None:
    with zipfile.ZipFile(target, "w") as archive:
        for name, value in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                member.writelines(npy_parts(value))


def size_of(arrays: Mapping[str, Any]) -> int:
    return sum(np.asarray(value).nbytes for value in arrays.values())


def encode(arrays: Mapping[str, Any]) -> bytes:
    """In one copy. `zipfile` takes three times as long, mostly for its checksum."""
    if size_of(arrays) <= _MOST_WITHOUT_ZIP64:
        return b"".join(_pieces(arrays))
    save(buffer := io.BytesIO(), arrays)
    return buffer.getvalue()


def _pieces(arrays: Mapping[str, Any]) -> Iterator[bytes | memoryview]:
    directory, offset = b"", 0
    for key, value in arrays.items():
        name, (header, body) = f"{key}.npy".encode("ascii"), npy_parts(value)
        size, checksum = len(header) + len(body), zlib_ng.crc32(body, zlib_ng.crc32(header))
        entry = _STORED + struct.pack("<3I2H", checksum, size, size, len(name), 0)
        directory += b"PK\1\2\x14\0" + entry + struct.pack("<10xI", offset) + name
        yield (lead := b"PK\3\4" + entry + name + header)
        yield body
        offset += len(lead) + len(body)
    yield directory
    yield b"PK\5\6" + struct.pack("<4x2H2I2x", len(arrays), len(arrays), len(directory), offset)
