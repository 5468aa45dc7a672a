"""Tells a file's format, by its content wherever it has a signature."""

import errno
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError, LimitError
from . import csv_text, json_text, numpy_files, raw, text
from .variables import Contents, Reading

HDF5 = b"\x89HDF\r\n\x1a\n"
_COMPRESSED = (b"\x1f\x8b\x08", b"\xfd7zXZ\0", b"BZh91AY")
DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def refusing_corruption() -> Iterator[None]:
    """Parsers raise almost anything on a damaged file."""
    try:
        yield
    except InputError:
        raise
    except MemoryError as error:
        raise LimitError("reading it needs more memory than is allowed") from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno in DISK_FULL:
            raise
        reason = f"{type(error).__name__}: {error}"[:200]
        raise InputError(f"the file is cut short or corrupt ({reason})") from error


def is_json(head: bytes) -> bool:
    return text.looks_like_text(head) and text.decode(head).lstrip().startswith(("{", "["))


def open_contents(reading: Reading) -> Contents:
    # The heavier libraries load on first use, which keeps the command and the API quick to start.
    heads = [upload.head() for upload in reading.uploads]
    if not all(heads):
        raise InputError("the file is empty")
    if len(heads) > 1:
        from . import sigmf_files

        if len(heads) != 2 or is_json(heads[0]) == is_json(heads[1]):
            raise InputError("expected one file, or a SigMF metadata file with its data file")
        meta, data = reading.uploads if is_json(heads[0]) else reading.uploads[::-1]
        return sigmf_files.read_pair(reading, meta.path, data.path)
    return _signed(reading, heads[0]) or _unsigned(reading, heads[0])


def _signed(reading: Reading, head: bytes) -> Contents | None:
    if head.startswith(numpy_files.SIGNATURE):
        return numpy_files.read_npy(reading)
    if any(head[offset : offset + 8] == HDF5 for offset in (0, 512, 1024, 2048)):
        from . import hdf5

        return hdf5.read(reading, matlab=head.startswith(b"MATLAB"))
    if head[124:128] in (b"\0\1IM", b"\1\0MI") or head.startswith(b"MATLAB 5.0"):
        from . import matlab

        return matlab.read(reading, version_4=False)
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        with zipfile.ZipFile(reading.path) as archive:
            if not any(name.endswith(".sigmf-meta") for name in archive.namelist()):
                return numpy_files.read_npz(reading)
    elif not (head[257:262] == b"ustar" or head.startswith(_COMPRESSED)):
        return None
    from . import sigmf_files

    return sigmf_files.read_archive(reading)


def _unsigned(reading: Reading, head: bytes) -> Contents:
    from . import matlab

    suffix = Path(reading.uploads[0].name).suffix.lower()
    if sample_format := reading.layout.format or raw.EXTENSIONS.get(suffix):
        return raw.read(reading, sample_format)
    if suffix == ".sigmf-data":
        raise InputError(
            "this is SigMF data; send its .sigmf-meta file with it, under the same field"
        )
    if matlab.looks_like_v4(head):
        return matlab.read(reading, version_4=True)
    if text.looks_like_text(head):
        return json_text.read_arrays(reading) if is_json(head) else csv_text.read(reading)
    raise InputError(
        "expected NumPy, MATLAB, HDF5, SigMF, CSV or JSON, and found no signature of theirs. "
        'For raw samples send a layout such as {"format": "cf32_le", "pri_samples": 1000}'
    )
