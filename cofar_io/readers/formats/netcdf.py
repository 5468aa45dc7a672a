"""Classic netCDF, and the conventions that netCDF-4 shares with it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from estimator_core.numerics.arrays import Array

from ..common import missing, units
from ..common.layout import Axis
from ..common.variables import Box, Contents, Reading, Variable

# What netCDF leaves where nothing was written. Bytes have none, since every value may be data.
_DEFAULT_FILLS = {
    "i2": -32767,
    "i4": -2147483647,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}
_COMPLEX_DIMENSION = re.compile(
    r"(.*_|n)?(complex|cplx|iq|i_q|ri|reim|re_im|real_imag)(_.*)?", re.IGNORECASE
)


def described(
    variable: Variable, attributes: Mapping[str, Any], dimensions: Sequence[str], fill: Any
) -> Variable:
    """With what its attributes and its dimensions' names say."""
    variable = replace(missing.unpacked(variable, attributes, fill), stated=units.among(attributes))
    for place, name in enumerate(dimensions[:-1]):
        pair = (
            variable.is_real and variable.shape[place] == 2 and _COMPLEX_DIMENSION.fullmatch(name)
        )
        if pair and len(dimensions) <= 4:
            axes: list[Axis] = ["receiver", "pulse", "sample"]
            axes = axes[1 - len(dimensions) :]
            return replace(variable, axes=(*axes[:place], "iq", *axes[place:]))
    return variable


def _attributes(item: Any) -> dict[str, Any]:
    return {
        name: value
        for name, value in vars(item).items()
        if name != "data" and isinstance(value, bytes | np.generic | np.ndarray)
    }


def read(reading: Reading) -> Contents:
    # The file is mapped, and closes cleanly only when no view of it is left.
    def load(name: str, box: Box) -> Array:
        with netcdf_file(reading.path) as file:
            return np.array(file.variables[name].data[box])

    contents = Contents("netCDF")
    with netcdf_file(reading.path) as file:
        contents.stated = units.among(_attributes(file))
        listed = [
            (name, v.shape, v.data.dtype, v.dimensions, _attributes(v))
            for name, v in file.variables.items()
        ]
    for name, shape, dtype, dimensions, attributes in listed:
        if contents.add(name, shape, dtype, partial(load, name), in_parts=True):
            fill = _DEFAULT_FILLS.get(dtype.str[1:])
            variable = described(
                contents.variables[-1], attributes, dimensions, fill and dtype.type(fill)
            )
            contents.variables[-1] = replace(variable, auxiliary=dimensions == (name,))
    return contents
