"""What the columns of a CSV table are: clocks, frequencies, I and Q, or real signals."""

import re

import numpy as np

from estimator_core.numerics.arrays import Array

from ....errors import InputError
from ...common import sweeps
from ...common.pairs import names_a_real_part
from ...common.variables import Contents
from .cells import hertz_per_unit, names_a_clock, seconds_per_unit

_FEWEST_TICKS = 16  # rows; a shorter column may rise or be evenly spaced by chance
_DECIBELS = re.compile(r"(?:^|[\W_])(?:db|log ?mag)", re.IGNORECASE)
_MAGNITUDE = re.compile(r"(?:^|[\W_])(?:db|log ?mag|mag|abs|amp|lin)", re.IGNORECASE)
_ANGLE = re.compile(r"(?:^|[\W_])(?:(deg)|rad)|(°)", re.IGNORECASE)


def rises(column: Array) -> bool:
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


def _falls(column: Array) -> bool:
    return len(column) > 2 and bool(np.all(np.diff(column.real) < 0))


def _bridged(column: Array) -> Array:
    """With the cells that hold no number in line with their neighbours."""
    known = np.flatnonzero(np.isfinite(column))
    if len(known) in (0, 1, len(column)):
        return column
    rows = np.arange(len(column))
    trend = rows * (column[known[-1]] - column[known[0]]) / (known[-1] - known[0])
    return np.asarray(trend + np.interp(rows, known, (column - trend)[known]))


def note_clock(contents: Contents, column: Array, heading: str) -> None:
    """Of a column of times, counts or frequencies."""
    column = _bridged(column.real)
    rising = len(column) > 2 and np.all(np.diff(column) > 0)
    if hertz := hertz_per_unit(heading):
        if rising or _falls(column):
            sweeps.note_frequencies(contents, hertz * column)
    elif not len(column):
        contents.warnings.append(
            f"The CSV column {heading!r} holds no numbers, so it gave no sample rate. Give "
            "sample_rate_hz."
        )
    elif rising and not _is_even(column):
        contents.warnings.append(
            f"The CSV column {heading!r} rises unevenly, so samples may be missing. Export them "
            "again, at even steps."
        )
    elif (unit := seconds_per_unit(heading)) and _is_even(column):
        rate = (len(column) - 1) / (unit * float(column[-1] - column[0]))
        contents.stated.setdefault("sample_rate_hz", float(f"{rate:.9g}"))


def _keeps_the_stated_time(contents: Contents, column: Array) -> bool:
    steps = (column[-1] - column[0]).real * contents.stated.get("sample_rate_hz", 0)
    return bool(np.isclose(steps, len(column) - 1, rtol=1e-3))


def without_clocks(contents: Contents, values: Array, header: list[str]) -> tuple[Array, list[str]]:
    """Without the rising columns that are named as clocks, nor any that rise evenly."""
    clocks = []
    for place, column in enumerate(values.T if values.shape[1] > 1 else ()):
        name = header[place] if header else None
        downwards = name is not None and hertz_per_unit(name) and _falls(column)
        if name is not None and names_a_clock(name) and (rises(column) or downwards):
            note_clock(contents, column, name)
            clocks.append(place)
        elif len(column) >= _FEWEST_TICKS and not column.imag.any() and _is_even(column):
            clocks.append(place)
            if not _keeps_the_stated_time(contents, column):
                contents.warnings.append(
                    f"The CSV's column {place + 1} rises evenly, so it was taken for time and left "
                    "out. Name it in a header, such as time_s, to confirm that."
                )
    if len(clocks) == values.shape[1]:
        raise InputError("every column rises as a clock does; expected samples too")
    kept = sorted(set(range(values.shape[1])) - set(clocks))
    return values[:, kept], [header[place] for place in kept if header]


def from_polar(values: Array, header: list[str]) -> Array | None:
    """Of columns that are named as magnitudes and angles in turn."""
    magnitudes, angles = header[::2], [_ANGLE.search(name) for name in header[1::2]]
    if not (header and len(magnitudes) == len(angles) and np.isrealobj(values)):
        return None
    if not (all(angles) and all(map(_MAGNITUDE.search, magnitudes))):
        return None
    in_decibels = [bool(_DECIBELS.search(name)) for name in magnitudes]
    radians = [np.pi / 180 if angle and angle.lastindex else 1 for angle in angles]
    with np.errstate(all="ignore"):
        sizes = np.where(in_decibels, 10 ** (values[:, ::2] / 20), values[:, ::2])
        return np.asarray(sizes * np.exp(1j * values[:, 1::2] * radians))


def named(values: Array, header: list[str]) -> Array:
    """The signals under a header that names no I and Q pair."""
    if np.isrealobj(values) and len(header) == 1 and names_a_real_part(header[0]):
        raise InputError(
            f"the column {header[0]!r} has no imaginary partner. If the samples are real, "
            'send the layout {"axes": ["sample"]}'
        )
    if len(header) == 1 or np.iscomplexobj(values):
        return values
    raise InputError(
        f"the columns {header[:8]} do not say which are I and Q. Name them I and Q, or send a "
        'layout such as {"axes": ["sample", "iq"]}'
    )


def unnamed(values: Array, *, had_a_clock: bool) -> Array:
    rows, columns = values.shape
    if np.isrealobj(values) and rows == 2 < columns:
        raise InputError(
            'two unnamed rows may be I and Q, or real signals. Send the layout {"axes": ["iq", '
            '"sample"]} or {"axes": ["pulse", "sample"]}'
        )
    if np.iscomplexobj(values) or not 1 < columns < rows:
        return values
    rising = (rows > 3 and rises(values[:, 0])) or (rows >= _FEWEST_TICKS and rises(values[:, 1]))
    if columns > 2 or had_a_clock or rising:
        raise InputError(
            f"{columns + had_a_clock} unnamed columns may be a time or an index, I and Q, or real "
            'signals. Add a header such as n,I,Q, or send a layout such as {"axes": ["sample", '
            '"iq"]}'
        )
    joined: Array = values[:, 0] + 1j * values[:, 1]
    return joined
