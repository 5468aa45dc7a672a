"""A result in any of the formats that the writers give, as `to_arrays` would have stored it."""

import dataclasses
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, get_args

import numpy as np

from estimator_core import Result, WarmStart, from_arrays
from estimator_core.fields import (
    COLUMNS,
    CUT_TO_ACTIVE,
    FIELDS,
    check_version,
    record_array,
    table_rows,
    warm_start_from,
)
from estimator_core.numerics.checks import numeric_array
from estimator_core.result import JOINT_METHODS, Method

from ..errors import InputError, as_input_errors
from .common.variables import Reading
from .formats import detection, json_text

Stored = dict[str, Any]  # tables may still be dictionaries of columns, or lists of rows


def _from_npz(reading: Reading, names: list[str]) -> Stored:
    with zipfile.ZipFile(reading.path) as archive:
        reading.check_size(sum(member.file_size for member in archive.infolist()))
    with np.load(reading.path) as stored:
        return {name: stored[name] for name in names if name in stored}


def _from_json(reading: Reading, names: list[str]) -> Stored:
    def joined(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        array = np.array(value["real"], complex)
        array.imag = value["imag"]
        return array

    document = json_text.read(reading.uploads[0], reading.limits, "text")
    return {name: joined(document[name]) for name in names if document.get(name) is not None}


def _from_matlab(reading: Reading, names: list[str]) -> Stored:
    from scipy import io

    from .formats.matlab import claimed_bytes

    def plain(value: Any) -> Any:
        if value.dtype.names:
            return {key: np.ravel(plain(value[key].item())) for key in value.dtype.names}
        if value.dtype.hasobject:
            return ["".join(cell.ravel()) for cell in value.ravel()]
        return value

    reading.check_size(claimed_bytes(reading))
    loaded = io.loadmat(reading.path, appendmat=False, variable_names=names)
    return {name: plain(loaded[name]) for name in names if name in loaded}


def _from_netcdf(reading: Reading, names: list[str]) -> Stored:
    from .formats import hdf5

    variables, found = hdf5.read_plain(reading), Stored()
    for name in names:
        keys = {key: f"{name}_{key}" for key in COLUMNS.get(name, ())}
        if keys and set(keys.values()) <= set(variables):
            found[name] = {key: variables[column]() for key, column in keys.items()}
        elif name in variables:
            value = variables[name]()
            is_complex = name in FIELDS and FIELDS[name].element is complex
            found[name] = (
                np.ascontiguousarray(value, float).view(complex)[..., 0] if is_complex else value
            )
    return found


def _axes(name: str, stored: Stored) -> tuple[str, ...]:
    joint = name == "hyperparameters" and np.asarray(stored["method"]).item() in JOINT_METHODS
    return FIELDS[name].axes[-1:] if joint else FIELDS[name].axes


def _restored(name: str, stored: Stored) -> Any:
    """A field in its declared type and axes, which JSON and MATLAB do not keep."""
    value, field = stored[name], FIELDS[name]
    if isinstance(value, dict):
        value = [dict(zip(value, row, strict=True)) for row in zip(*value.values(), strict=True)]
    if field.is_table:
        return record_array(
            name, table_rows(name, value) if isinstance(value, np.ndarray) else value
        )
    array: Any = np.asarray(value, field.element)
    count = len(_axes(name, stored))
    if count < 2:
        return array.reshape((-1,) * count)
    return np.ascontiguousarray(array.reshape(array.shape + (1,) * (count - array.ndim)))


def _check_axes(arrays: Mapping[str, Any]) -> None:
    sizes = {"active": len(arrays.get("active_bins", ()))}
    for name, value in arrays.items():
        if name not in FIELDS or FIELDS[name].is_table:
            continue
        cut = name in CUT_TO_ACTIVE and value.shape[-1] == sizes["active"]
        for axis, size in zip(_axes(name, dict(arrays)), value.shape, strict=True):
            if not (cut and axis == "delay") and sizes.setdefault(axis, size) != size:
                raise InputError(f"expected an unchanged result; the shape of {name} does not fit")
    groups = -(-sizes["delay"] // max(int(arrays["group_length"]), 1))
    outside = np.any(arrays.get("active_bins", 0) >= sizes["delay"])
    if outside or sizes.get("group", groups) != groups:
        raise InputError("expected every range bin; this result was cut to its active ones")


def _arrays(reading: Reading, target: type) -> dict[str, Any]:
    fields = dataclasses.fields(target)
    names = [*(field.name for field in fields), "active_bins"]
    head = reading.uploads[0].head()
    if head.startswith(b"PK"):
        read = _from_npz
    elif head.startswith(detection.HDF5):
        read = _from_netcdf
    elif head.startswith(b"MATLAB 5.0"):
        read = _from_matlab
    elif detection.is_json(head):
        read = _from_json
    else:
        raise InputError("expected a result as npz, mat, JSON or netCDF")
    stored = read(reading, [*names, "format_version"])
    version = np.asarray(stored.pop("format_version", 1), int).reshape(())
    with as_input_errors():
        check_version({"format_version": version})
    needed = [field.name for field in fields if field.default is dataclasses.MISSING]
    if missing := [name for name in needed if name not in stored]:
        listed = ", ".join(missing[:6]) + ", ..." * (len(missing) > 6)
        raise InputError(f"expected a whole result; it lacks {listed}")
    arrays = {name: _restored(name, stored) for name in stored}
    _check_axes(arrays)
    return arrays | {"format_version": version}


@contextmanager
def _named(field: str) -> Iterator[None]:
    try:
        with detection.refusing_corruption():
            yield
    except InputError as error:
        raise type(error)(f"{field}: {error}") from error


def read_result(reading: Reading) -> Result:
    with _named(reading.uploads[0].name):
        return from_arrays(_arrays(reading, Result))


def read_warm_start(reading: Reading) -> WarmStart:
    with _named("warm_start"):
        earlier = warm_start_from(_arrays(reading, WarmStart))
    with as_input_errors("warm_start."):
        for name, value in vars(earlier).items():
            if isinstance(value, np.ndarray) and value.size:
                numeric_array(name, value, real=value.dtype.kind != "c")
    known = earlier.method in get_args(Method) and 1 <= earlier.group_length < 1 << 40
    if not known or min(earlier.prior_variance.min(), earlier.receiver_noise_variance.min()) < 0:
        raise InputError("warm_start: expected an unchanged result; its fields do not fit together")
    return earlier
