"""WAV and RF64, as SDR programs and sound cards write them.

SciPy's reader can neither map 24-bit samples nor open a recording whose header was never finished.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import BinaryIO

import numpy as np

from ...errors import InputError, LimitError
from ..common import raw, text
from ..common.raw import SampleFormat, Span
from ..common.variables import Contents, Reading, Variable

_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_UNKNOWN_SIZE = 0xFFFFFFFF
_CARRIER_AT = 32  # in an auxi chunk, after its two times
_IMPROPER = 0.3  # |E z²| / E |z|², which is near 0 for I and Q and near 1 for two microphones
_MOST_CHUNKS = 1 << 20  # six hours from a KiwiSDR, and a second's work
_LONGEST_NOTE = 1 << 16  # a chunk of more bytes than this, and than the samples, may be samples
_NAME = re.compile(rb"[ -~]{4}")

Chunks = dict[bytes, list[Span]]


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def _length_of_samples(
    file: BinaryIO, length: int, size: int, found: Chunks, warnings: list[str]
) -> int:
    """Of the data chunk that begins here, whatever its header says."""
    place = file.tell()
    if length == _UNKNOWN_SIZE and b"ds64" in found:
        file.seek(found[b"ds64"][0][0] + 8)
        (length,) = struct.unpack("<Q", file.read(8))
    # A recorder that was stopped, or that passed 4 GiB, leaves a wrong length.
    unfinished = length in (0, _UNKNOWN_SIZE) or (b"ds64" not in found and size > 1 << 32)
    if unfinished and b"data" not in found and b"kiwi" not in found:
        return size - place
    if length > size - place:
        warnings.append(
            f"The WAV file is cut short: it holds {size - place:,} of {length:,} bytes of "
            "samples. Copy it again if the rest matters."
        )
    return min(length, size - place)


def _chunks(file: BinaryIO, size: int, order: str, contents: Contents) -> Chunks:
    found, place = Chunks(), 12
    for count in range(_MOST_CHUNKS + 1):
        file.seek(place)
        if len(header := file.read(8)) < 8 or (b"data" in found and not _NAME.match(header)):
            break
        if count == _MOST_CHUNKS:
            raise LimitError(f"expected at most {_MOST_CHUNKS:,} chunks in a WAV file")
        name, length = struct.unpack(f"{order}4sI", header)
        if name == b"data":
            length = _length_of_samples(file, length, size, found, contents.warnings)
        elif b"data" in found and place + 8 + length > size + 1:
            break  # samples that happen to spell a name
        found.setdefault(name, []).append((place + 8, place + 8 + length))
        place += 8 + length + length % 2
    if not {b"fmt ", b"data"} <= set(found):
        raise InputError("expected a WAV file's fmt and data chunks; it is cut short or corrupt")
    sizes = {name: sum(stop - start for start, stop in spans) for name, spans in found.items()}
    read = sizes.pop(b"data")
    bulky = [n for name, n in sizes.items() if name == b"RIFF" or n > max(read, _LONGEST_NOTE)]
    contents.note_unread(max(size - place, 0) + sum(bulky), read)
    return found


def _sample_format(chunk: bytes, order: str) -> tuple[SampleFormat, int]:
    kind, channels, rate, _, frame = struct.unpack_from(f"{order}2H2IH", chunk)
    if kind == _EXTENSIBLE:
        (kind,) = struct.unpack_from(f"{order}I", chunk, 24)
    width = frame // channels
    if (kind, width) not in [(_FLOAT, 4), (_FLOAT, 8), *((_INTEGER, w) for w in range(1, 9))]:
        raise InputError(
            f"expected integer or float WAV samples; got encoding {kind:#x} of {width} byte(s)"
        )
    letter = "f" if kind == _FLOAT else "u" if width == 1 else "i"
    whole = 1 << (width - 1).bit_length()
    return SampleFormat(np.dtype(f"{order}{letter}{whole}"), False, channels, whole - width), rate


def _look_like_i_and_q(variable: Variable) -> bool:
    """Whether the channels do, two by two."""
    channels = variable.load((slice(0, 1 << 16),))[0].astype(float)
    pairs = np.nan_to_num(channels - channels.mean(0)).view(complex)
    return bool(np.all(abs(np.sum(pairs**2, 0)) <= _IMPROPER * np.sum(abs(pairs) ** 2, 0)))


def _doubts(variable: Variable, channels: int) -> list[str]:
    if channels == 2 and not _look_like_i_and_q(variable):
        return [
            "The WAV file's two channels were taken for I and Q, though they do not look it. For "
            'two receivers, send the layout {"axes": ["sample", "receiver"]}.'
        ]
    if channels > 2 and channels % 2 == 0 and _look_like_i_and_q(variable):
        return [
            f"The WAV file's {channels} channels were taken for real receivers. If they are I and "
            f'Q of {channels // 2} tuners, send the layout {{"shape": [-1, {channels // 2}, 2], '
            '"axes": ["sample", "receiver", "iq"]}; if not, {"axes": ["sample", "receiver"]}.'
        ]
    return []


def _carrier_hz(auxi: bytes) -> float:
    if (xml := text.decode(auxi)).lstrip().startswith(("<?xml", "<SDR")):  # SDR Console's
        stated = re.search(r'RadioCenterFreq="(\d{1,15}(?:\.\d*)?)"', xml)
        return float(stated[1]) if stated else 0
    return int.from_bytes(auxi[_CARRIER_AT : _CARRIER_AT + 4], "little")


def _lost_blocks(stamps: list[bytes], lengths: list[int], rate: int) -> list[str]:
    """A KiwiSDR gives each block its GPS time. The first two may be from an earlier recording."""
    blocks = [
        (whole + 1e-9 * part, count)
        for stamp, count in zip(stamps[2:], lengths[2:], strict=False)
        for whole, part in [struct.unpack_from("<2I", stamp.ljust(10, b"\0"), 2)]
    ]
    for block, ((began, count), (following, _)) in enumerate(pairwise(blocks), 3):
        if began and following and abs((following - began) * rate - count) > count / 2:
            return [
                f"The WAV file's GPS time jumps at sample {sum(lengths[:block]):,}, and the blocks "
                "were joined as they stand. Keep the samples on one side of it."
            ]
    return []


def read(reading: Reading) -> Contents:
    contents, layout = Contents("WAV"), reading.layout
    with reading.path.open("rb") as file:
        order = ">" if file.read(4) == b"RIFX" else "<"
        chunks = _chunks(file, reading.path.stat().st_size, order, contents)

        def held_by(name: bytes) -> Iterator[bytes]:
            for start, stop in chunks.get(name, []):
                file.seek(start)
                yield file.read(min(stop - start, _LONGEST_NOTE))

        samples, rate = _sample_format(next(held_by(b"fmt ")), order)
        auxi, stamps = next(held_by(b"auxi"), b""), list(held_by(b"kiwi"))
    frame = samples.frame_bytes
    whole = [(start, stop - (stop - start) % frame) for start, stop in chunks[b"data"]]
    spans = [span for span in whole if span[0] < span[1]] or whole
    contents.warnings += _lost_blocks(stamps, [(b - a) // frame for a, b in whole], rate)
    variable = samples.variable(reading.path, spans)
    if not (layout.axes or layout.format):
        if not (auxi or stamps):  # which only a radio writes
            contents.warnings += _doubts(variable, samples.channels)
        elif samples.channels > 2 and samples.channels % 2 == 0:
            tuners = replace(samples, is_complex=True, channels=samples.channels // 2)
            variable = tuners.variable(reading.path, spans)
    contents.variables = [
        replace(variable, axes=("sample", "iq")) if samples.channels == 2 else variable
    ]
    stated = {"sample_rate_hz": rate, "carrier_hz": _carrier_hz(auxi)}
    contents.stated = {name: hz for name, hz in stated.items() if hz}
    return raw.as_the_layout_says(reading, contents, samples, spans)
