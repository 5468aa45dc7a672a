"""Tells a file's format, by its content wherever it has a signature."""

import errno
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path

from ...errors import InputError, LimitError
from ..common import archives, raw, text
from ..common.variables import Contents, Reading, Upload
from . import gnu_radio, iq_tar, json_text, numpy_files, touchstone, wav, wv
from .csv import reader as csv_reader
from .sensors import infineon, texas_instruments

HDF5 = b"\x89HDF\r\n\x1a\n"
DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
Reader = Callable[[Reading], Contents]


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
    if reading.uploads[0].is_bare and reading.layout.format:
        return raw.read(reading, reading.layout.format)
    reading = replace(reading, uploads=[archives.uncompressed(reading, u) for u in reading.uploads])
    heads = [upload.head() for upload in reading.uploads]
    if not all(heads):
        raise InputError("the file is empty")
    if len(heads) > 1:
        return _with_settings(reading, heads)
    reader = _signed(reading.uploads[0], heads[0])
    return reader(reading) if reader else _unsigned(reading, heads[0])


def is_plain(upload: Upload) -> bool:
    """Whether it is a NumPy array or raw samples, of which no parser makes anything."""
    if upload.is_bare or (head := upload.head()).startswith(numpy_files.SIGNATURE):
        return True
    if Path(upload.name).suffix.lower() not in raw.EXTENSIONS:
        return False
    return not (archives.is_compressed(head) or _signed(upload, head))


def _with_settings(reading: Reading, heads: list[bytes]) -> Contents:
    """Samples in one file, and what they mean in others."""
    are_settings = [is_json(head) or texas_instruments.is_config(head) for head in heads]
    samples, settings = (
        [upload for upload, kind in zip(reading.uploads, are_settings, strict=True) if kind == own]
        for own in (False, True)
    )
    if len(samples) == 1 and any(map(infineon.is_config, heads)):
        return infineon.read(reading, samples[0], settings)
    if len(samples) != 1 or len(settings) != 1:
        raise InputError(
            "expected one file, a SigMF metadata file with its data file, a DCA1000 capture with "
            "its .cfg file, or Infineon's radar.npy with its config.json"
        )
    if not is_json(settings[0].head()):
        if reading.layout.format:  # the layout has the last word
            return raw.read(replace(reading, uploads=samples), reading.layout.format)
        return texas_instruments.read(reading, samples[0], settings[0])
    from . import sigmf_files

    return sigmf_files.read_pair(reading, settings[0], samples[0])


def may_state_frames(reading: Reading) -> bool:
    """Only a sensor's own recording does. Others are spared a reading, which for text is slow."""
    heads = [upload.head() for upload in reading.uploads]
    if len(heads) == 1:
        return heads[0].startswith(HDF5)
    return any(infineon.is_config(head) or texas_instruments.is_config(head) for head in heads)


def _is_hdf5(path: Path) -> bool:
    """Its signature follows a user block of 0, 512, 1024, ... bytes."""
    with path.open("rb") as file:
        for offset in (0, *(512 << n for n in range(path.stat().st_size.bit_length() - 9))):
            file.seek(offset)
            if file.read(len(HDF5)) == HDF5:
                return True
    return False


def _archived(reading: Reading, *, zipped: bool) -> Contents:
    archive = archives.Archive(reading)
    if description := iq_tar.description(archive):
        return iq_tar.read(archive, description)
    if zipped and not any(name.endswith(".sigmf-meta") for name in archive.names):
        return numpy_files.read_npz(reading)
    from . import sigmf_files

    return sigmf_files.read_archive(reading, archive)


def _late(module: str, **options: bool) -> Reader:
    """The heavier libraries load on first use, so that the command and the API start quickly."""

    def read(reading: Reading) -> Contents:
        contents: Contents = import_module(f".{module}", __package__).read(reading, **options)
        return contents

    return read


def _refuse_cdf_5(_: Reading) -> Contents:
    raise InputError("this is netCDF's CDF-5 format; convert it with `nccopy -k nc4`")


def _signed(upload: Upload, head: bytes) -> Reader | None:
    """The reader that a file's signature calls for."""
    if head.startswith(numpy_files.SIGNATURE):
        return numpy_files.read_npy
    if (zipped := head.startswith((b"PK\3\4", b"PK\5\6"))) or archives.is_tar(head):
        return partial(_archived, zipped=zipped)
    if _is_hdf5(upload.path):
        return _late("hdf5", matlab=head.startswith(b"MATLAB"))
    if head[124:128] in (b"\0\1IM", b"\1\0MI") or head.startswith(b"MATLAB 5.0"):
        return _late("matlab", version_4=False)
    if wav.is_wav(head):
        return wav.read
    if head.startswith(wv.SIGNATURE):
        return wv.read
    if gnu_radio.has_a_header(head):
        return gnu_radio.read
    if head.startswith((b"BLUEEEEI", b"BLUEIEEE")):
        return _late("blue")
    if head.startswith(b"TDSm"):
        return _late("tdms")
    if head.startswith(b"CDF\5"):
        return _refuse_cdf_5
    if head.startswith((b"CDF\1", b"CDF\2")):
        return _late("netcdf")
    return None


def _unsigned(reading: Reading, head: bytes) -> Contents:
    from . import matlab

    suffix = Path(reading.uploads[0].name).suffix.lower()
    if sample_format := reading.layout.format or raw.EXTENSIONS.get(suffix):
        return raw.read(reading, sample_format)
    if suffix == ".sigmf-data":
        raise InputError(
            "this is SigMF data; send its .sigmf-meta file with it, under the same field"
        )
    if suffix == ".iqw":
        raise InputError(
            "an .iqw file does not say how its I and Q are arranged. Send the layout "
            '{"format": "cf32_le", "iq_order": "blocks"} for all of I and then all of Q, or '
            '"iq_order": "iq" if they alternate'
        )
    if matlab.looks_like_v4(head):
        return matlab.read(reading, version_4=True)
    if text.looks_like_text(head):
        if touchstone.is_touchstone(suffix, text.decode(head)):
            return touchstone.read(reading)
        return json_text.read_arrays(reading) if is_json(head) else csv_reader.read(reading)
    raise InputError(
        "expected NumPy, MATLAB, HDF5, netCDF, SigMF, WAV, BLUE, TDMS, iq-tar, wv, "
        "Touchstone, CSV or JSON, and found no signature of theirs. "
        'For raw samples send a layout such as {"format": "cf32_le", "pri_samples": 1000}'
    )
