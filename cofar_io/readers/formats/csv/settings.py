"""The settings that an analyser writes above its samples."""

import re
from collections.abc import Iterable

from ...common import units
from .cells import (
    BEGINS_AS_NUMBER,
    MOST_TITLE_LINES,
    UNSIGNED,
    Line,
    are_numbers,
    is_data,
    names_a_clock,
    paired_columns,
    squeezed,
)

_SETTING = re.compile(
    r"(?!(n/?a|nan|inf|infinity|null|none)$)[a-z][a-z _()\[\]/.-]*\d?", re.IGNORECASE
)
_VALUE = re.compile(rf"[,;| ]*+(?:ch\d:)?([+-]?(?:{UNSIGNED}))[,;| \"]*+([a-zµμ/]*)", re.IGNORECASE)


def _is_damaged(row: list[str]) -> bool:
    return is_data(row[1:]) and not _SETTING.fullmatch(row[0])


def stated_by(settings: Iterable[list[str]]) -> dict[str, float]:
    """From rows of a name, a value and perhaps its unit."""
    numbers = {}
    for name, *rest in settings:
        if found := _VALUE.match(" ".join(cell.strip(' "') for cell in rest)):
            with_unit = f"{name} {found[2]}"
            value = float(found[1].replace(",", "."))
            numbers[with_unit if units.is_known(with_unit) else name] = value
    return units.among(numbers)


def _as_setting(line: str) -> list[str]:
    """A name may hold spaces, so they part it from its value only if nothing else does."""
    line = squeezed(line.replace("\t", "|"))
    row = re.split(r"[,;|=:]", line, maxsplit=1)
    row = row if len(row) == 2 else re.split(r" (?=[+-]?[\d.])| (?=\S+$)", line, maxsplit=1)
    return [cell.strip(' "#%!') for cell in row]


def without_settings(lines: list[Line]) -> tuple[dict[str, float], list[Line]]:
    """The units that they state, and the other lines. Each setting is a name and a value."""
    count = next(
        (
            n
            for n, (_, line) in enumerate(lines[:MOST_TITLE_LINES])
            if BEGINS_AS_NUMBER.match(line.lstrip("\"',;"))
        ),
        0,
    )
    above = [_as_setting(line) for _, line in lines[:count]]
    settings = [row for row in above if len(row) == 2 and units.is_known(row[0])]
    if not settings:
        return {}, lines
    # What is no setting stays: a header, or a damaged first sample, which must be refused.
    headers = [
        entry
        for entry, row in zip(lines, above, strict=False)
        if _is_damaged(row)
        or paired_columns(re.split(r"[,;\t| ]+", entry[1].replace('"', "")))
        or (len(row) > 1 and row[0] and names_a_clock(row[0]) and not any(are_numbers(row)))
    ]
    return stated_by(settings), headers + lines[count:]
