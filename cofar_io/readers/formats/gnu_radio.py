"""What GNU Radio's File Meta Sink writes: runs of samples, each after a header of its own."""

import io
import struct
from contextlib import suppress
from typing import Any

import numpy as np

from estimator_core.numerics.arrays import Array

from ...errors import InputError
from ..common import missing, raw, tuning, units
from ..common.raw import SampleFormat, Span
from ..common.variables import Contents, Reading

_SYMBOL, _PAIR, _TUPLE, _DICTIONARY = 2, 7, 12, 9
_CONSTANTS = {0: True, 1: False, 6: None}
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
_COMPONENTS = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i8", 4: "<i8", 5: "<f4", 6: "<f8"}
_HEADER_BYTES, _MOST_HEADERS = 4096, 1 << 20


def has_a_header(head: bytes) -> bool:
    return head[1:4] == b"\7\2\0" and b"\4strt" in head[:256] and b"\7rx_rate" in head[:256]


def _value(file: io.BytesIO) -> Any:
    """One serialised PMT. A dictionary is a chain of pairs, which ends in None."""
    (tag,) = file.read(1)
    if tag in _NUMBERS:
        return struct.unpack(_NUMBERS[tag], file.read(struct.calcsize(_NUMBERS[tag])))[0]
    if tag == _SYMBOL:
        return file.read(int.from_bytes(file.read(2))).decode(errors="replace")
    if tag in (_PAIR, _DICTIONARY, _TUPLE):
        return [_value(file) for _ in range(int.from_bytes(file.read(4)) if tag == _TUPLE else 2)]
    return _CONSTANTS[tag]


def _dictionary(file: io.BytesIO) -> dict[str, Any]:
    found, chain = {}, _value(file)
    while chain:
        (name, value), chain = chain
        found[name] = value
    return found


def _runs(reading: Reading) -> tuple[list[dict[str, Any]], list[Span]]:
    headers, spans, size, place = (
        list[dict[str, Any]](),
        list[Span](),
        reading.path.stat().st_size,
        0,
    )
    with reading.path.open("rb") as file:
        while place < size:
            file.seek(place)
            if not has_a_header(head := file.read(_HEADER_BYTES)) or len(headers) == _MOST_HEADERS:
                raise InputError(
                    f"expected a GNU Radio header at byte {place}; the file is corrupt"
                )
            header = _dictionary(text := io.BytesIO(head))
            # The user's own tags may be of any type.
            with suppress(KeyError, ValueError, TypeError):
                header |= _dictionary(text) if header["strt"] > text.tell() else {}
            start = place + max(header["strt"], 1)
            file.seek(start)
            # A flow graph that was killed leaves its last length at zero.
            unfinished = not header["bytes"] and not has_a_header(file.read(256))
            place = max(size, start) if unfinished else start + header["bytes"]
            if place > start:
                headers.append(header)
                spans.append((start, place))
    return headers, spans


def _true_starts(contents: Contents, times: Array, starts: Array, rate: float) -> list[int]:
    """Where each run belongs, from times in whole and fractional seconds.

    Only an rx_time tag brings a new time. On any other tag the sink repeats the last one, and
    when a segment is full it adds that segment's length to it.
    """
    steps = np.diff(times, axis=0).sum(1) * rate
    lengths = np.diff(starts)
    tagged = (np.abs(steps) >= 0.5) & (np.abs(steps - lengths[:-1]) >= 0.5)
    true, anchor = [0], 0
    for run in range(1, len(times)):
        place = following = true[-1] + int(lengths[run - 1])
        if tagged[run - 1]:
            place = true[anchor] + round((times[run] - times[anchor]).sum() * rate)
            # Until the first tag the sink says 0, though the radio's clock is far on.
            if not times[anchor].any() and place - following > starts[-1]:
                place = following
                contents.warnings.append(
                    f"The GNU Radio file states no time before sample {starts[run]:,}, so the "
                    'samples were joined there. If pulses slip, skip those by "offset_samples".'
                )
            anchor = run
        true.append(place)
    return true


def read(reading: Reading) -> Contents:
    headers, spans = _runs(reading)
    if len({(h["type"], h["cplx"], h["rx_rate"]) for h in headers}) != 1:
        raise InputError("expected samples of one type and rate under all the GNU Radio headers")
    first = headers[0]
    samples = SampleFormat(np.dtype(_COMPONENTS[first["type"]]), first["cplx"])
    if first["size"] != samples.frame_bytes and first["size"] % samples.frame_bytes:
        raise InputError(
            f"the GNU Radio header says {samples} samples, but items of {first['size']} bytes"
        )
    starts = np.cumsum([0, *((stop - start) // samples.frame_bytes for start, stop in spans)])
    stored, times = starts[:-1].tolist(), np.array([h["rx_time"] for h in headers], float)
    contents = Contents("GNU Radio", stated=units.among(first))
    rate = first["rx_rate"] * (first["size"] // samples.frame_bytes)
    true = _true_starts(contents, times, starts, rate)
    contents.variables = [missing.with_gaps(samples.variable(reading.path, spans), stored, true)]
    tuning.note_carriers(contents, stored, [header.get("rx_freq") for header in headers])
    return raw.as_the_layout_says(reading, contents, samples, spans)
