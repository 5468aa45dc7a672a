"""Touchstone files, as network analysers write them. Each S-parameter is one sweep.

It follows the IBIS Open Forum's Touchstone File Format Specification, versions 1 and 2.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from estimator_core.numerics.arrays import Array

from ...errors import InputError
from ..common import sweeps, text
from ..common.variables import Contents, Reading

_SUFFIX = re.compile(r"\.[ghsyz](\d{1,9})p")
_OPTION_LINE = re.compile(
    r"^[ \t]*+(?:\[version\]|#(?:[ \t]*+(?:[kmg]?hz|[ghsyz]|ri|ma|db|r[ \t]++[\d.]++)\b){3,})",
    re.IGNORECASE | re.MULTILINE,
)
_MOST_PORTS = 64
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_NOISE_COLUMNS = 5
_Rows = list[list[str]]


class _Options(NamedTuple):
    """Those of the line that begins with #. Each may be left out, and their order is free."""

    hertz: float = 1e9
    parameter: str = "s"
    form: str = "ma"
    ohms: tuple[float, ...] = (50.0,)


def is_touchstone(suffix: str, head: str) -> bool:
    return bool(_SUFFIX.fullmatch(suffix) or _OPTION_LINE.search(head))


def _options(words: list[str]) -> _Options:
    found, ohms = _Options(), []
    for word in words:
        if word in _HERTZ:
            found = found._replace(hertz=_HERTZ[word])
        elif word in ("s", "y", "z", "g", "h"):
            found = found._replace(parameter=word)
        elif word in ("ri", "ma", "db"):
            found = found._replace(form=word)
        elif re.fullmatch(r"\+?[\d.]+(e[+-]?\d+)?", word):
            ohms.append(float(word))
        elif word != "r":
            raise InputError(f"the Touchstone option line has the unknown word {word[:20]!r}")
    return found._replace(ohms=tuple(ohms)) if ohms else found


def _sections(content: str) -> dict[str, _Rows]:
    """The words on the lines under each keyword. Version 1 has none, and only network data."""
    sections: dict[str, _Rows] = {"network data": []}
    name = "network data"
    for line in content.lower().splitlines():
        line = line.partition("!")[0].strip()
        if name == "begin information" and not line.startswith("[end information]"):
            continue
        if line.startswith("#"):
            sections.setdefault("#", [line[1:].split()])  # only the first counts
            continue
        if line.startswith("["):
            name, _, line = line[1:].partition("]")
        if words := line.split():
            sections.setdefault(name, []).append(words)
    return sections


def _ports(name: str, stated: list[str], rows: _Rows) -> int:
    """Version 1 says so only in its name. Without that, one or two ports show in a row's length."""
    if stated:
        return int(stated[0])
    if named := _SUFFIX.fullmatch(Path(name).suffix.lower()):
        return int(named[1])
    for ports in (1, 2):
        if {len(row) for row in rows[:2]} == {1 + 2 * ports**2}:
            return ports
    raise InputError("a Touchstone file needs its number of ports in its name, as in .s4p")


def _without_noise(rows: _Rows) -> _Rows:
    """In version 1, a two-port's noise parameters follow in short rows, from a lower frequency."""
    for index, row in enumerate(rows[1:], 1):
        if len(row) == _NOISE_COLUMNS < len(rows[index - 1]) and all(
            len(each) == _NOISE_COLUMNS for each in rows[index:]
        ):
            return rows[:index] if float(row[0]) <= float(rows[index - 1][0]) else rows
        if len(row) == _NOISE_COLUMNS:
            break
    return rows


def _table(rows: _Rows, width: int, promised: list[str]) -> Array:
    values = np.array([word for row in rows for word in row], float)
    count, rest = divmod(len(values), width)
    starts = set(np.cumsum([0, *map(len, rows)]).tolist())
    if rest or not starts.issuperset(range(0, len(values), width)):
        raise InputError(
            f"expected {width} numbers for each frequency; the Touchstone file is cut short, or "
            "has another number of ports"
        )
    if promised and count != int(promised[0]):
        raise InputError(f"the Touchstone file promises {promised[0]} frequencies and has {count}")
    if not count:
        raise InputError("the Touchstone file holds no sweep")
    return values.reshape(count, width)


def _complex(first: Array, second: Array, form: str) -> Array:
    if form == "ri":
        return np.asarray(first + 1j * second)
    size = 10 ** (first / 20) if form == "db" else first
    return np.asarray(size * np.exp(1j * np.radians(second)))


def _scattering(matrices: Array, parameter: str, ohms: Array) -> Array:
    """Each port's row gives its voltage (+1) or its current (-1), which `ohms` normalise."""
    if parameter == "s":
        return matrices
    ports = matrices.shape[1]
    if parameter in ("g", "h") and ports != 2:
        raise InputError(f"expected two ports for {parameter.upper()}-parameters; got {ports}")
    signs = np.resize({"z": [1], "y": [-1], "h": [1, -1], "g": [-1, 1]}[parameter], ports)
    scale, unit = ohms ** (-signs / 2), np.eye(ports)
    normalised = matrices * np.outer(scale, scale)
    return np.asarray(signs[:, None] * np.linalg.solve(normalised + unit, normalised - unit))


def read(reading: Reading) -> Contents:
    upload = reading.uploads[0]
    sections = _sections(text.decode(text.read_bytes(upload, reading.limits, "text")))

    def said(keyword: str) -> list[str]:
        return [word for row in sections.get(keyword, ()) for word in row]

    options, rows, first_version = (
        _options(said("#")),
        sections["network data"],
        not said("version"),
    )
    if not 0 < (ports := _ports(upload.name, said("number of ports"), rows)) <= _MOST_PORTS:
        raise InputError(f"expected 1 to {_MOST_PORTS} ports in a Touchstone file; got {ports}")
    row, column = np.indices((ports, ports)).reshape(2, -1)
    if (triangle := said("matrix format")) in (["lower"], ["upper"]):
        kept = row >= column if triangle == ["lower"] else row <= column
        row, column = row[kept], column[kept]
    elif ports == 2 and said("two-port data order") != ["12_21"]:
        row, column = column, row
    rows = _without_noise(rows) if first_version and ports == 2 else rows
    table = _table(rows, 1 + 2 * len(row), said("number of frequencies"))
    table = table[::-1] if np.all(np.diff(table[:, 0]) < 0) else table  # the format's must rise
    matrices = np.zeros((len(table), ports, ports), complex)
    with np.errstate(all="ignore"):  # what is not finite is refused later, by name
        values = _complex(table[:, 1::2], table[:, 2::2], options.form)
        matrices[:, column, row] = values  # which a full matrix then overwrites
        matrices[:, row, column] = values
        # Version 1 stores impedances and admittances normalised.
        ohms = np.array([1] if first_version else said("reference") or options.ohms, float)
        matrices = _scattering(matrices, options.parameter, np.resize(ohms, ports))
    contents, between = Contents("Touchstone"), "_" * (ports > 9)
    for to, source in np.ndindex(ports, ports):
        contents.add_array(f"S{to + 1}{between}{source + 1}", matrices[:, to, source])
    if order := said("mixed-mode order"):
        contents.warnings.append(
            f"The Touchstone file is in mixed mode. Its ports are numbered as it lists them: "
            f"{' '.join(order)[:100].upper()}."
        )
    sweeps.note_frequencies(contents, options.hertz * table[:, 0])
    return contents
