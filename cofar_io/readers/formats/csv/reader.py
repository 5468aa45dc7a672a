"""CSV of I,Q columns, of real signals, or of complex numbers such as 1+2i."""

from dataclasses import replace

import numpy as np

from estimator_core.numerics.arrays import Array

from ....errors import InputError
from ...common import text
from ...common.layout import Axis
from ...common.variables import Contents, Reading
from . import columns, exports, numbers
from .cells import INDEX_COLUMN, hertz_per_unit
from .numbers import Numbers


def _of_named_pairs(contents: Contents, found: Numbers, axes: list[Axis]) -> Array:
    table, values, clock = found
    if table.clock:
        columns.note_clock(contents, clock, table.clock[1])
    if unused := [
        name
        for name in table.ignored
        if not (INDEX_COLUMN.fullmatch(name) or (contents.signal and hertz_per_unit(name)))
    ]:
        contents.warnings.append(
            f"The CSV columns {unused[:8]} are not I or Q, and were not read. Name them in pairs, "
            "such as I2,Q2, if they are signals."
        )
    return values if "iq" in axes else values[:, ::2] + 1j * values[:, 1::2]


def _of_other_columns(contents: Contents, found: Numbers, axes: list[Axis]) -> Array:
    values, header = found.values, found.table.header
    in_rows = axes[-1] == "sample" and len(axes) > 1 if axes else len(values) <= values.shape[1]
    if header or not in_rows:
        values, header = columns.without_clocks(contents, values, header)
    elif axes:
        values = columns.without_clocks(contents, values.T, [])[0].T
    if (polar := columns.from_polar(values, header)) is not None:
        return polar
    if not axes:
        had_a_clock = values.shape != found.values.shape
        return (
            columns.named(values, header)
            if header
            else columns.unnamed(values, had_a_clock=had_a_clock)
        )
    if not header and axes[-1] == "iq" and values.shape[1] == 3 and columns.rises(values[:, 0]):
        return values[:, 1:]
    return values


def _of_alternate_rows(contents: Contents, column: Array, content: str) -> Array:
    if len(column) % 2:
        raise InputError(f"expected I and Q in turn, as the settings say; got {len(column)} rows")
    if "sample_rate_hz" in contents.stated and not exports.states_an_iq_rate(content):
        contents.stated["sample_rate_hz"] /= 2
    contents.warnings.append(
        "The CSV's settings describe an IQ waveform, so its rows were taken for I and Q in turn. "
        'If they are real samples, send the layout {"axes": ["sample"]}.'
    )
    return column[::2] + 1j * column[1::2]


def read(reading: Reading) -> Contents:
    layout, axes = reading.layout, reading.layout.axes or []
    content = text.decode(text.read_bytes(reading.uploads[0], reading.limits, "text"))
    if content.startswith("# Created by Octave"):
        raise InputError("this is Octave's text format; save with `save -v7` instead")
    contents = Contents("CSV")
    found = numbers.read(exports.as_a_table(contents, content), layout.decimal)
    contents.stated |= found.table.stated
    values = (_of_named_pairs if found.table.paired else _of_other_columns)(contents, found, axes)
    one_real_column = np.isrealobj(values) and values.shape[1] == 1
    if one_real_column and not axes and exports.alternates_i_and_q(content):
        values = _of_alternate_rows(contents, values, content)
    contents.add_array("table", values)
    if found.table.paired and not axes and exports.has_a_pair_for_each_channel(content):
        contents.variables[:] = [
            replace(v, axes=("sample", "receiver")) for v in contents.variables
        ]
    return contents
