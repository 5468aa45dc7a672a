"""Compression around a file, and the members of tar and zip archives. No name in them is a path."""

import bz2
import gzip
import hashlib
import lzma
import tarfile
import zipfile
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import Any

from ...errors import LimitError
from . import text
from .variables import MAX_VARIABLES, Reading, Upload

_CHUNK_BYTES = 1 << 20
_SUFFIXES = (".gz", ".gzip", ".zst", ".zstd", ".xz", ".bz2")


class _Zstandard:
    """Every frame of a file. The library's own stream ends silently where a file is cut short."""

    def __init__(self, path: Path) -> None:
        import zstandard

        self._file, self._library = path.open("rb"), zstandard.ZstdDecompressor()
        self._frame: Any = None
        self._waiting = b""

    def read(self, _: int) -> bytes:
        # At zstd's highest ratio, this much unpacks to 128 MB.
        while packed := self._waiting or self._file.read(4096):
            self._frame = self._frame or self._library.decompressobj()
            plain: bytes = self._frame.decompress(packed)
            self._waiting, self._frame = (
                (self._frame.unused_data, None) if self._frame.eof else (b"", self._frame)
            )
            if plain:
                return plain
        if self._frame:
            raise EOFError("the last zstd frame is not complete")
        return b""

    def close(self) -> None:
        self._file.close()


_OPENERS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    b"\x28\xb5\x2f\xfd": _Zstandard,
    b"\x50\x2a\x4d\x18": _Zstandard,  # pzstd begins with a frame to skip
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}


def _copied(reading: Reading, key: str, opener: Callable[[], Any]) -> Path:
    """A stream as a scratch file, made once for all the roles that a file serves."""
    target = reading.scratch / hashlib.sha256(key.encode(errors="replace")).hexdigest()
    if not target.exists():
        source = opener()
        try:
            with (draft := target.with_suffix(".part")).open("wb") as file:
                while chunk := source.read(_CHUNK_BYTES):
                    reading.check_size(file.tell() + len(chunk))
                    file.write(chunk)
        finally:
            source.close()
        draft.replace(target)
    return target


def is_compressed(head: bytes) -> bool:
    return head.startswith(tuple(_OPENERS))


def uncompressed(reading: Reading, upload: Upload) -> Upload:
    head = upload.head(8)
    opener = next((each for mark, each in _OPENERS.items() if head.startswith(mark)), None)
    if opener is None:
        return upload
    name = Path(upload.name)
    path = _copied(reading, f"{upload.path} {upload.size}", lambda: opener(upload.path))
    return Upload(path, name.stem if name.suffix.lower() in _SUFFIXES else upload.name)


def is_tar(head: bytes) -> bool:
    """By the checksum of its first header, since the oldest kind has no signature."""
    try:
        tarfile.TarInfo.frombuf(head[: tarfile.BLOCKSIZE], "utf-8", "replace")
    except tarfile.HeaderError:
        return head[257:262] == b"ustar"
    return True


class Archive:
    """The regular files of a tar or zip archive."""

    def __init__(self, reading: Reading) -> None:
        self._reading, self._members = reading, dict[str, tuple[int | None, int]]()
        if reading.uploads[0].head(2) == b"PK" and zipfile.is_zipfile(reading.path):
            with zipfile.ZipFile(reading.path) as bundle:
                self._members = {i.filename: (None, i.file_size) for i in bundle.infolist()}
                count = len(self._members)
        else:
            with tarfile.open(reading.path, "r:") as archive:
                members = list(islice(archive, MAX_VARIABLES + 1))
            regular = (member for member in members if member.isreg() and not member.issparse())
            self._members, count = {m.name: (m.offset_data, m.size) for m in regular}, len(members)
        if count > MAX_VARIABLES:
            raise LimitError(f"expected at most {MAX_VARIABLES} files in an archive")
        # macOS adds a "._" twin of every file that it archives.
        self.names = [
            name for name in self._members if not name.rpartition("/")[2].startswith("._")
        ]

    def place(self, name: str) -> tuple[Path, int, int]:
        """A file that holds the member, and the member's start and size in it."""
        (start, size), reading = self._members[name], self._reading
        if start is not None:
            return reading.path, start, size
        reading.check_size(size)
        with zipfile.ZipFile(reading.path) as bundle:
            return _copied(reading, f"{reading.path} {name}", lambda: bundle.open(name)), 0, size

    def size(self, name: str) -> int:
        return self._members[name][1]

    def head(self, name: str, count: int = 4096) -> bytes:
        (start, size), path = self._members[name], self._reading.path
        if start is None:
            with zipfile.ZipFile(path) as bundle, bundle.open(name) as member:
                return member.read(count)
        with path.open("rb") as file:
            file.seek(start)
            return file.read(min(size, count))

    def text(self, name: str) -> bytes:
        text.check_size(self.size(name), self._reading.limits, "text")
        return self.head(name, self.size(name))
