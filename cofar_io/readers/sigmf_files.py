"""SigMF pairs and archives. Paths named in metadata or archives are never opened."""

import hashlib
import shutil
import tarfile
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

from sigmf import SigMFFile

from ..errors import InputError
from . import json_text
from .raw import SampleFormat
from .variables import MAX_VARIABLES, Contents, Reading, Upload

META, DATA = ".sigmf-meta", ".sigmf-data"

Member = tuple[str, int, Callable[[], IO[bytes] | None]]


def _whole(value: Any, name: str, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, int | float) or value % 1 or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}")
    return int(value)


def _capture_spans(recording: Any, frame_bytes: int, size: int) -> list[tuple[int, int]]:
    captures = recording.get_captures() or [{}]
    origin = _whole(recording.get_global_field("core:offset", 0), "core:offset")
    starts = [_whole(c.get("core:sample_start", 0), "core:sample_start") for c in captures]
    if starts[0] >= origin:  # indices count from the start of a recording split over files
        starts = [start - origin for start in starts]
    end = size - _whole(recording.get_global_field("core:trailing_bytes", 0), "core:trailing_bytes")
    spans, skipped = [], 0
    for capture, start, following in zip(captures, starts, [*starts[1:], None], strict=True):
        skipped += _whole(capture.get("core:header_bytes", 0), "core:header_bytes")
        stop = end if following is None else skipped + following * frame_bytes
        spans.append((skipped + start * frame_bytes, stop))
        if not spans[-1][0] < stop <= end:
            raise InputError(
                f"the capture at sample {start} is out of order or beyond the data's {size} bytes"
            )
    return spans


def read_pair(reading: Reading, meta: Path, data: Path) -> Contents:
    document = json_text.read(Upload(meta, META), reading.limits, "metadata")
    if not isinstance(document, dict) or "core:datatype" not in document.get("global", {}):
        raise InputError('expected SigMF metadata, with "core:datatype" under "global"')
    recording = SigMFFile(metadata={"captures": [], "annotations": []} | document)
    if expected := recording.get_global_field("core:sha512"):
        with data.open("rb") as file:
            if hashlib.file_digest(file, "sha512").hexdigest() != expected.lower():
                raise InputError("the data do not match core:sha512; the file is cut or corrupt")
    channels = _whole(recording.get_global_field("core:num_channels", 1), "core:num_channels", 1)
    samples = SampleFormat(recording.get_global_field("core:datatype"), channels)
    spans = _capture_spans(recording, samples.frame_bytes, data.stat().st_size)

    layout, contents = reading.layout, Contents(f"SigMF {samples.name}")
    lengths = {(stop - start) // samples.frame_bytes for start, stop in spans}
    if len(spans) > 1 and not (layout.captures or layout.shape or layout.pri_samples):
        if len(lengths) == 1:
            raise InputError(
                f"the file holds {len(spans)} captures of {min(lengths)} samples, which may be "
                'pulses or one stream. Send the layout {"captures": "pulses"} or '
                '{"captures": "stream"}'
            )
        contents.warnings.append(
            f"{len(spans)} SigMF captures of unequal length were joined into one stream; "
            "there may be gaps in time between them."
        )
    if layout.captures == "pulses" and len(lengths) > 1:
        raise InputError(f"captures must be equally long to be pulses; got {sorted(lengths)[:8]}")
    contents.variables = [samples.variable(data, spans, as_pulses=layout.captures == "pulses")]
    rate = recording.get_global_field("core:sample_rate")
    contents.sample_rate_hz = None if rate is None else float(rate)
    tuned = [capture.get("core:frequency") for capture in recording.get_captures()]
    if tuned and isinstance(tuned[0], int | float) and all(hz == tuned[0] for hz in tuned):
        contents.carrier_hz = float(tuned[0]) or None  # 0 marks a recording at baseband
    return contents


def _members(reading: Reading) -> Iterator[Member]:
    """The regular files of a tar or zip archive."""
    with reading.path.open("rb") as file:
        zipped = file.read(2) == b"PK" and zipfile.is_zipfile(file)
    if zipped:
        with zipfile.ZipFile(reading.path) as bundle:
            yield from (
                (i.filename, i.file_size, partial(bundle.open, i)) for i in bundle.infolist()
            )
    else:
        with tarfile.open(reading.path) as archive:
            for member in archive:
                name = member.name if member.isreg() else ""
                yield name, member.size, partial(archive.extractfile, member)


def read_archive(reading: Reading) -> Contents:
    folder, wanted = Path(tempfile.mkdtemp(dir=reading.scratch)), reading.layout.variable
    names: dict[str, list[str]] = {META: [], DATA: []}
    total = 0
    for count, (name, size, open_member) in enumerate(_members(reading)):
        total += size
        reading.check_size(total)
        if count > MAX_VARIABLES:
            raise InputError(f"expected at most {MAX_VARIABLES} files in an archive")
        stem, suffix = Path(name).stem, Path(name).suffix
        # macOS adds a "._" twin of every file that it archives.
        if suffix in names and not stem.startswith("._") and wanted in (None, stem, "samples"):
            names[suffix].append(stem)
            with (
                open_member() or tempfile.TemporaryFile() as source,
                (folder / suffix).open("wb") as target,
            ):
                shutil.copyfileobj(source, target)
    if len(names[META]) != 1 or names[META] != names[DATA]:
        raise InputError(
            f"expected one recording, as regular {META} and {DATA} files; found metadata for "
            f'{names[META]} and data for {names[DATA]}. Choose with the layout {{"variable": NAME}}'
        )
    contents = read_pair(reading, folder / META, folder / DATA)
    contents.variables = [replace(contents.variables[0], aliases=(names[META][0],))]
    return contents
