"""Finds the separator, the header and the rows of numbers in CSV text."""

import csv
import re
from dataclasses import dataclass, field, replace
from itertools import zip_longest

from ..errors import InputError
from . import pairs, units

_UNSIGNED = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?|nan|inf"
_NUMBER = re.compile(rf"[+-]?(?:{_UNSIGNED})(?:[ij]|[+-](?:{_UNSIGNED})?[ij])?", re.IGNORECASE)
_BEGINS_AS_NUMBER = re.compile(r"[\s(+.-]*\d")
_MINUS_SIGNS = str.maketrans("\u2212\u2013\u00a0\u202f", "--  ", "\ufeff\x1a")
_DELIMITERS = ("\t", ";", "|", " ", ",")
MOST_TITLE_LINES = 100
# A column that counts or times the rows. Its unit may follow.
INDEX_COLUMN = re.compile(
    r"(|#|n|k|t|x|x-axis|no\.?|idx|index|samples?|time|timestamp|seconds?|unnamed.*)([\W_].*)?",
    re.IGNORECASE,
)
_SETTING = re.compile(
    r"(?!(n/?a|nan|inf|infinity|null|none)$)[a-z][a-z _()\[\]/.-]*\d?", re.IGNORECASE
)
_UNIT = re.compile(r"[(\[]?\s*[a-zA-Zµμ°%/.-][a-zA-Zµμ°%/. -]{0,11}[)\]]?")

Line = tuple[int, str]
Row = tuple[int, list[str]]  # line number and cells


@dataclass(frozen=True)
class Table:
    delimiter: str
    header: list[str]
    rows: list[Row]
    paired: tuple[int, ...] = ()  # places of the I and Q columns that a header named, in turn
    ignored: tuple[str, ...] = ()  # the other columns of such a header
    stated: dict[str, float] = field(default_factory=dict)  # by an instrument, above the table
    clock: tuple[int, str] | None = None  # among those: a column of time, and its heading


def _tidy(cell: str) -> str:
    """A cell without NumPy's brackets, or the spaces that MATLAB puts around a sign."""
    bare = re.sub(r"\s*([+-])\s*", r"\1", cell.strip().strip("'").strip()).replace("+-", "-")
    # Brackets around a real number are a spreadsheet's minus sign, so they must not just vanish.
    return re.sub(r"^\((.*[ij])\)$", r"\1", bare)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%")) and not re.match(r"\s*#([A-Z]{3}|N/A|[,;\t])", line)


def split(line: str, delimiter: str) -> list[str]:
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
    return [place for real, imaginary, _ in pairs.among(header) for place in (real, imaginary)]


def _are_units(cells: list[str]) -> bool:
    named = [cell.strip() for cell in cells if cell.strip()]
    return bool(named) and all(map(_UNIT.fullmatch, named)) and not any(_are_numbers(named))


def _with_units(names: list[str], below: list[str]) -> list[str]:
    return [
        f"{name.strip()} {unit.strip()}".strip()
        for name, unit in zip_longest(names, below[: len(names)], fillvalue="")
    ]


def seconds_per_unit(heading: str) -> float | None:
    """Of a column whose heading gives a unit of time."""
    found = re.search(r"(?:^|[\W_])(?:([munµμp])?s|[Ss]ec(?:ond)?s?)[)\]]?$", heading)
    if not (found and INDEX_COLUMN.fullmatch(heading)):
        return None
    return {None: 1.0, "m": 1e-3, "n": 1e-9, "p": 1e-12}.get(found[1], 1e-6)


def _by_names(lines: list[Line], decimal: str | None) -> Table | None:
    """The table under a header that names I and Q, whatever its other columns hold."""
    for position, (_, title) in enumerate(lines[:MOST_TITLE_LINES]):
        for delimiter in sorted(set(_DELIMITERS) - {decimal}, key="\t;|, ".index):
            header = [name.strip() for name in split(title, delimiter)]
            columns = _paired_columns(header)
            below = lines[position + 1 :] if columns else []
            body = [(number, line) for number, line in below if not _is_comment(line)]
            headings = header
            below_header = split(body[0][1], delimiter) if body else []
            if _are_units([cell for i, cell in enumerate(below_header) if i in columns]):
                headings, body = _with_units(header, below_header), body[1:]
                if (
                    len(
                        {
                            heading.removeprefix(header[i])
                            for i, heading in enumerate(headings)
                            if i in columns
                        }
                    )
                    > 1
                ):
                    raise InputError(f"expected I and Q in one unit; got {headings[:8]}")
            if not (body and any(_are_numbers(split(body[0][1], delimiter)))):
                continue
            rows = []
            for number, line in body:
                cells = split(line, delimiter)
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
            clock = next(
                (
                    (i, h)
                    for i, h in enumerate(headings)
                    if i not in columns and seconds_per_unit(h)
                ),
                None,
            )
            return Table(
                delimiter, [header[i] for i in columns], rows, tuple(columns), ignored, clock=clock
            )
        if any(_is_data(split(title, delimiter)) for delimiter in _DELIMITERS):
            break
    return None


