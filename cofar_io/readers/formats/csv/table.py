"""Finds the separator, the header and the rows of numbers in CSV text."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from ....errors import InputError
from ...common.units import with_time_unit
from .cells import (
    BEGINS_AS_NUMBER,
    INDEX_COLUMN,
    MOST_TITLE_LINES,
    Line,
    are_numbers,
    are_units,
    hertz_per_unit,
    is_comment,
    is_data,
    paired_columns,
    seconds_per_unit,
    split,
    tidy,
    with_units,
)
from .settings import without_settings

MINUS_SIGNS = str.maketrans("\u2212\u2013\u00a0\u202f", "--  ", "\ufeff\x1a")
_DELIMITERS = ("\t", ";", "|", " ", ",")

Row = tuple[int, list[str]]  # line number and cells


@dataclass(frozen=True)
class Table:
    delimiter: str
    header: list[str]
    rows: list[Row]
    paired: tuple[int, ...] = ()  # places of the I and Q columns that a header named, in turn
    ignored: tuple[str, ...] = ()  # the other columns of such a header
    stated: dict[str, float] = field(default_factory=dict)  # by an instrument, above the table
    clock: tuple[int, str] | None = None  # among those: one of time or frequency, and its heading
    filled: tuple[int, ...] = ()  # without such a header, the places of the columns in use


def _clocks(columns: list[tuple[int, str]], row: list[str]) -> Iterator[tuple[int, str]]:
    """Those of time or frequency. A time's unit may stand in its cells, and not in its heading."""
    for place, heading in columns:
        if seconds_per_unit(heading) or hertz_per_unit(heading):
            yield place, heading
        elif INDEX_COLUMN.fullmatch(heading) and with_time_unit("".join(row[place : place + 1]))[1]:
            yield place, f"{heading} (s)"


def _under_header(header: list[str], body: list[Line], delimiter: str) -> Table | None:
    columns = paired_columns(header)
    wanted, headings, first = set(columns), header, split(body[0][1], delimiter)
    if are_units([cell for place, cell in enumerate(first) if place in wanted]):
        headings, body = with_units(header, first), body[1:]
        if len({headings[place].removeprefix(header[place]) for place in columns}) > 1:
            raise InputError(f"expected I and Q in one unit; got {headings[:8]}")
    if not (body and any(are_numbers(split(body[0][1], delimiter)))):
        return None
    rows, fewest = [], max(columns) + 1
    for number, line in body:
        cells = split(line, delimiter)
        kept = [tidy(cells[i]) for i in columns] if fewest <= len(cells) <= len(header) else []
        if not is_data(kept):
            raise InputError(
                f"line {number}: expected numbers under {header[:8]}; got {line[:60]!r}"
            )
        rows.append((number, kept))
    others = [(place, heading) for place, heading in enumerate(headings) if place not in wanted]
    clocks = _clocks(others, split(body[0][1], delimiter))
    return Table(
        delimiter,
        [header[place] for place in columns],
        rows,
        tuple(columns),
        tuple(header[place] for place, _ in others),
        clock=next(clocks, None),
    )


def _by_names(lines: list[Line], decimal: str | None) -> Table | None:
    """The table under a header that names I and Q, whatever its other columns hold."""
    for position, (_, title) in enumerate(lines[:MOST_TITLE_LINES]):
        for delimiter in sorted(set(_DELIMITERS) - {decimal}, key="\t;|, ".index):
            header = [name.strip() for name in split(title, delimiter)]
            below = lines[position + 1 :] if paired_columns(header) else []
            body = [(number, line) for number, line in below if not is_comment(line)]
            if body and (table := _under_header(header, body, delimiter)):
                return table
        if any(is_data(split(title, delimiter)) for delimiter in _DELIMITERS):
            break
    return None


def _delimiter(lines: list[Line], decimal: str | None) -> str:
    """The first separator under which most lines are several numbers."""
    probe = [line for _, line in lines[:: max(len(lines) // 50, 1)]]
    for delimiter in _DELIMITERS:
        if delimiter == decimal or (delimiter == " " and any(", " in line for line in probe[-3:])):
            continue
        widths = [len(row) for row in (split(line, delimiter) for line in probe) if is_data(row)]
        if 2 * sum(width > 1 for width in widths) >= len(widths) > 0:
            return delimiter
    return ";"


def _by_position(lines: list[Line], delimiter: str) -> Table:
    heading: Row = (0, [])
    rows: list[Row] = []
    for number, line in lines:
        cells = split(line, delimiter)
        if not cells or (is_comment(line) and (rows or any(map(BEGINS_AS_NUMBER.match, cells)))):
            continue
        if (
            not rows
            and len(cells) == len(heading[1]) > 1
            and are_units(cells)
            and INDEX_COLUMN.fullmatch(heading[1][0].strip())
        ):
            heading = (number, with_units(heading[1], cells))
        elif not rows and not is_data(cells):
            heading = (number, cells) if len(cells) >= min(len(heading[1]), 2) else heading
        elif is_data(cells) and len(cells) == len(rows[0][1] if rows else cells):
            rows.append((number, [tidy(cell) for cell in cells]))
        else:
            raise InputError(
                f"line {number}: expected {len(rows[0][1])} number(s); got {line[:60]!r}"
            )
    if not rows:
        raise InputError("expected rows of numbers, or a binary format that is supported")
    number, header = heading if len(heading[1]) == len(rows[0][1]) else (0, [])
    if header and (any(are_numbers(header)) or all(map(BEGINS_AS_NUMBER.match, header))):
        raise InputError(f"line {number}: expected numbers or column names; got {header[:4]}")
    # A spreadsheet leaves a margin of empty columns, and an oscilloscope some between its channels.
    filled = [
        place
        for place in range(len(rows[0][1]))
        if any(cells[place] for _, cells in rows) or (header and header[place].strip())
    ]
    names = [header[place].strip() for place in filled if header]
    rows = [(number, [cells[place] for place in filled]) for number, cells in rows]
    return Table(delimiter, names, rows, filled=tuple(filled))


def _in_rows(lines: list[Line], decimal: str | None) -> Table | None:
    """Rows that each begin with a name, such as I and Q, turned into columns."""
    if not 2 <= len(lines) <= MOST_TITLE_LINES:
        return None
    for delimiter in (mark for mark in _DELIMITERS if mark != decimal):
        rows = [split(line, delimiter) for _, line in lines]
        if len({len(row) for row in rows}) > 1 or not all(is_data(row[1:]) for row in rows):
            continue
        names = [row[0].strip() for row in rows]
        if order := paired_columns(names):
            cells = zip(*(map(tidy, rows[place][1:]) for place in order), strict=True)
            ignored = tuple(name for place, name in enumerate(names) if place not in order)
            return Table(
                delimiter,
                [names[p] for p in order],
                [(lines[0][0], [*row]) for row in cells],
                tuple(order),
                ignored,
            )
    return None


def parse(content: str, decimal: str | None) -> Table:
    lines = [
        (number, line)
        for number, line in enumerate(content.translate(MINUS_SIGNS).splitlines(), 1)
        if line.strip(' \t,;|"') and not line.strip('"').lower().startswith("sep=")
    ]
    stated, lines = without_settings(lines)
    table = (
        _in_rows(lines, decimal)
        or _by_names(lines, decimal)
        or _by_position(lines, _delimiter(lines, decimal))
    )
    return replace(table, stated=stated)
