"""The settings that an analyser writes above its samples."""

import re

from ...common import units
from .cells import (
    BEGINS_AS_NUMBER,
    INDEX_COLUMN,
    MOST_TITLE_LINES,
    UNSIGNED,
    Line,
    are_numbers,
    is_data,
    paired_columns,
    seconds_per_unit,
    tidy,
)

_SETTING = re.compile(
    r"(?!(n/?a|nan|inf|infinity|null|none)$)[a-z][a-z _()\[\]/.-]*\d?", re.IGNORECASE
)


def _is_damaged(row: list[str]) -> bool:
    return is_data(row[1:]) and not _SETTING.fullmatch(row[0])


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
    above = [
        [
            cell.strip(' "#%')
            for cell in re.split(r"\s*[,;\t|=:]\s*|\s+(?=\S+$)", line.strip(), maxsplit=1)
        ]
        for _, line in lines[:count]
    ]
    settings = {
        row[0]: tidy(row[1].strip(',;\t"')).replace(",", ".")
        for row in above
        if len(row) == 2 and units.is_known(row[0])
    }
    if not settings:
        return {}, lines
    numbers = {
        name: float(value)
        for name, value in settings.items()
        if re.fullmatch(rf"[+-]?(?:{UNSIGNED})", value, re.IGNORECASE)
    }
    # What is no setting stays: a header, or a damaged first sample, which must be refused.
    headers = [
        entry
        for entry, row in zip(lines, above, strict=False)
        if _is_damaged(row)
        or paired_columns(re.split(r"[,;\t| ]+", entry[1].replace('"', "")))
        or (
            len(row) > 1
            and row[0]
            and (INDEX_COLUMN.fullmatch(row[0]) or seconds_per_unit(row[0]))
            and not any(are_numbers(row))
        )
    ]
    return units.among(numbers), headers + lines[count:]
