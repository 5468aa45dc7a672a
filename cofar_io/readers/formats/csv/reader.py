"""CSV of I,Q columns or of complex numbers such as 1+2i."""

import io
import re

import numpy as np

from estimator_core.numerics.arrays import Array

from ....errors import InputError
from ...common import text
from ...common.pairs import names_a_real_part
from ...common.variables import Contents, Reading
from . import table as tables
from .cells import INDEX_COLUMN, seconds_per_unit, split
from .table import Table

_PROBED_CHARACTERS = 1 << 15  # enough to show the table's form
_PART = r"\s*([+-]?[\d.]+(?:[eE][+-]?\d+)?)\s*"
_CPP_COMPLEX = re.compile(rf"\({_PART},{_PART}\)")
_FEWEST_TICKS = 16  # rows; a shorter column may rise or be evenly spaced by chance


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


def _in_bulk(content: str, decimal: str | None) -> tuple[Table, Array] | None:
    """The form from the first lines, then every column by NumPy; None if anything is odd."""
    start = content[: content.rfind("\n", 0, _PROBED_CHARACTERS) + 1]
    try:
        table = tables.parse(start, decimal)
        _check_marks(table, decimal)
        first = _values(table)
        offset = sum(map(len, start.splitlines(keepends=True)[: table.rows[0][0] - 1]))
        body = content[offset:].encode("ascii")
        seen = "".join(cell for _, cells in table.rows for cell in cells)
        marks = {mark for mark in ".," if mark != table.delimiter and mark.encode() in body}
        if any(mark not in seen for mark in marks) and (table.delimiter != "," or decimal == ","):
            return None  # the first lines did not settle what that mark means
        if "," in marks:
            body = body.replace(b",", b".")
        if np.iscomplexobj(first):
            body = body.translate(bytes.maketrans(b"iI", b"jj"))
        delimiter = None if table.delimiter == " " else table.delimiter
        body = body.replace(f"{table.delimiter}\r\n".encode(), b"\n").replace(
            f"{table.delimiter}\n".encode(), b"\n"
        )
        values = np.loadtxt(io.BytesIO(body), first.dtype, None, delimiter, ndmin=2, quotechar='"')
    except ValueError:
        return None
    if table.paired and values.shape[1] != len(table.paired) + len(table.ignored):
        return None
    own = values[: len(first), table.paired] if table.paired else values[: len(first)]
    return (table, values) if np.array_equal(own, first, equal_nan=True) else None


