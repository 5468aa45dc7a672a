"""X-Midas BLUE files of type 1000, a stream, and type 2000, a frame for each pulse."""

from typing import Any

import numpy as np
from sigmf.convert import blue
from sigmf.error import SigMFConversionError

from ...errors import InputError
from ..common import raw, units
from ..common.raw import SampleFormat
from ..common.variables import Contents, Reading

_BLOCK = 512  # bytes, to which a file may be padded
_SECONDS = (0, 1)  # as a code of units; many writers leave it at 0, for none


def _stored_type(code: str, representation: str) -> np.dtype[Any]:
    stored: np.dtype[Any] = np.dtype(blue.TYPE_MAP[code])
    return stored.newbyteorder("<" if representation == "EEEI" else ">")


def _number(keyword: dict[str, Any], representation: str) -> Any:
    """The library reads a keyword's value in this machine's byte order, whatever the file's."""
    if keyword["type"] not in "FDILX":
        return None
    value = np.array(keyword["value"], blue.TYPE_MAP[keyword["type"]])
    return value.view(_stored_type(keyword["type"], representation))


def read(reading: Reading) -> Contents:
    try:
        fixed, adjunct = blue.read_hcb(reading.path)
    except SigMFConversionError as error:
        raise InputError(f"expected a BLUE header; {error}") from error
    mode, kind = fixed["format"]
    if (
        fixed["detached"]
        or "xdelta" not in adjunct
        or mode not in "SC"
        or kind == "A"
        or kind not in blue.TYPE_MAP
    ):
        raise InputError(
            "expected scalar or complex BLUE samples of type 1000 or 2000, after their header; "
            f"got {fixed['format']!r} of type "
            f"{fixed['type']}{', detached' * bool(fixed['detached'])}"
        )
    component = _stored_type(kind, fixed["data_rep"])
    samples, start, size = (
        SampleFormat(component, mode == "C"),
        int(fixed["data_start"]),
        int(fixed["data_size"]),
    )
    spans, pulses = [(start, start + size)], None
    if length := adjunct.get("subsize"):
        pulses = size // (length * samples.frame_bytes)
    contents = Contents("BLUE", [samples.variable(reading.path, spans, pulses=pulses)])
    extended = _BLOCK * int(fixed["ext_start"]) + int(fixed["ext_size"])
    contents.note_unread(reading.uploads[0].size - max(start + size, extended) - _BLOCK, size)
    stated = {
        entry["tag"]: _number(entry, fixed["head_rep"])
        for entry in blue.read_extended_header(reading.path, fixed)
    }
    if adjunct["xunits"] in _SECONDS:
        stated["xdelta"] = adjunct["xdelta"]
    else:
        contents.warnings.append(
            f"The BLUE file's samples are not along time, but along its units {adjunct['xunits']}. "
            'If they are along frequency, use signal="frequency".'
        )
    contents.stated = units.among(stated)
    if adjunct.get("yunits") == 1 and adjunct["ydelta"] > 0:
        contents.stated["prf_hz"] = 1 / adjunct["ydelta"]
    return raw.as_the_layout_says(reading, contents, samples, spans)
