"""A stored result as JSON, npz, mat or netCDF, whole or in part."""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Literal, cast

import numpy as np
import orjson
from scipy.io import savemat

from estimator_core.fields import (
    CUT_TO_ACTIVE,
    FIELD_NAMES,
    FIELDS,
    check_version,
    table_rows,
    whole_field,
)

from ..errors import InputError
from ..spelling import Spelling
from . import netcdf, npz

Format = Literal["json", "npz", "mat", "nc"]

MEDIA_TYPES = {
    "json": "application/json",
    "npz": "application/x-npz",
    "mat": "application/x-matlab-data",
    "nc": "application/x-netcdf",
}

_ALONG_RANGE = [
    name for name, field in FIELDS.items() if "delay" in field.axes and name not in CUT_TO_ACTIVE
]
_LARGEST_BYTES = {"json": 1 << 30, "mat": (1 << 31) - 4096}  # of any one array


@dataclass(frozen=True)
class Selection:
    format: Format
    fields: tuple[str, ...] | None = None
    active_only: bool = False
    spelling: Spelling | None = None  # of the options that warnings name
    raw: bool = False  # the samples of the one field, in no format


def format_of(path: Path) -> Format:
    return cast(Format, path.suffix.removeprefix("."))


def field_list(text: str | None) -> tuple[str, ...] | None:
    if text is None:
        return None
    names = tuple(name.strip() for name in text.split(","))
    if not set(names) <= set(FIELD_NAMES):
        raise InputError(f"fields: expected some of {', '.join(FIELD_NAMES)}")
    return names


def raw_field(names: tuple[str, ...] | None) -> str:
    """The one array of numbers that the raw format holds."""
    if not names or len(names) > 1 or not FIELDS[names[0]].axes or FIELDS[names[0]].element is str:
        raise InputError("fields: expected one array of numbers, such as ccir, for the raw format")
    return names[0]


def raw_samples(stored: Mapping[str, Any], selection: Selection) -> Any:
    """Little-endian, with the last axis fastest. None if the result has no such field."""
    value = _select(stored, selection)[raw_field(selection.fields)]
    return None if value is None else np.ascontiguousarray(value, value.dtype.newbyteorder("<"))


def _select(stored: Mapping[str, Any], selection: Selection) -> dict[str, Any]:
    check_version(stored)
    if "delays" not in stored:  # a filter, a waveform or a bound
        return {name: stored[name] for name in stored}
    names = dict.fromkeys(("format_version", *(selection.fields or FIELD_NAMES)))
    if not selection.active_only:
        return {name: whole_field(stored, name) if name in stored else None for name in names}
    active = stored["active_bins"]
    chosen = {name: stored.get(name) for name in (*names, "delays", "active_bins")}
    for name in _ALONG_RANGE:
        if (value := chosen.get(name)) is not None:
            chosen[name] = value[..., active]
    return chosen


def _for_json(name: str, value: Any) -> Any:
    if value is None:
        return None
    if value.dtype.names:
        return table_rows(name, value)
    if value.dtype.kind == "c":
        return {"real": _for_json(name, value.real), "imag": _for_json(name, value.imag)}
    plain = value.ndim == 0 or value.dtype.kind == "U" or not value.size
    return value.tolist() if plain else np.ascontiguousarray(value)


def _for_matlab(value: Any) -> Any:
    if value.dtype.names:
        return {name: _for_matlab(value[name]) for name in value.dtype.names}
    if value.dtype.kind == "U":
        return value.astype(object) if value.ndim else value.item()
    # MATLAB rounds all arithmetic on integer types.
    return value.astype(float) if value.dtype.kind in "iu" else value


def write_arrays(arrays: Mapping[str, Any], kind: Format, target: BinaryIO) -> None:
    present = {name: np.asanyarray(value) for name, value in arrays.items() if value is not None}
    for name, value in present.items():
        if value.nbytes > _LARGEST_BYTES.get(kind, value.nbytes):
            raise InputError(
                f"format: {name} is too large for {kind}; expected npz, or fewer fields or bins"
            )
    if kind == "json":
        document = {name: _for_json(name, present.get(name)) for name in arrays}
        target.write(orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY))
    elif kind == "mat":
        savemat(
            target, {name: _for_matlab(value) for name, value in present.items()}, oned_as="row"
        )
    elif kind == "nc":
        netcdf.save(target, present)
    else:
        npz.save(target, present)


def _spelt(stored: Mapping[str, Any], selection: Selection) -> dict[str, Any]:
    chosen = _select(stored, selection)
    for name in ("warnings", "findings"):
        if selection.spelling and chosen.get(name) is not None:
            chosen[name] = np.array([*map(selection.spelling, chosen[name])], str)
    return chosen


def write(stored: Mapping[str, Any], selection: Selection, target: BinaryIO) -> None:
    write_arrays(_spelt(stored, selection), selection.format, target)


def encode(stored: Mapping[str, Any], selection: Selection) -> bytes:
    chosen = _spelt(stored, selection)
    if selection.format == "npz":
        return npz.encode({name: value for name, value in chosen.items() if value is not None})
    write_arrays(chosen, selection.format, buffer := io.BytesIO())
    return buffer.getvalue()
