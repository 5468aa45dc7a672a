"""A result as named arrays and plain values, the form in which it is stored and sent."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .result import Iteration, ModelScore, Result, WarmStart

FORMAT_VERSION = 1

# Fields that are zero outside the active range bins, and are stored without those zeros.
CUT_TO_ACTIVE = ("ccir", "prior_variance", "posterior_variance")
_TABLES: dict[str, type[Iteration | ModelScore]] = {"trace": Iteration, "model_scores": ModelScore}
_STORED = tuple(field.name for field in dataclasses.fields(Result))
FIELD_NAMES = (*_STORED, "range_m", "doppler_frequencies", "active_bins")
_WHOLE_NUMBERS = ("iteration", "active", "cg_steps", "group_length")


def to_arrays(result: Result) -> dict[str, Any]:
    """Every field as an array that needs no pickle, with range cut to the active bins.

    Tables become record arrays with NaN for a missing value. Fields that are None are left out.
    """
    active = result.active_bins
    arrays: dict[str, Any] = {"format_version": np.array(FORMAT_VERSION)}
    for name in FIELD_NAMES:
        value = getattr(result, name)
        if name in _TABLES:
            arrays[name] = _record_array(value, _TABLES[name])
        elif name in CUT_TO_ACTIVE and len(active) < len(result.delays):
            arrays[name] = value.take(active, axis=-1)
        elif value is not None:
            arrays[name] = np.asarray(value, dtype=str if name == "warnings" else None)
    return arrays


def _record_array(rows: Sequence[Any], row_type: type) -> Any:
    names = [field.name for field in dataclasses.fields(row_type)]
    dtype = [(name, "U8" if name == "method" else float) for name in names]
    cells = ([getattr(row, name) for name in names] for row in rows)
    return np.array([tuple(np.nan if c is None else c for c in row) for row in cells], dtype)


def table_rows(table: Any) -> list[dict[str, Any]]:
    """A record array from `to_arrays` as plain rows again."""

    def plain(name: str, value: Any) -> Any:
        if isinstance(value, float) and np.isnan(value):
            return None
        return int(value) if name in _WHOLE_NUMBERS else value

    names = table.dtype.names
    return [{n: plain(n, v) for n, v in zip(names, row, strict=True)} for row in table.tolist()]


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


def from_arrays(arrays: Mapping[str, Any]) -> Result:
    """The `Result` in `to_arrays`' mapping, or in a downloaded npz opened with `numpy.load`."""
    check_version(arrays)
    values: dict[str, Any] = {}
    for name in _STORED:
        if name not in arrays:
            continue
        value = whole_field(arrays, name)
        if name in _TABLES:
            values[name] = tuple(_TABLES[name](**row) for row in table_rows(value))
        elif name == "warnings":
            values[name] = tuple(value.tolist())
        else:
            values[name] = value.item() if value.ndim == 0 else value
    return Result(**values)


def warm_start_arrays(earlier: Result | WarmStart) -> dict[str, Any]:
    return {f.name: np.asarray(getattr(earlier, f.name)) for f in dataclasses.fields(WarmStart)}


def warm_start_from(arrays: Mapping[str, Any]) -> WarmStart:
    """What a later estimate needs of a stored result, without touching its CCIR."""
    return WarmStart(
        whole_field(arrays, "prior_variance"),
        arrays["receiver_noise_variance"],
        arrays["delays"],
        arrays["method"].item(),
        int(arrays["group_length"]),
    )
