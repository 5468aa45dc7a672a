"""What a line of CSV holds: numbers, names or units."""

import csv
import re
from itertools import zip_longest

from ...common import pairs, units

UNSIGNED = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?|nan|inf"
_NUMBER = re.compile(rf"[+-]?(?:{UNSIGNED})(?:[ij]|[+-](?:{UNSIGNED})?[ij])?", re.IGNORECASE)
BEGINS_AS_NUMBER = re.compile(r"[\s(+.-]*\d")
MOST_TITLE_LINES = 100
# A column that counts or times the rows. Its unit may follow.
INDEX_COLUMN = re.compile(
    r"(|#|n|k|t|x|x-axis|no\.?|idx|index|samples?|time|timestamp|seconds?|unnamed.*)([\W_].*)?",
    re.IGNORECASE,
)
_UNIT = re.compile(r"[(\[]?\s*[a-zA-Zµμ°%/.-][a-zA-Zµμ°%/. -]{0,11}[)\]]?")
_SPACED_SIGN = re.compile(r" ?([+-]) ?")
# Not a spreadsheet's #DIV/0! or #N/A, nor a column called #.
COMMENT = re.compile(r"^[ \t]*+(?:[%!]|#(?![A-Z]{3}|N/A|[,;\t])).*", re.MULTILINE)
_FREQUENCY_COLUMN = re.compile(r"(f|freq|frequency|stimulus)([\W_].*)?", re.IGNORECASE)
Line = tuple[int, str]


def squeezed(text: str) -> str:
    """With single spaces. A pattern takes quadratic time to fail on a long run of them."""
    return " ".join(text.split())


def tidy(cell: str) -> str:
    """A cell without NumPy's brackets, or the spaces that MATLAB puts around a sign."""
    bare = _SPACED_SIGN.sub(r"\1", squeezed(cell.strip().strip("'"))).replace("+-", "-")
    # Brackets around a real number are a spreadsheet's minus sign, so they must not just vanish.
    return re.sub(r"^\((.*[ij])\)$", r"\1", bare)


def is_comment(line: str) -> bool:
    return bool(COMMENT.match(line))


def split(line: str, delimiter: str) -> list[str]:
    line = line.lstrip("#%! ") if is_comment(line) else line
    if delimiter == " ":
        return re.sub(r" ([+-]) ", r"\1", squeezed(line)).replace('"', "").split()
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def are_numbers(cells: list[str]) -> list[bool]:
    return [bool(_NUMBER.fullmatch(tidy(cell))) for cell in cells if cell.strip()]


def is_data(cells: list[str]) -> bool:
    return all(are_numbers(cells) or [False])


def paired_columns(header: list[str]) -> list[int]:
    """I, Q, I, Q, ... for every pair of columns whose names say so."""
    return [place for real, imaginary, _ in pairs.among(header) for place in (real, imaginary)]


def are_units(cells: list[str]) -> bool:
    named = [cell.strip() for cell in cells if cell.strip()]
    return bool(named) and all(map(_UNIT.fullmatch, named)) and not any(are_numbers(named))


def with_units(names: list[str], below: list[str]) -> list[str]:
    return [
        f"{name.strip()} {unit.strip()}".strip()
        for name, unit in zip_longest(names, below[: len(names)], fillvalue="")
    ]


def seconds_per_unit(heading: str) -> float | None:
    """Of a column whose heading gives a unit of time."""
    return units.seconds_in(heading) if INDEX_COLUMN.fullmatch(heading) else None


def hertz_per_unit(heading: str) -> float | None:
    """Of a column of frequencies. Without a unit they are taken to be in hertz."""
    return (units.hertz_in(heading) or 1.0) if _FREQUENCY_COLUMN.fullmatch(heading) else None


def names_a_clock(heading: str) -> bool:
    """Whether a column of this name counts the rows, or gives their time or their frequency."""
    return bool(INDEX_COLUMN.fullmatch(heading) or hertz_per_unit(heading))
