"""Rohde & Schwarz waveform files: tags in braces, one of which holds 16-bit I and Q."""

import re

import numpy as np

from ...errors import InputError
from ..common import raw
from ..common.raw import SampleFormat
from ..common.variables import MAX_VARIABLES, Contents, Reading

SIGNATURE = b"{TYPE:"
# A tag of bytes gives its length, which counts the "#" before them.
_TAG = re.compile(rb"\s*\{([A-Z][A-Z0-9_ ]*)(?:-(\d{1,15}): ?#|:([^}]*))")
_LONGEST_TAG = 1 << 16


def read(reading: Reading) -> Contents:
    size, place = reading.uploads[0].size, 0
    texts, spans = dict[bytes, bytes](), dict[bytes, raw.Span]()
    with reading.path.open("rb") as file:
        for _ in range(MAX_VARIABLES):
            file.seek(place)
            if not (tag := _TAG.match(file.read(_LONGEST_TAG))):
                break
            place += tag.end()
            if tag[2]:
                spans[tag[1]] = place, (place := place + max(int(tag[2]) - 1, 0))
            else:
                texts[tag[1]] = tag[3].strip()
            place += 1
    if b"WAVEFORM" not in spans:
        raise InputError("expected a WAVEFORM tag; the wv file is encrypted, cut short or corrupt")
    samples, (start, stop) = SampleFormat(np.dtype("<i2"), is_complex=True), spans[b"WAVEFORM"]
    contents = Contents("wv", [samples.variable(reading.path, [(start, stop)])])
    contents.note_unread(size - place, stop - start)
    if rate := float(texts.get(b"CLOCK", 0)):
        contents.stated["sample_rate_hz"] = rate
    if (segments := int(texts.get(b"MWV_SEGMENT_COUNT", 1))) > 1:
        contents.warnings.append(
            f"The wv file's {segments} segments were joined. Keep one by the layout's \"samples\"."
        )
    return raw.as_the_layout_says(reading, contents, samples, [(start, stop)])
