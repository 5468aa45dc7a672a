"""Rohde & Schwarz iq-tar: an XML description beside interleaved samples."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np

from ...errors import InputError, LimitError
from ..common import missing
from ..common.archives import Archive
from ..common.layout import Parts
from ..common.raw import SampleFormat
from ..common.variables import Box, Contents

_TYPES = ("int8", "int16", "int32", "float32", "float64")
_MOST_DESCRIPTIONS = 8  # that are looked at; an analyser writes one
_MOST_XML_BYTES = 1 << 22  # with its preview, a description has some 30 KB


def description(archive: Archive) -> str | None:
    """The name of the member that describes the samples, if this is an iq-tar."""
    names = [name for name in archive.names if name.lower().endswith(".xml")][:_MOST_DESCRIPTIONS]
    return next((name for name in names if b"<RS_IQ_TAR_FileFormat" in archive.head(name)), None)


def read(archive: Archive, description: str) -> Contents:
    if (size := archive.size(description)) > _MOST_XML_BYTES:
        raise LimitError(
            f"the iq-tar's description has {size:,} bytes; expected at most {_MOST_XML_BYTES:,}"
        )
    text = archive.text(description)
    if b"<!ENTITY" in text:
        raise InputError("expected an iq-tar description without XML entities")
    root = ElementTree.fromstring(text)

    def field(name: str, default: str = "") -> str:
        return (root.findtext(name) or default).strip()

    form, kind, name = field("Format"), field("DataType"), field("DataFilename")
    member = next((m for m in archive.names if m.rpartition("/")[2] == name), None)
    if form not in ("complex", "real", "polar") or kind not in _TYPES or member is None:
        raise InputError(
            f"expected an iq-tar's samples in the archive; it names {name!r}, {form!r} and {kind!r}"
        )
    samples = SampleFormat(
        np.dtype(kind).newbyteorder("<"), form != "real", int(field("NumberOfChannels", "1"))
    )
    path, start, size = archive.place(member)
    if (promised := int(field("Samples")) * samples.frame_bytes) > size:
        raise InputError(
            f"the file is cut short: it promises {promised} bytes of samples and has {size}"
        )
    stored = variable = samples.variable(path, [(start, start + promised)])
    if form == "polar":

        def load(box: Box) -> Parts:
            magnitude, phase = stored.load(box)
            return magnitude * np.cos(phase), magnitude * np.sin(phase)

        variable = replace(stored, load=load)
    variable = missing.unpacked(variable, {"scale_factor": float(field("ScalingFactor", "1"))})
    stated = {"sample_rate_hz": field("Clock", "0"), "carrier_hz": field(".//CenterFrequency", "0")}
    contents = Contents(
        "iq-tar", [variable], stated={key: float(hz) for key, hz in stated.items() if float(hz)}
    )
    contents.note_unread(size - promised, promised)
    return contents
