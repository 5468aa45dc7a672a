"""The numbers in a CSV table: by NumPy where the rows are regular, or else cell by cell."""

import io
import re
from typing import NamedTuple

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from estimator_core.numerics.arrays import Array

from ....errors import InputError
from ...common.units import with_time_unit
from . import table as tables
from .cells import COMMENT, seconds_per_unit, split
from .table import MINUS_SIGNS, Table

_PROBED_CHARACTERS = 1 << 15  # enough to show the table's form
_BATCH_CHARACTERS = 1 << 19  # half a second's work cell by cell, to find a damaged row
_PART = r"\s*([+-]?[\d.]+(?:[eE][+-]?\d+)?)\s*"
_CPP_COMPLEX = re.compile(rf"\({_PART},{_PART}\)")


class Numbers(NamedTuple):
    table: Table
    values: Array  # (rows, columns)
    clock: Array  # the table's; NaN where it has no number, and empty if it has none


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


def _clock(content: str, table: Table) -> Array:
    if not table.clock:
        return np.zeros(0)
    lines, (place, heading) = content.splitlines(), table.clock
    own = seconds_per_unit(heading) or 1

    def tick(line: str) -> float:
        try:
            number, unit = with_time_unit(split(line, table.delimiter)[place])
            return float(number.replace(",", ".")) * ((unit or own) / own)
        except (ValueError, IndexError):
            return np.nan

    ticks = np.array([tick(lines[number - 1]) for number, _ in table.rows])
    return ticks if np.isfinite(ticks).any() else np.zeros(0)


def _cell_by_cell(content: str, decimal: str | None) -> Numbers:
    table = tables.parse(content, decimal)
    _check_marks(table, decimal)
    return Numbers(table, _values(table), _clock(content, table))


def _like(first: Numbers, rows: str, mark: str | None) -> Array:
    """Rows in the form of the first ones, with any clock as the last column."""
    table, delimiter = first.table, first.table.delimiter
    if not rows.isascii():
        rows = rows.translate(MINUS_SIGNS)
    if any(mark in rows for mark in "#%!"):
        rows = COMMENT.sub("", rows)
    if mark == "," and delimiter != ",":  # a dot then spoils a number, as a comma would have
        rows = rows.translate(str.maketrans(",.", ".,"))
    elif mark != "." and (delimiter != "," or mark):  # nothing has shown what a dot would mean
        rows = rows.replace(".", "?")
    if np.iscomplexobj(first.values):
        rows = rows.translate(str.maketrans("iI", "jj")).replace(" + ", "+").replace(" - ", "-")
    rows = rows.replace("\r\n", "\n").replace(f"{delimiter}\n", "\n")
    wanted = [*(table.paired or table.filled)]
    wanted += [table.clock[0]] if table.clock and len(first.clock) else []
    # The other columns are taken as text, so that NumPy still counts them.
    kinds = ["U1"] * max(len(table.paired) + len(table.ignored), max(wanted) + 1)
    for place in wanted:
        kinds[place] = first.values.dtype.str
    if not rows.strip():
        return np.zeros((0, len(wanted)), first.values.dtype)
    found = np.loadtxt(
        io.StringIO(rows),
        np.dtype([(f"f{place}", kind) for place, kind in enumerate(kinds)]),
        None,
        None if delimiter == " " else delimiter,
        ndmin=1,
        quotechar='"',
    )
    unused = [] if table.paired else sorted(set(range(len(kinds))) - set(wanted))
    if any(np.strings.strip(found[f"f{place}"]).any() for place in unused):
        raise ValueError("an empty column has been filled")
    return np.asarray(structured_to_unstructured(found[[f"f{p}" for p in wanted]], copy=True))


def _in_bulk(content: str, decimal: str | None) -> Numbers | None:
    """The form from the first lines, then the rest by NumPy; None if anything is odd."""
    start = content[: content.rfind("\n", 0, _PROBED_CHARACTERS) + 1]
    try:
        first = _cell_by_cell(start, decimal)
    except ValueError:
        return None
    place = sum(map(len, start.splitlines(keepends=True)[: first.table.rows[0][0] - 1]))
    written = "".join(cell for _, cells in first.table.rows for cell in cells)
    batches, mark = [], decimal or next((mark for mark in ".," if mark in written), None)
    while place < len(content):
        stop = content.find("\n", place + _BATCH_CHARACTERS) + 1 or len(content)
        try:
            batches.append(_like(first, content[place:stop], mark))
        except ValueError:
            # If these rows are damaged, say so without going through all that lie before them.
            skipped = "\n" * content.count("\n", len(start), place)
            _cell_by_cell(start + skipped + content[max(place, len(start)) : stop], decimal)
            return None
        place = stop
    values, count = np.concatenate(batches), first.values.shape[1]
    if not np.array_equal(values[: len(first.values), :count], first.values, equal_nan=True):
        return None
    return Numbers(first.table, values[:, :count], values[:, count:].real.ravel())


def read(content: str, decimal: str | None) -> Numbers:
    if _CPP_COMPLEX.search(content, 0, _PROBED_CHARACTERS):
        content = _CPP_COMPLEX.sub(r"\1+\2j", content).replace("+-", "-").replace("++", "+")
    in_bulk = _in_bulk(content, decimal) if len(content) > _PROBED_CHARACTERS else None
    return in_bulk or _cell_by_cell(content, decimal)
