"""A result as named arrays and plain values, the form in which it is stored and sent."""

import dataclasses
from collections.abc import Mapping, Sequence
from types import NoneType
from typing import Any, Literal, NamedTuple, get_args, get_origin, get_type_hints

import numpy as np

from .result import About, Result, WarmStart

FORMAT_VERSION = 1


class Field(NamedTuple):
    """A stored value. `element` is its elements' type, or for a table its rows' class."""

    description: str
    axes: tuple[str, ...]
    element: type
    units: str | None
    optional: bool

    @property
    def is_table(self) -> bool:
        return dataclasses.is_dataclass(self.element)


def _field(hint: Any) -> Field:
    about: About
    kind, about = get_args(hint)
    if optional := NoneType in get_args(kind):
        kind = get_args(kind)[0]
    if about.axes:
        kind = about.element
    elif get_origin(kind) is tuple:
        kind = get_args(kind)[0]
    elif get_origin(kind) is Literal:
        kind = str
    return Field(about.description, tuple(about.axes.split()), kind, about.units, optional)


def fields_of(described: type) -> dict[str, Field]:
    """Those of a dataclass, then the properties that it describes in the same way."""
    hints = get_type_hints(described, include_extras=True)
    for name, member in vars(described).items():
        if isinstance(member, property):
            hints[name] = get_type_hints(member.fget, include_extras=True)["return"]
    return {name: _field(hint) for name, hint in hints.items() if hasattr(hint, "__metadata__")}


FIELDS = fields_of(Result)
FIELD_NAMES = tuple(FIELDS)
COLUMNS = {name: fields_of(field.element) for name, field in FIELDS.items() if field.is_table}
# Fields that are zero outside the active range bins, and are stored without those zeros.
CUT_TO_ACTIVE = ("ccir", "prior_variance", "posterior_variance")


def to_arrays(result: Result) -> dict[str, Any]:
    """Every field as an array that needs no pickle, with range cut to the active bins.

    Tables become record arrays with NaN for a missing value. Fields that are None are left out.
    """
    active = result.active_bins
    arrays: dict[str, Any] = {"format_version": np.array(FORMAT_VERSION)}
    for name in FIELDS:
        if (value := getattr(result, name)) is None:
            continue
        cut = name in CUT_TO_ACTIVE and len(active) < len(result.delays)
        arrays[name] = value.take(active, axis=-1) if cut else _stored(name, value)
    return arrays


def _stored(name: str, value: Any) -> Any:
    if FIELDS[name].is_table:
        return record_array(name, [vars(row) for row in value])
    return np.asarray(value, dtype=str if FIELDS[name].element is str else None)


def record_array(name: str, rows: Sequence[Mapping[str, Any]]) -> Any:
    """The stored form of the table `name`."""
    columns = COLUMNS[name]

    def width(key: str) -> str:
        return f"U{max([8, *(len(row[key]) for row in rows)])}"

    dtype = [
        (key, width(key) if column.element is str else float) for key, column in columns.items()
    ]
    cells = ([row.get(key) for key in columns] for row in rows)  # an earlier release had fewer
    return np.array([tuple(np.nan if c is None else c for c in row) for row in cells], dtype)


def table_rows(name: str, table: Any) -> list[dict[str, Any]]:
    """A `record_array` as plain rows again."""

    def plain(key: str, value: Any) -> Any:
        missing = isinstance(value, float) and np.isnan(value)
        return None if missing else COLUMNS[name][key].element(value)

    keys = [key for key in table.dtype.names if key in COLUMNS[name]]
    return [{key: plain(key, row[key].item()) for key in keys} for row in table]


def check_version(arrays: Mapping[str, Any]) -> None:
    version = int(arrays["format_version"])
    if version > FORMAT_VERSION:
        raise ValueError(
            f"format_version: this release reads up to {FORMAT_VERSION}; got {version}. Upgrade it"
        )


def whole_field(arrays: Mapping[str, Any], name: str) -> Any:
    """One field over every range bin."""
    value = arrays[name]
    if name not in CUT_TO_ACTIVE or value.shape[-1] == len(delays := arrays["delays"]):
        return value
    whole = np.zeros((*value.shape[:-1], len(delays)), value.dtype)
    whole[..., arrays["active_bins"]] = value
    return whole


def _values(arrays: Mapping[str, Any], target: type) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name in (field.name for field in dataclasses.fields(target) if field.name in arrays):
        value, field = whole_field(arrays, name), FIELDS[name]
        if field.is_table:
            values[name] = tuple(field.element(**row) for row in table_rows(name, value))
        elif not field.axes:
            values[name] = value.item()
        else:
            values[name] = tuple(value.tolist()) if field.element is str else value
    return values


def from_arrays(arrays: Mapping[str, Any]) -> Result:
    """The `Result` in `to_arrays`' mapping, or in a downloaded npz opened with `numpy.load`."""
    check_version(arrays)
    return Result(**_values(arrays, Result))


def warm_start_arrays(earlier: Result | WarmStart) -> dict[str, Any]:
    values = {f.name: getattr(earlier, f.name) for f in dataclasses.fields(WarmStart)}
    return {name: _stored(name, value) for name, value in values.items() if value is not None}


def warm_start_from(arrays: Mapping[str, Any]) -> WarmStart:
    """What a later estimate needs of a stored result, without touching its CCIR."""
    return WarmStart(**_values(arrays, WarmStart))
