"""CSV of I,Q columns or of complex numbers such as 1+2i."""

import re

import numpy as np

from estimator_core.numerics.arrays import Array

from ..errors import InputError
from . import csv_table, text
from .csv_table import Table
from .variables import Contents, Reading, imaginary_names

_INDEX_COLUMN = re.compile(
    r"(|#|n|k|t|no\.?|idx|index|sample|time|unnamed.*)([\W_].*)?", re.IGNORECASE
)


def _check_marks(table: Table, decimal: str | None) -> None:
    """Refuse a file in which a dot or comma could be read in two ways."""
    advice = 'Send the layout {"decimal": ","} or {"decimal": "."}'
    cells = [(number, cell) for number, row in table.rows for cell in row]
    found = {mark: [entry for entry in cells if mark in entry[1]] for mark in ".,"}
    for mark, other in (".,", ",."):
        if found[mark] and (decimal == other or (found[other] and mark == ",")):
            number, cell = found[mark][0]
            raise InputError(f"line {number}: {cell!r} mixes decimal marks, or groups its digits")
        grouping = re.compile(rf"[+-]?[1-9]\d{{0,2}}\{mark}\d{{3}}")
        doubtful = mark == "," or table.delimiter == ";"
        if (
            found[mark]
            and doubtful
            and not decimal
            and all(grouping.fullmatch(c) for _, c in found[mark])
        ):
            number, cell = found[mark][0]
            raise InputError(
                f"line {number}: the {mark!r} in {cell!r} may mark decimals or thousands. {advice}"
            )
    if table.delimiter == "," and not decimal and not table.header and len(table.rows[0][1]) == 2:
        whole = re.compile(r"[+-]?\d+,\d+(e[+-]?\d+)?([+-]\d+)?[ij]?", re.IGNORECASE)
        if all(whole.fullmatch(",".join(row)) for _, row in table.rows):
            number, row = table.rows[0]
            raise InputError(
                f"line {number}: {','.join(row)!r} may be I,Q or one decimal number. {advice}"
            )


def _values(table: Table) -> Array:
    rows = []
    for number, cells in table.rows:
        if not all(cells):
            raise InputError(f"line {number}: a cell is empty")
        rows.append([complex(re.sub(r"[iI]$", "j", cell.replace(",", "."))) for cell in cells])
    written_complex = any(cell[-1] in "ijIJ" for _, cells in table.rows for cell in cells)
    return np.array(rows) if written_complex else np.array(rows).real


def _counts(column: Array) -> bool:
    return bool(np.all(np.diff(column.real) > 0))


def _named_columns(values: Array, header: list[str]) -> Array:
    """The signals under a header that names no I and Q pair, without any index column."""
    kept = [
        column
        for column, name in enumerate(header)
        if not (len(header) > 1 and _INDEX_COLUMN.fullmatch(name) and _counts(values[:, column]))
    ]
    if np.isrealobj(values) and len(kept) == 1 and imaginary_names(header[kept[0]]):
        raise InputError(
            f"the column {header[kept[0]]!r} has no imaginary partner. If the samples are real, "
            'send the layout {"axes": ["sample"]}'
        )
    if len(kept) == 1 or (kept and np.iscomplexobj(values)):
        return values[:, kept]
    raise InputError(
        f"the columns {header[:8]} do not say which are I and Q. Name them I and Q, or send a "
        'layout such as {"axes": ["sample", "iq"]}'
    )


def _unnamed_columns(values: Array) -> Array:
    if np.iscomplexobj(values) or not 1 < values.shape[1] < len(values):
        return values
    if values.shape[1] > 2 or (len(values) > 3 and _counts(values[:, 0])):
        raise InputError(
            f"{values.shape[1]} unnamed columns may be an index, I and Q, or real signals. Add "
            'a header such as n,I,Q, or send a layout such as {"axes": ["sample", "iq"]}'
        )
    joined: Array = values[:, 0] + 1j * values[:, 1]
    return joined


def read(reading: Reading) -> Contents:
    layout, contents = reading.layout, Contents("CSV")
    content = text.decode(text.read_bytes(reading.uploads[0], reading.limits, "text"))
    if content.startswith("# Created by Octave"):
        raise InputError("this is Octave's text format; save with `save -v7` instead")
    table = csv_table.parse(content, layout.decimal)
    _check_marks(table, layout.decimal)
    values = _values(table)
    if table.paired and "iq" not in (layout.axes or ()):
        values = values[:, ::2] + 1j * values[:, 1::2]
    elif layout.axes is None:
        values = _named_columns(values, table.header) if table.header else _unnamed_columns(values)
    if unused := [name for name in table.ignored if not _INDEX_COLUMN.fullmatch(name)]:
        contents.warnings.append(f"The CSV columns {unused[:8]} are not I or Q, and were not read.")
    contents.add_array("table", values)
    return contents