def _rises(column: Array) -> bool:
    """As a count does, or a time, which may be written with too few digits to differ."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(column.real)
    return bool(
        np.all(steps > 0) or (len(column) >= _FEWEST_TICKS and np.all(steps >= 0) and steps.any())
    )


def _is_even(column: Array) -> bool:
    if not np.isfinite(column).all():
        return False
    steps = np.diff(column.real)
    return len(column) > 2 and bool(np.all(np.abs(steps - steps.mean()) < 0.5 * steps.mean()))


def _note_clock(contents: Contents, column: Array, heading: str) -> None:
    if np.all(np.diff(column.real) > 0) and len(column) > 2 and not _is_even(column):
        contents.warnings.append(
            f"The CSV column {heading!r} rises unevenly, so samples may be missing."
        )
    elif (unit := seconds_per_unit(heading)) and _is_even(column):
        rate = (len(column) - 1) / (unit * float((column[-1] - column[0]).real))
        contents.stated.setdefault("sample_rate_hz", float(f"{rate:.9g}"))


def _without_clocks(
    contents: Contents, values: Array, header: list[str]
) -> tuple[Array, list[str]]:
    clocks = [
        n
        for n, name in enumerate(header)
        if len(header) > 1 and INDEX_COLUMN.fullmatch(name) and _rises(values[:, n])
    ]
    for column in clocks:
        _note_clock(contents, values[:, column], header[column])
    return np.delete(values, clocks, 1), [name for n, name in enumerate(header) if n not in clocks]


def _named_columns(values: Array, header: list[str]) -> Array:
    """The signals under a header that names no I and Q pair."""
    if np.isrealobj(values) and len(header) == 1 and names_a_real_part(header[0]):
        raise InputError(
            f"the column {header[0]!r} has no imaginary partner. If the samples are real, "
            'send the layout {"axes": ["sample"]}'
        )
    if len(header) == 1 or (header and np.iscomplexobj(values)):
        return values
    raise InputError(
        f"the columns {header[:8]} do not say which are I and Q. Name them I and Q, or send a "
        'layout such as {"axes": ["sample", "iq"]}'
    )


def _unnamed_columns(contents: Contents, values: Array) -> Array:
    rows, columns = values.shape
    if np.isrealobj(values) and rows == 2 < columns:
        raise InputError(
            'two unnamed rows may be I and Q, or real signals. Send the layout {"axes": ["iq", '
            '"sample"]} or {"axes": ["pulse", "sample"]}'
        )
    if np.iscomplexobj(values) or not 1 < columns < rows:
        return values
    if columns == 2 and rows >= _FEWEST_TICKS and _is_even(values[:, 0]):
        contents.warnings.append(
            "The CSV's first column rises evenly, so it was taken for time and the "
            "second for real samples."
        )
        return values[:, 1]
    if columns > 2 or (rows > 3 and _rises(values[:, 0])):
        raise InputError(
            f"{columns} unnamed columns may be a time or an index, I and Q, or real signals. Add "
            'a header such as n,I,Q, or send a layout such as {"axes": ["sample", "iq"]}'
        )
    joined: Array = values[:, 0] + 1j * values[:, 1]
    return joined


def _column(content: str, table: Table, place: int) -> Array:
    """One that the table left out; empty unless it is all numbers."""
    lines = content.splitlines()
    try:
        return np.array(
            [
                float(split(lines[n - 1], table.delimiter)[place].replace(",", "."))
                for n, _ in table.rows
            ]
        )
    except (ValueError, IndexError):
        return np.zeros(0)


def read(reading: Reading) -> Contents:
    layout, axes = reading.layout, reading.layout.axes or []
    content = text.decode(text.read_bytes(reading.uploads[0], reading.limits, "text"))
    if content.startswith("# Created by Octave"):
        raise InputError("this is Octave's text format; save with `save -v7` instead")
    if _CPP_COMPLEX.search(content, 0, _PROBED_CHARACTERS):
        content = _CPP_COMPLEX.sub(r"\1+\2j", content).replace("+-", "-").replace("++", "+")
    if bulk := len(content) > _PROBED_CHARACTERS and _in_bulk(content, layout.decimal):
        table, values = bulk
        clock = values[:, table.clock[0]] if table.clock else None
        values = values[:, table.paired] if table.paired else values
    else:
        table = tables.parse(content, layout.decimal)
        _check_marks(table, layout.decimal)
        values = _values(table)
        clock = _column(content, table, table.clock[0]) if table.clock else None
    contents, header = Contents("CSV", stated=dict(table.stated)), table.header
    if table.clock and clock is not None:
        _note_clock(contents, clock, table.clock[1])
    if header and not table.paired:
        values, header = _without_clocks(contents, values, header)
    elif not header and axes[-1:] == ["iq"] and values.shape[1] == 3 and _rises(values[:, 0]):
        values = values[:, 1:]
    if table.paired and "iq" not in axes:
        values = values[:, ::2] + 1j * values[:, 1::2]
    elif not axes:
        values = (
            _named_columns(values, header) if table.header else _unnamed_columns(contents, values)
        )
    if unused := [name for name in table.ignored if not INDEX_COLUMN.fullmatch(name)]:
        contents.warnings.append(f"The CSV columns {unused[:8]} are not I or Q, and were not read.")
    contents.add_array("table", values)
    return contents
