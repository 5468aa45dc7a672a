"""Rohde & Schwarz iq-tar: an XML description beside interleaved samples."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np

from ...errors import InputError
from ..common import missing
from ..common.archives import Archive
from ..common.layout import Parts
from ..common.raw import SampleFormat
from ..common.variables import Box, Contents

_TYPES = ("int8", "int16", "int32", "float32", "float64")


def description(archive: Archive) -> bytes | None:
    texts = (archive.text(name) for name in archive.names if name.lower().endswith(".xml"))
    return next((text for text in texts if b"<RS_IQ_TAR_FileFormat" in text), None)


def read(archive: Archive, text: bytes) -> Contents:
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
    return Contents(
        "iq-tar", [variable], stated={key: float(hz) for key, hz in stated.items() if float(hz)}
    )