def _delimiter(lines: list[Line], decimal: str | None) -> str:
    """The first separator under which most lines are several numbers."""
    probe = [line for _, line in lines[:: max(len(lines) // 50, 1)]]
    for delimiter in _DELIMITERS:
        if delimiter == decimal or (delimiter == " " and any(", " in line for line in probe[-3:])):
            continue
        widths = [len(row) for row in (split(line, delimiter) for line in probe) if _is_data(row)]
        if 2 * sum(width > 1 for width in widths) >= len(widths) > 0:
            return delimiter
    return ";"


def _by_position(lines: list[Line], delimiter: str) -> Table:
    heading: Row = (0, [])
    rows: list[Row] = []
    for number, line in lines:
        cells = split(line, delimiter)
        if not cells or (_is_comment(line) and (rows or any(map(_BEGINS_AS_NUMBER.match, cells)))):
            continue
        if (
            not rows
            and len(cells) == len(heading[1]) > 1
            and _are_units(cells)
            and INDEX_COLUMN.fullmatch(heading[1][0].strip())
        ):
            heading = (number, _with_units(heading[1], cells))
        elif not rows and not _is_data(cells):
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


def _in_rows(lines: list[Line], decimal: str | None) -> Table | None:
    """Rows that each begin with a name, such as I and Q, turned into columns."""
    if not 2 <= len(lines) <= MOST_TITLE_LINES:
        return None
    for delimiter in (mark for mark in _DELIMITERS if mark != decimal):
        rows = [split(line, delimiter) for _, line in lines]
        if len({len(row) for row in rows}) > 1 or not all(_is_data(row[1:]) for row in rows):
            continue
        names = [row[0].strip() for row in rows]
        if order := _paired_columns(names):
            cells = zip(*(map(_tidy, rows[place][1:]) for place in order), strict=True)
            ignored = tuple(name for place, name in enumerate(names) if place not in order)
            return Table(
                delimiter,
                [names[p] for p in order],
                [(lines[0][0], [*row]) for row in cells],
                tuple(order),
                ignored,
            )
    return None


def _is_damaged(row: list[str]) -> bool:
    return _is_data(row[1:]) and not _SETTING.fullmatch(row[0])


def _without_settings(lines: list[Line]) -> tuple[dict[str, float], list[Line]]:
    """An analyser lists its settings above the samples, each as a name and a value."""
    count = next(
        (
            n
            for n, (_, line) in enumerate(lines[:MOST_TITLE_LINES])
            if _BEGINS_AS_NUMBER.match(line.lstrip("\"',;"))
        ),
        0,
    )
    above = [
        [
            cell.strip(' "#%')
            for cell in re.split(r"\s*[,;\t|=:]\s*|\s+(?=\S+$)", line.strip(), maxsplit=1)
        ]
        for _, line in lines[:count]
    ]
    settings = {
        row[0]: _tidy(row[1].strip(',;\t"')).replace(",", ".")
        for row in above
        if len(row) == 2 and units.is_known(row[0])
    }
    if not settings:
        return {}, lines
    numbers = {
        name: float(value)
        for name, value in settings.items()
        if re.fullmatch(rf"[+-]?(?:{_UNSIGNED})", value, re.IGNORECASE)
    }
    # What is no setting stays: a header, or a damaged first sample, which must be refused.
    headers = [
        entry
        for entry, row in zip(lines, above, strict=False)
        if _is_damaged(row)
        or _paired_columns(re.split(r"[,;\t| ]+", entry[1].replace('"', "")))
        or (
            len(row) > 1
            and row[0]
            and (INDEX_COLUMN.fullmatch(row[0]) or seconds_per_unit(row[0]))
            and not any(_are_numbers(row))
        )
    ]
    return units.among(numbers), headers + lines[count:]


def parse(content: str, decimal: str | None) -> Table:
    lines = [
        (number, line)
        for number, line in enumerate(content.translate(_MINUS_SIGNS).splitlines(), 1)
        if line.strip(' \t,;|"') and not line.strip('"').lower().startswith("sep=")
    ]
    stated, lines = _without_settings(lines)
    table = (
        _in_rows(lines, decimal)
        or _by_names(lines, decimal)
        or _by_position(lines, _delimiter(lines, decimal))
    )
    return replace(table, stated=stated)
