"""Opens an npz that this package wrote, as `numpy.load` does, but quickly enough for a loop."""

import io
import struct
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from zlib_ng import zlib_ng

from estimator_core.numerics.arrays import Array

_SMALL_BYTES = 1 << 23  # a larger file is read in pieces, so that it is never held twice
_HEADER_START = 10  # the signature, the version, and the header's length
_ZIP_HEADER = struct.Struct("<26x2H")  # ends with the lengths of two fields that follow it


@lru_cache(maxsize=512)
def _parsed(header: bytes) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Parsing takes longer than reading most fields, and a loop's frames repeat their headers."""
    npy.read_magic(file := io.BytesIO(header))
    return npy.read_array_header_1_0(file)


class _Members(Mapping[str, Array]):
    def __init__(self, archive: zipfile.ZipFile, whole: bytes | None) -> None:
        self._archive, self._whole = archive, whole
        self._members = {m.filename.removesuffix(".npy"): m for m in archive.infolist()}

    def _in_place(self, member: zipfile.ZipInfo, whole: bytes) -> memoryview:
        start = member.header_offset
        start += _ZIP_HEADER.size + sum(_ZIP_HEADER.unpack_from(whole, start))
        content = memoryview(whole)[start : start + member.file_size]
        if zlib_ng.crc32(content) != member.CRC:
            raise zipfile.BadZipFile(f"Bad CRC-32 for file {member.filename!r}")
        return content

    def __getitem__(self, name: str) -> Array:
        member = self._members[name]
        if self._whole is None or member.compress_type != zipfile.ZIP_STORED:
            with self._archive.open(member) as file:
                return npy.read_array(file)
        content = self._in_place(member, self._whole)
        start = _HEADER_START + int.from_bytes(content[_HEADER_START - 2 : _HEADER_START], "little")
        shape, fortran, dtype = _parsed(bytes(content[:start]))
        if dtype.hasobject:
            raise ValueError(f"{name}: expected numbers; pickled objects are never loaded")
        return np.ndarray(shape, dtype, content, start, order="F" if fortran else "C").copy()

    def __contains__(self, name: object) -> bool:
        return name in self._members

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)


@contextmanager
def opened(source: Path | bytes) -> Iterator[Mapping[str, Array]]:
    if isinstance(source, Path) and source.stat().st_size > _SMALL_BYTES:
        with zipfile.ZipFile(source) as archive:
            yield _Members(archive, None)
        return
    whole = source.read_bytes() if isinstance(source, Path) else source
    with zipfile.ZipFile(io.BytesIO(whole)) as archive:
        yield _Members(archive, whole)
