"""A result as variables with named dimensions and units, for netCDF and for xarray."""

from collections.abc import Mapping
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from estimator_core.fields import COLUMNS, FIELDS, Field
from estimator_core.numerics.arrays import Array

# netCDF has no complex type. Its libraries take a last dimension of this name for the two parts.
_PARTS = "complex"
COORDINATES = {"delay": "delays", "doppler": "doppler_frequencies"}


class Labelled(NamedTuple):
    dimensions: tuple[str, ...]
    values: Array
    attributes: dict[str, str]


def _attributes(field: Field) -> dict[str, str]:
    return {"long_name": field.description} | ({"units": field.units} if field.units else {})


def labelled(arrays: Mapping[str, Any]) -> dict[str, Labelled]:
    """Each field; for a table, each column as TABLE_COLUMN; and the axes' own coordinates."""
    variables = {}
    for name, value in arrays.items():
        if name in COLUMNS:
            for key, column in COLUMNS[name].items():
                variables[f"{name}_{key}"] = Labelled(
                    (f"{name}_row",), value[key], _attributes(column)
                )
        elif name in FIELDS:
            axes = FIELDS[name].axes
            variables[name] = Labelled(
                axes[len(axes) - value.ndim :], value, _attributes(FIELDS[name])
            )
        else:
            variables[name] = Labelled(tuple(f"{name}_{i}" for i in range(value.ndim)), value, {})
    return variables | {
        axis: variables[name] for axis, name in COORDINATES.items() if name in variables
    }


def save(target: BinaryIO, arrays: Mapping[str, Any]) -> None:
    import h5netcdf
    import h5py

    with h5netcdf.File(target, "w") as file:
        for name, (dimensions, values, attributes) in labelled(arrays).items():
            if values.dtype.kind == "c":
                dimensions = (*dimensions, _PARTS)
                values = np.ascontiguousarray(values)[..., None].view(values.real.dtype)
            for dimension, size in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.dimensions[dimension] = size
            dtype = {"U": h5py.string_dtype(), "b": np.int8}.get(values.dtype.kind, values.dtype)
            variable = file.create_variable(name, dimensions, dtype)
            if values.size:
                variable[...] = values.astype(dtype, copy=False)
            variable.attrs.update(attributes)
