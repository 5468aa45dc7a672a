"""Finds the separator, the header and the rows of numbers in CSV text."""

import csv
import re
from dataclasses import dataclass

from ..errors import InputError
from .variables import imaginary_names

_UNSIGNED = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?|nan|inf"
_NUMBER = re.compile(rf"[+-]?(?:{_UNSIGNED})(?:[ij]|[+-](?:{_UNSIGNED})?[ij])?", re.IGNORECASE)
_BEGINS_AS_NUMBER = re.compile(r"[\s(+.-]*\d")
_MINUS_SIGNS = str.maketrans("\u2212\u2013\u00a0\u202f", "--  ", "\ufeff\x1a")
_DELIMITERS = ("\t", ";", "|", " ", ",")
_MOST_TITLE_LINES = 50

Line = tuple[int, str]
Row = tuple[int, list[str]]  # line number and cells


@dataclass(frozen=True)
class Table:
    delimiter: str
    header: list[str]
    rows: list[Row]
    paired: bool = False  # the header named I and Q columns, which now alternate
    ignored: tuple[str, ...] = ()  # the other columns of such a header


def _tidy(cell: str) -> str:
    """A cell without NumPy's brackets, or the spaces that MATLAB puts around a sign."""
    bare = re.sub(r"\s*([+-])\s*", r"\1", cell.strip().strip("'").strip()).replace("+-", "-")
    # Brackets around a real number are a spreadsheet's minus sign, so they must not just vanish.
    return re.sub(r"^\((.*[ij])\)$", r"\1", bare)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%")) and not re.match(r"\s*#([A-Z]{3}|N/A|[,;\t])", line)


def _split(line: str, delimiter: str) -> list[str]:
    line = line.lstrip("#% ") if _is_comment(line) else line
    if delimiter == " ":
        return re.sub(r"\s+([+-])\s+", r"\1", line).replace('"', "").split()
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _are_numbers(cells: list[str]) -> list[bool]:
    return [bool(_NUMBER.fullmatch(_tidy(cell))) for cell in cells if cell.strip()]


def _is_data(cells: list[str]) -> bool:
    return all(_are_numbers(cells) or [False])


def _paired_columns(header: list[str]) -> list[int]:
    """I, Q, I, Q, ... for every pair of columns whose names say so."""
    names = [name.strip().lower() for name in header]
    return [
        index
        for column, name in enumerate(header)
        for partner in imaginary_names(name.strip())
        if partner in names
        for index in (column, names.index(partner))
    ]


def _by_names(lines: list[Line], decimal: str | None) -> Table | None:
    """The table under a header that names I and Q, whatever its other columns hold."""
    for position, (_, title) in enumerate(lines[:_MOST_TITLE_LINES]):
        for delimiter in sorted(set(_DELIMITERS) - {decimal}, key="\t;|, ".index):
            header = [name.strip() for name in _split(title, delimiter)]
            columns = _paired_columns(header)
            below = lines[position + 1 :] if columns else []
            body = [(number, line) for number, line in below if not _is_comment(line)]
            if not (body and any(_are_numbers(_split(body[0][1], delimiter)))):
                continue
            rows = []
            for number, line in body:
                cells = _split(line, delimiter)
                kept = (
                    [_tidy(cells[i]) for i in columns]
                    if max(columns) < len(cells) <= len(header)
                    else []
                )
                if not _is_data(kept):
                    raise InputError(
                        f"line {number}: expected numbers under {header[:8]}; got {line[:60]!r}"
                    )
                rows.append((number, kept))
            ignored = tuple(name for i, name in enumerate(header) if i not in columns)
            return Table(delimiter, [header[i] for i in columns], rows, True, ignored)
        if any(_is_data(_split(title, delimiter)) for delimiter in _DELIMITERS):
            break
    return None


def _delimiter(lines: list[Line], decimal: str | None) -> str:
    """The first separator under which most lines are several numbers."""
    probe = [line for _, line in lines[:: max(len(lines) // 50, 1)]]
    for delimiter in _DELIMITERS:
        if delimiter == decimal or (delimiter == " " and any(", " in line for line in probe[-3:])):
            continue
        widths = [len(row) for row in (_split(line, delimiter) for line in probe) if _is_data(row)]
        if 2 * sum(width > 1 for width in widths) >= len(widths) > 0:
            return delimiter
    return ";"


def _by_position(lines: list[Line], delimiter: str) -> Table:
    heading: Row = (0, [])
    rows: list[Row] = []
    for number, line in lines:
        cells = _split(line, delimiter)
        if not cells or (_is_comment(line) and (rows or any(map(_BEGINS_AS_NUMBER.match, cells)))):
            continue
        if not rows and not _is_data(cells):
            heading = (number, cells) if len(cells) >= min(len(heading[1]), 2) else heading
        elif _is_data(cells) and len(cells) == len(rows[0][1] if rows else cells):
            rows.append((number, [_tidy(cell) for cell in cells]))
        else:
            raise InputError(
                f"line {number}: expected {len(rows[0][1])} number(s); got {line[:60]!r}"
            )
    if not rows:
        raise InputError("expected rows of numbers, or a binary format that is supported")
    number, header = heading if len(heading[1]) == len(rows[0][1]) else (0, [])
    if header and (any(_are_numbers(header)) or all(map(_BEGINS_AS_NUMBER.match, header))):
        raise InputError(f"line {number}: expected numbers or column names; got {header[:4]}")
    # A margin of empty columns, as a spreadsheet leaves.
    margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in rows)
    names = [name.strip() for name in header[margin:]]
    return Table(delimiter, names, [(number, cells[margin:]) for number, cells in rows])


def parse(content: str, decimal: str | None) -> Table:
    lines = [
        (number, line)
        for number, line in enumerate(content.translate(_MINUS_SIGNS).splitlines(), 1)
        if line.strip(' \t,;|"') and not line.strip('"').lower().startswith("sep=")
    ]
    return _by_names(lines, decimal) or _by_position(lines, _delimiter(lines, decimal))
