"""CSV of I,Q columns or of complex numbers such as 1+2i."""

import csv
import re
from dataclasses import dataclass

import numpy as np

from estimator_core.arrays import Array

from ..errors import InputError
from . import text
from .variables import Contents, Request, imaginary_names

_UNSIGNED = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?|nan|inf"
_NUMBER = re.compile(rf"[+-]?(?:{_UNSIGNED})(?:[ij]|[+-](?:{_UNSIGNED})?[ij])?", re.IGNORECASE)
_INDEX_COLUMN = re.compile(
    r"(|#|n|k|t|no\.?|idx|index|sample|time|unnamed.*)([\W_].*)?", re.IGNORECASE
)
_MINUS_SIGNS = str.maketrans("\u2212\u2013\u00a0\u202f", "--  ", "\ufeff\x1a")


@dataclass(frozen=True)
class _Table:
    header: list[str]
    rows: list[tuple[int, list[str]]]  # line number and cells


def _tidy(cell: str) -> str:
    """A cell without its brackets, or the spaces that MATLAB puts around a sign."""
    return re.sub(r"\s*([+-])\s*", r"\1", cell.strip().strip("()'").strip()).replace("+-", "-")


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.sub(r"\s+([+-])\s+", r"\1", line).replace('"', "").split()
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    return bool(filled) and all(_NUMBER.fullmatch(_tidy(cell)) for cell in filled)


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """The first separator under which most lines are several numbers."""
    probe = lines[:: max(len(lines) // 50, 1)]
    for delimiter in ("\t", ";", "|", " ", ","):
        if delimiter == decimal or (delimiter == " " and any(", " in line for line in probe[-3:])):
            continue
        rows = [_split(line, delimiter) for line in probe]
        if 2 * sum(len(row) > 1 and _is_data(row) for row in rows) >= sum(
            map(_is_data, rows)
        ) > 0 and any(len(row) > 1 and _is_data(row) for row in rows):
            return delimiter
    return ";"


def _table(lines: list[tuple[int, str]], delimiter: str) -> _Table:
    header: list[str] = []
    rows: list[tuple[int, list[str]]] = []
    for number, line in lines:
        comment = line.lstrip().startswith(("#", "%"))
        cells = _split(line.lstrip("#% ") if comment else line, delimiter)
        if not cells or (comment and (rows or _is_data(cells))):
            continue
        if not rows and not _is_data(cells):
            if len(cells) > 1 and any(_NUMBER.fullmatch(_tidy(cell)) for cell in cells) and header:
                raise InputError(f"line {number}: expected numbers; got {line[:60]!r}")
            header = (
                [cell.strip() for cell in cells] if len(cells) >= min(len(header), 2) else header
            )
            continue
        if not _is_data(cells) or (rows and len(cells) != len(rows[0][1])):
            raise InputError(
                f"line {number}: expected {len(rows[0][1])} number(s); got {line[:60]!r}"
            )
        rows.append((number, [_tidy(cell) for cell in cells]))
    if not rows:
        raise InputError("expected rows of numbers, or a binary format that is supported")
    # A margin of empty columns, as a spreadsheet leaves.
    margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in rows)
    width = len(rows[0][1])
    named = header[margin:] if len(header) == width else []
    return _Table(named, [(number, cells[margin:]) for number, cells in rows])


def _check_marks(table: _Table, delimiter: str, decimal: str | None) -> None:
    """Refuse a file in which a dot or comma could be read in two ways."""
    advice = 'Send the layout {"decimal": ","} or {"decimal": "."}'
    cells = [(number, cell) for number, row in table.rows for cell in row]
    found = {mark: [entry for entry in cells if mark in entry[1]] for mark in ".,"}
    for mark, other in (".,", ",."):
        if found[mark] and (decimal == other or (found[other] and mark == ",")):
            number, cell = found[mark][0]
            raise InputError(f"line {number}: {cell!r} mixes decimal marks, or groups its digits")
        grouping = re.compile(rf"[+-]?[1-9]\d{{0,2}}\{mark}\d{{3}}")
        doubtful = mark == "," or delimiter == ";"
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
    if delimiter == "," and not decimal and not table.header and len(table.rows[0][1]) == 2:
        whole = re.compile(r"[+-]?\d+,\d+(e[+-]?\d+)?([+-]\d+)?[ij]?", re.IGNORECASE)
        if all(whole.fullmatch(",".join(row)) for _, row in table.rows):
            number, row = table.rows[0]
            raise InputError(
                f"line {number}: {','.join(row)!r} may be I,Q or one decimal number. {advice}"
            )


def _values(table: _Table) -> Array:
    rows = []
    for number, cells in table.rows:
        if not all(cells):
            raise InputError(f"line {number}: a cell is empty")
        rows.append([complex(re.sub(r"[iI]$", "j", cell.replace(",", "."))) for cell in cells])
    written_complex = any(cell[-1] in "ijIJ" for _, cells in table.rows for cell in cells)
    return np.array(rows) if written_complex else np.array(rows).real


def _named_columns(values: Array, header: list[str]) -> Array:
    """Drop index columns and join I and Q columns, by their names."""
    names = [name.lower() for name in header]
    partners = {
        column: names.index(partner)
        for column, name in enumerate(header)
        for partner in imaginary_names(name)
        if partner in names
    }
    paired = {*partners, *partners.values()}
    others = [
        column
        for column in range(len(names))
        if column not in paired
        and not (
            len(names) > 1 and _INDEX_COLUMN.fullmatch(names[column]) and _counts(values[:, column])
        )
    ]
    if partners and not others and np.isrealobj(values):
        return np.stack([values[:, i] + 1j * values[:, q] for i, q in partners.items()], axis=1)
    if not partners and (len(others) == 1 or (others and np.iscomplexobj(values))):
        return values[:, others]
    raise InputError(
        f"the columns {header[:8]} do not say which are I and Q. Name them I and Q, or send a "
        'layout such as {"axes": ["sample", "iq"]}'
    )


def _counts(column: Array) -> bool:
    return bool(np.all(np.diff(column.real) > 0))


def read(request: Request) -> Contents:
    layout = request.layout
    content = text.decode(text.read_bytes(request.path, request.limits, "text"))
    if content.startswith("# Created by Octave"):
        raise InputError("this is Octave's text format; save with `save -v7` instead")
    lines = [
        (number, line)
        for number, line in enumerate(content.translate(_MINUS_SIGNS).splitlines(), 1)
        if line.strip(' \t,;|"') and not line.strip('"').lower().startswith("sep=")
    ]
    delimiter = _delimiter([line for _, line in lines], layout.decimal)
    table = _table(lines, delimiter)
    _check_marks(table, delimiter, layout.decimal)
    values = _values(table)
    told = layout.axes is not None and not any(imaginary_names(name) for name in table.header)
    if table.header and not told and "iq" not in (layout.axes or ()):
        values = _named_columns(values, table.header)
    elif np.isrealobj(values) and layout.axes is None and 1 < values.shape[1] < len(values):
        if values.shape[1] > 2 or (len(values) > 3 and _counts(values[:, 0])):
            raise InputError(
                f"{values.shape[1]} unnamed columns may be an index, I and Q, or real signals. Add "
                'a header such as n,I,Q, or send a layout such as {"axes": ["sample", "iq"]}'
            )
        values = values[:, 0] + 1j * values[:, 1]
    contents = Contents("CSV")
    contents.add_array("table", values)
    return contents
