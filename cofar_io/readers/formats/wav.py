"""WAV and RF64, as SDR programs and sound cards write them.

SciPy's reader can neither map 24-bit samples nor open a recording whose header was never finished.
"""

import re
import struct
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from ...errors import InputError
from ..common import raw
from ..common.raw import SampleFormat, Span
from ..common.variables import MAX_VARIABLES, Contents, Reading, Variable

_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_UNKNOWN_SIZE = 0xFFFFFFFF
_CARRIER_AT = 32  # in an auxi chunk, after its two times
_IMPROPER = 0.3  # |E z²| / E |z|², which is near 0 for I and Q and near 1 for two microphones


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def _chunks(file: BinaryIO, size: int, order: str, warnings: list[str]) -> dict[bytes, Span]:
    found, place = dict[bytes, Span](), 12
    for _ in range(MAX_VARIABLES):
        if place + 8 > size:
            break
        file.seek(place)
        name, length = struct.unpack(f"{order}4sI", file.read(8))
        place += 8
        if name == b"data" and b"data" not in found:
            if length == _UNKNOWN_SIZE and b"ds64" in found:
                file.seek(found[b"ds64"][0] + 8)
                (length,) = struct.unpack("<Q", file.read(8))
            # A recorder that was stopped, or that passed 4 GiB, leaves a wrong length.
            if length in (0, _UNKNOWN_SIZE) or (b"ds64" not in found and size > 1 << 32):
                length = size - place
            elif length > size - place:
                warnings.append(
                    f"The WAV file is cut short: it holds {size - place:,} of "
                    f"{length:,} bytes of samples."
                )
                length = size - place
            file.seek(place + length + length % 2)
            if len(after := file.read(8)) == 8 and not re.fullmatch(rb"[ -~]{4}", after[:4]):
                warnings.append(
                    f"The WAV file's header ends its samples {size - place - length:,} "
                    "bytes before the file ends, and no chunk follows. Those were not read."
                )
        found.setdefault(name, (place, place + length))
        place += length + length % 2
    if not {b"fmt ", b"data"} <= set(found):
        raise InputError("expected a WAV file's fmt and data chunks; it is cut short or corrupt")
    return found


def _sample_format(chunk: bytes, order: str) -> tuple[SampleFormat, int]:
    kind, channels, rate, _, frame = struct.unpack_from(f"{order}2H2IH", chunk)
    if kind == _EXTENSIBLE:
        (kind,) = struct.unpack_from(f"{order}I", chunk, 24)
    width = frame // channels
    if (kind, width) not in [(_FLOAT, 4), (_FLOAT, 8), *((_INTEGER, w) for w in (1, 2, 3, 4, 8))]:
        raise InputError(
            f"expected integer or float WAV samples; got encoding {kind:#x} of {width} byte(s)"
        )
    letter = "f" if kind == _FLOAT else "u" if width == 1 else "i"
    return SampleFormat(
        np.dtype(f"{order}{letter}{width + (width == 3)}"), False, channels, width == 3
    ), rate


def _as_i_and_q(variable: Variable) -> tuple[Variable, list[str]]:
    pairs = variable.load((slice(0, 1 << 16),))[0].astype(float)
    values = np.nan_to_num(pairs - pairs.mean(0)).view(complex)
    doubt = (
        "The WAV file's two channels were taken for I and Q, though they do not look it. For two "
        'receivers, send the layout {"axes": ["sample", "receiver"]}.'
    )
    improper = abs(np.sum(values**2)) > _IMPROPER * np.sum(abs(values) ** 2)
    return replace(variable, axes=("sample", "iq")), [doubt] * bool(improper)


def read(reading: Reading) -> Contents:
    contents = Contents("WAV")
    with reading.path.open("rb") as file:
        order = ">" if file.read(4) == b"RIFX" else "<"
        chunks = _chunks(file, reading.path.stat().st_size, order, contents.warnings)

        def content(name: bytes) -> bytes:
            start, stop = chunks.get(name, (0, 0))
            file.seek(start)
            return file.read(min(stop - start, 64))

        (samples, rate), extra = _sample_format(content(b"fmt "), order), content(b"auxi")
    start, stop = chunks[b"data"]
    spans = [(start, stop - (stop - start) % samples.frame_bytes)]
    variable = samples.variable(reading.path, spans)
    if samples.channels == 2:
        variable, doubts = _as_i_and_q(variable)
        contents.warnings += [] if extra or reading.layout.axes or reading.layout.format else doubts
    contents.variables, contents.stated = [variable], {"sample_rate_hz": rate} if rate else {}
    is_xml = extra.lstrip(b"\xff\xfe").startswith((b"<?", b"<\0?"))  # SDR Console's
    if not is_xml and (carrier := int.from_bytes(extra[_CARRIER_AT : _CARRIER_AT + 4], "little")):
        contents.stated["carrier_hz"] = carrier
    return raw.as_the_layout_says(reading, contents, samples, spans)
