"""HDF5, MATLAB v7.3, netCDF-4 and Digital RF. Nothing outside the file is ever followed."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import hdf5plugin  # noqa: F401  (it registers zstd, blosc and other filters)
import numpy as np

from estimator_core.numerics.arrays import Array

from ..common import missing, units
from ..common.variables import MAX_VARIABLES, Box, Contents, Reading, Variable
from . import netcdf
from .matlab import NUMERIC
from .sensors import acconeer

_DEEPEST_GROUP = 32
_ATTRIBUTES = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _attributes(item: Any) -> dict[str, Any]:
    return {
        name: item.attrs[name] for name in item.attrs if name in _ATTRIBUTES or units.is_known(name)
    }


def _unreadable(dataset: Any) -> str | None:
    if dataset.external or dataset.is_virtual:
        return "stored in another file, never followed"
    if (kind := _text(dataset.attrs.get("MATLAB_class", "double"))) not in (*NUMERIC, "cell"):
        return kind
    if _text(dataset.attrs.get("NAME", "")).startswith("This is a netCDF dimension"):
        return "a dimension"
    return "empty" if dataset.shape is None or "MATLAB_empty" in dataset.attrs else None


def _described(variable: Variable, dataset: Any) -> Variable:
    dimensions = [
        scales[0].name.rpartition("/")[2] if len(scales) else "" for scales in dataset.dims
    ]
    defined = dataset.id.get_create_plist().fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED
    fill = dataset.fillvalue if defined and any(np.asarray(dataset.fillvalue).tobytes()) else None
    if dataset.dtype.itemsize == 1:  # every value of a byte may be data
        fill = None
    variable = netcdf.described(variable, _attributes(dataset), dimensions, fill)
    return replace(variable, auxiliary=dataset.is_scale or dataset.name == "/rf_data_index")


def _digital_rf(variable: Variable, dataset: Any, reading: Reading) -> Variable:
    rate = float(dataset.attrs["sample_rate_numerator"] / dataset.attrs["sample_rate_denominator"])
    variable = replace(variable, axes=("sample", "receiver"), stated={"sample_rate_hz": rate})
    if not isinstance(dataset.parent.get("rf_data_index", getlink=True), h5py.HardLink):
        return variable
    if _unreadable(index := dataset.parent["rf_data_index"]):
        return variable
    reading.check_size(index.nbytes)
    true, stored = index[()].T.tolist()
    return missing.with_gaps(variable, stored, [start - true[0] for start in true])


class _Walk:
    def __init__(self, reading: Reading, *, matlab: bool) -> None:
        self._reading, self._matlab, self._visited = reading, matlab, set[Any]()
        self.contents = Contents("MATLAB v7.3" if matlab else "HDF5")

    def _load(self, reference: Any, reverse: bool, box: Box) -> Array:
        with h5py.File(self._reading.path, "r", locking=False) as file:
            dataset = file[reference]
            whole = (*box, *[slice(None)] * (dataset.ndim - len(box)))
            return np.asarray(dataset[whole[::-1]]).T if reverse else np.asarray(dataset[whole])

    def group(self, group: Any, prefix: str, depth: int) -> None:
        self._visited.add(group.id)
        self.contents.stated = units.among(_attributes(group)) | self.contents.stated
        for key in group:
            if key.startswith("#"):  # MATLAB's own bookkeeping
                continue
            if isinstance(group.get(key, getlink=True), h5py.HardLink):
                self._item(group[key], prefix + key, depth, "OCTAVE_NEW_FORMAT" in group.attrs)
            else:
                self.contents.skipped[prefix + key] = "a link, never followed"

    def _item(self, item: Any, name: str, depth: int, octave: bool = False) -> None:
        if not isinstance(item, h5py.Dataset):
            if "MATLAB_sparse" in item.attrs or "MATLAB_object_decode" in item.attrs:
                self.contents.skipped[name] = "sparse or an object"
            elif (
                isinstance(item, h5py.Group)
                and item.id not in self._visited
                and depth < _DEEPEST_GROUP
            ):
                self.group(item, f"{name}.", depth + 1)
        elif reason := _unreadable(item):
            self.contents.skipped[name] = reason
        elif h5py.check_ref_dtype(item.dtype) is h5py.Reference:
            self._elements(item, name, depth)
        else:
            # MATLAB and Octave write column-major arrays with their axes reversed.
            reverse = self._matlab or octave or "MATLAB_class" in item.attrs
            shape, load = (
                item.shape[::-1] if reverse else item.shape,
                partial(self._load, item.ref, reverse),
            )
            if self.contents.add(name, shape, item.dtype, load, in_parts=True) and not reverse:
                variable = _described(self.contents.variables[-1], item)
                if "sample_rate_numerator" in item.attrs and item.ndim == 2:
                    variable = _digital_rf(variable, item, self._reading)
                self.contents.variables[-1] = variable

    def _elements(self, references: Any, name: str, depth: int) -> None:
        """Of a cell, or of one field of an array of structs. References stay inside the file."""
        if (
            references.size > MAX_VARIABLES
            or references.id in self._visited
            or depth >= _DEEPEST_GROUP
        ):
            self.contents.skipped[name] = "too large or too deep a cell"
            return
        self._visited.add(references.id)
        owner, dot, field = name.rpartition(".")
        is_cell = "MATLAB_class" in references.attrs or not dot
        for index, reference in enumerate(np.ravel(references[()]), 1):
            if reference:
                own = f"{name}{{{index}}}" if is_cell else f"{owner}({index}).{field}"
                self._item(references.file[reference], own, depth + 1)


def read(reading: Reading, *, matlab: bool) -> Contents:
    walk = _Walk(reading, matlab=matlab)
    with h5py.File(reading.path, "r", locking=False) as file:
        walk.group(file, "", 0)
        layout = reading.layout
        wanted = layout.variable or ("a dataset" if layout.axes or layout.shape else None)
        return acconeer.described(walk.contents, wanted, partial(_text_at, file, walk.contents))


def _text_at(file: Any, contents: Contents, name: str) -> str | None:
    """Only of a dataset that the walk has met, so that no link is followed."""
    if not contents.skipped.get(name, "").startswith(("pickled", "not numbers")):
        return None
    dataset = file.get(name.replace(".", "/"))
    return _text(dataset[()]) if dataset is not None and dataset.shape == () else None


def read_plain(reading: Reading) -> dict[str, Callable[[], Array]]:
    """Loaders of the top group's datasets as they stand, text included."""

    def load(name: str) -> Array:
        with h5py.File(reading.path, "r", locking=False) as file:
            dataset = file[name]
            text = h5py.check_string_dtype(dataset.dtype)
            return np.asarray((dataset.asstr() if text else dataset)[()], str if text else None)

    with h5py.File(reading.path, "r", locking=False) as file:
        own = (name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink))
        datasets = {name: file[name] for name in own if isinstance(file[name], h5py.Dataset)}
        reading.check_size(sum(dataset.nbytes for dataset in datasets.values()))
        return {
            name: partial(load, name)
            for name, dataset in datasets.items()
            if not (dataset.external or dataset.is_virtual)
        }
