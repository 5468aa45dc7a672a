"""JSON, within limits on size and depth."""

import json
import re
from typing import Any

import numpy as np
import orjson

from ...errors import InputError, MalformedError, check_limit
from ...limits import Limits
from ..common import text
from ..common.variables import Contents, Reading, Upload

_STRINGS = re.compile(rb'"(?:[^"\\]++|\\.?)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def _depth(data: bytes) -> int:
    brackets = np.frombuffer(_STRINGS.sub(b"", data).translate(None, _NOT_BRACKETS), np.uint8)
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    return int(np.cumsum(steps, dtype=np.int32).max(initial=0))


def parse(data: bytes, limits: Limits, field: str) -> Any:
    if not data.isascii() or 0 in data[:4]:
        data = text.decode(data).encode()
    check_limit(
        field, "levels of JSON nesting", _depth(data), limits.max_json_depth, "max_json_depth"
    )
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError:
        pass
    try:  # this parser lets NaN through, to be refused by the name of its field
        return json.loads(data)
    except ValueError as error:
        raise MalformedError(f"{field}: expected JSON; {error}") from error


def read(upload: Upload, limits: Limits, field: str) -> Any:
    return parse(text.read_bytes(upload, limits, field), limits, field)


def read_arrays(reading: Reading) -> Contents:
    """Nested lists of numbers, alone or in objects such as {"real": ..., "imag": ...}."""
    contents = Contents("JSON")

    def collect(name: str, value: Any) -> None:
        if isinstance(value, dict):
            for key, member in value.items():
                collect(f"{name}.{key}" if name else key, member)
            return
        try:
            array = np.array(value)
        except ValueError as error:
            raise InputError(f"the rows of {name or 'the array'!r} differ in length") from error
        if array.ndim and array.dtype.kind not in "iuf" and name.lower().endswith(("imag", "real")):
            raise InputError(f"{name!r} must hold numbers only")
        if array.dtype.hasobject:
            contents.skipped[name or "array"] = "not numbers"
        else:
            contents.add_array(name or "array", array)

    document = read(reading.uploads[0], reading.limits, "text")
    if isinstance(document, dict) and {"global", "captures"} <= set(document):
        raise InputError(
            "this is SigMF metadata; send its .sigmf-data file with it, under the same field"
        )
    collect("", document)
    return contents
