"""SigMF pairs and archives. Nothing is opened but the files given, and members of the archive."""

import hashlib
import math
from dataclasses import replace
from datetime import UTC, datetime
from itertools import accumulate, pairwise
from pathlib import Path
from statistics import median
from typing import Any

from sigmf import SigMFFile

from ...errors import InputError
from ..common import missing, text, tuning
from ..common.archives import Archive
from ..common.raw import SampleFormat
from ..common.variables import Contents, Reading, Upload, Variable
from . import json_text

META, DATA = ".sigmf-meta", ".sigmf-data"

_MOST_HASHED_BYTES = 1 << 28  # of a file from which only some pulses are wanted
Place = tuple[Path, int, int]  # a file, and the start and size of the data in it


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


def _check_hash(expected: str, data: Place) -> None:
    digest, (path, start, size) = hashlib.sha512(), data
    with path.open("rb") as file:
        file.seek(start)
        for done in range(0, size, 1 << 20):
            digest.update(file.read(min(size - done, 1 << 20)))
    if digest.hexdigest() != expected.lower():
        raise InputError("the data do not match core:sha512; the file is cut or corrupt")


def _document(reading: Reading, content: bytes) -> dict[str, Any]:
    document = json_text.parse(content, reading.limits, "metadata")
    if not isinstance(document, dict) or "core:datatype" not in document.get("global", {}):
        raise InputError('expected SigMF metadata, with "core:datatype" under "global"')
    return document


def read_pair(reading: Reading, meta: Upload, data: Upload) -> Contents:
    document = _document(reading, text.read_bytes(meta, reading.limits, "metadata"))
    return _recording(reading, document, (data.path, 0, data.size))


def _in_time(variable: Variable, captures: list[dict[str, Any]]) -> Variable:
    stored = [int(capture.get("core:sample_start", 0)) for capture in captures]
    true, lead = [], 0  # a capture with no index of its own follows the one before it
    for start, capture in zip(stored, captures, strict=True):
        lead = _whole(capture.get("core:global_index", start + lead), "core:global_index") - start
        true.append(start + lead)
    return missing.with_gaps(variable, [start - stored[0] for start in stored], true)


def _seconds(capture: dict[str, Any]) -> tuple[datetime, float] | None:
    """When a capture began, and the last digit that says so."""
    written = str(capture.get("core:datetime"))
    try:
        moment = datetime.fromisoformat(written)
    except ValueError:
        return None
    digits = len(written.partition(".")[2].rstrip("Zz"))
    return moment.replace(tzinfo=moment.tzinfo or UTC), 10.0 ** -min(digits, 6)


def _time_jump(
    captures: list[dict[str, Any]], starts: list[int], rate: float | None, *, pulses: bool
) -> list[str]:
    """Dates are too coarse to place samples by, but they show where a stream is not one."""
    dated = [(s, *d) for s, c in zip(starts, captures, strict=False) if (d := _seconds(c))]
    steps = [
        (after[0], after[0] - before[0], (after[1] - before[1]).total_seconds())
        for before, after in pairwise(dated)
    ]
    # Writers leave out the zeros at the end of a date, so the finest one shows their precision.
    digit = min((digit for *_, digit in dated), default=1)
    if pulses and steps:  # they lie apart, and must only do so evenly
        rate = 1 / (median(seconds / count for _, count, seconds in steps) or math.inf)
    if not rate:
        return []
    for start, count, seconds in steps:
        jump = seconds - count / rate
        if abs(jump) > 2 * digit + (count / 2 if pulses else 1) / abs(rate):
            return [
                f"The SigMF captures jump by {jump:.3g} s at sample {start:,}, and were joined as "
                "they stand. Keep the samples on one side of it."
            ]
    return []


def _recording(reading: Reading, document: dict[str, Any], data: Place) -> Contents:
    recording, (path, origin, size) = (
        SigMFFile(metadata={"captures": [], "annotations": []} | document),
        data,
    )
    expected = recording.get_global_field("core:sha512")
    if expected and (size <= _MOST_HASHED_BYTES or not reading.layout.pulses):
        _check_hash(expected, data)
    channels = _whole(recording.get_global_field("core:num_channels", 1), "core:num_channels", 1)
    samples = SampleFormat.named(name := recording.get_global_field("core:datatype"), channels)
    spans = [
        (origin + start, origin + stop)
        for start, stop in _capture_spans(recording, samples.frame_bytes, size)
    ]
    indices = [capture.get("core:global_index") for capture in recording.get_captures()]
    timed = len(spans) > 1 and any(index is not None for index in indices)
    layout, contents = reading.layout, Contents(f"SigMF {name}")
    lengths = {(stop - start) // samples.frame_bytes for start, stop in spans}
    if len(spans) > 1 and not (layout.captures or layout.shape or layout.pri_samples):
        if len(lengths) == 1:
            raise InputError(
                f"the file holds {len(spans)} captures of {min(lengths)} samples, which may be "
                'pulses or one stream. Send the layout {"captures": "pulses"} or '
                '{"captures": "stream"}'
            )
        if not timed:
            contents.warnings.append(
                f"{len(spans)} SigMF captures of unequal length were joined into one stream; "
                "there may be gaps in time between them. "
                "If so, keep the samples of one capture."
            )
    if layout.captures == "pulses" and len(lengths) > 1:
        raise InputError(f"captures must be equally long to be pulses; got {sorted(lengths)[:8]}")
    pulses = len(spans) if layout.captures == "pulses" else None
    variable = samples.variable(path, spans, pulses=pulses)
    if timed and not pulses:
        variable = _in_time(variable, recording.get_captures())
    if channels == 2 and not (samples.is_complex or layout.axes):
        contents.warnings.append(
            "The two real SigMF channels were taken for two receivers. If they are I and Q, send "
            'the layout {"axes": ["sample", "iq"]}; if not, {"axes": ["sample", "receiver"]}.'
        )
    contents.variables = [variable]
    rate = recording.get_global_field("core:sample_rate")
    contents.sample_rate_hz = None if rate is None else float(rate)
    captures = recording.get_captures() or [{}]
    starts = [0, *accumulate((stop - start) // samples.frame_bytes for start, stop in spans[:-1])]
    tuning.note_carriers(contents, starts, [capture.get("core:frequency") for capture in captures])
    if not timed:
        apart = bool(pulses or layout.shape) or lengths == {layout.pri_samples}
        contents.warnings += _time_jump(captures, starts, contents.sample_rate_hz, pulses=apart)
    skipped = spans[0][0] - origin - captures[0].get("core:header_bytes", 0)
    contents.note_unread(skipped, size - skipped)
    return contents


def read_archive(reading: Reading, archive: Archive) -> Contents:
    wanted = reading.layout.variable
    found = [
        n for n in archive.names if n.endswith(META) and wanted in (None, Path(n).stem, "samples")
    ]
    if len(found) == 1:
        document = _document(reading, archive.text(found[0]))
        folder, slash, own = found[0].rpartition("/")
        names = (document["global"].get("core:dataset"), own.removesuffix(META) + DATA)
        for name in (f"{folder}{slash}{name}" for name in names if name):
            if name in archive.names:
                contents = _recording(reading, document, archive.place(name))
                contents.variables = [replace(contents.variables[0], aliases=(Path(own).stem,))]
                return contents
    stems = [[Path(n).stem for n in archive.names if n.endswith(end)][:20] for end in (META, DATA)]
    raise InputError(
        f"expected one recording, as regular {META} and {DATA} files; found metadata for "
        f'{stems[0]} and data for {stems[1]}. Choose with the layout {{"variable": NAME}}'
    )
