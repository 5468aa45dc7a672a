"""What a file holds, a layout to start from, and a glance at the samples under a layout."""

import json
from dataclasses import dataclass, field

import numpy as np

from estimator_core.numerics.arrays import Array, power

from ..errors import InputError
from . import formats
from .layout import Layout
from .pairs import with_pairs_joined
from .source import Source, find
from .suggestion import Suggestion, suggest
from .variables import Reading

_PREVIEW_PULSES, _PREVIEW_COLUMNS = 64, 512
_MOST_LISTED = 200
_OF_THE_FILE = {
    "format",
    "header_bytes",
    "iq_order",
    "decimal",
    "captures",
    "variable",
    "imag_variable",
}


@dataclass(frozen=True)
class Listed:
    name: str
    key: str  # that a layout names it by
    shape: list[int]
    type: str
    value: str | None  # of a scalar


@dataclass(frozen=True)
class Preview:
    shape: list[int]  # receivers, pulses and samples
    power_db: list[list[float]]  # of the first pulses against the strongest, over runs of samples


@dataclass
class Inspection:
    format: str
    variables: list[Listed]
    skipped: dict[str, str]
    warnings: list[str]
    suggestion: Suggestion
    units: dict[str, float] = field(default_factory=dict)
    preview: Preview | None = None
    problem: str | None = None  # why the layout gives no preview

    def __str__(self) -> str:
        lines = [f"format: {self.format}"]
        for name, words in (
            ("sample_rate_hz", "sample rate"),
            ("carrier_hz", "carrier"),
            ("prf_hz", "PRF"),
        ):
            lines += [f"{words}: {self.units[name]:g} Hz"] if name in self.units else []
        lines += [
            f"  {v.name!r} {v.shape} {v.type}{f' = {v.value}' if v.value else ''}"
            for v in self.variables
        ]
        lines += [f"  {name!r} not read: {reason}" for name, reason in self.skipped.items()]
        lines += [f"warning: {warning}" for warning in self.warnings]
        if self.variables:
            lines += [
                f"suggested layout: {json.dumps(self.suggestion.layout)}",
                *self.suggestion.notes,
            ]
            lines += [f"unsure: {doubt}" for doubt in self.suggestion.doubts]
        if self.preview:
            lines.append(
                "read as: {} receivers x {} pulses x {} samples".format(*self.preview.shape)
            )
        return "\n".join(lines + [f"problem: {self.problem}"] * bool(self.problem))


def _image(records: Array) -> list[list[float]]:
    starts = np.unique(
        np.linspace(0, records.shape[2], _PREVIEW_COLUMNS, endpoint=False).astype(int)
    )
    with np.errstate(all="ignore"):
        powers = np.nan_to_num(power(records).mean(0), posinf=0).astype(float)
        pooled = np.add.reduceat(powers, starts, 1) / np.diff(starts, append=records.shape[2])
        levels = np.nan_to_num(10 * np.log10(np.maximum(pooled / (pooled.max() or 1), 1e-15)))
    return [[*map(float, row)] for row in levels.round(1)]


def _preview(found: Inspection, reading: Reading, layout: Layout) -> None:
    source = Source("received", reading.under(layout))
    found.units = source.units | (
        {"sample_rate_hz": source.sample_rate_hz} if source.sample_rate_hz else {}
    )
    (receivers, pulses, samples), first = source.shape, (layout.pulses or [0])[0]
    count = min(pulses, _PREVIEW_PULSES, max((1 << 22) // (receivers * samples), 1))
    start = (layout.samples or [0])[0]
    few = {"pulses": [first, first + count], "samples": [start, start + min(samples, 1 << 22)]}
    part = Source("received", reading.under(layout.model_copy(update=few)))
    found.preview = Preview(list(source.shape), _image(part.load()))
    found.warnings = [*dict.fromkeys(source.warnings + part.warnings)]


def inspect(reading: Reading) -> Inspection:
    """The preview follows the given layout if that arranges anything, else the suggestion."""
    given = reading.layout
    with formats.refusing_corruption():
        contents = formats.open_contents(reading)
        variables = sorted(
            with_pairs_joined(contents.variables), key=lambda v: (v.auxiliary, -v.size)
        )
        chosen = find(variables, given.variable or "received") or next(iter(variables), None)
        if chosen and not chosen.in_parts:
            reading.check_size(chosen.stored_bytes)
        listed = [
            Listed(
                v.name,
                (v.aliases or (v.name,))[0],
                list(v.shape),
                v.kind,
                str(np.asarray(v.load(())[0]).item()) if v.size == 1 else None,
            )
            for v in variables[:_MOST_LISTED]
        ]
        suggested = suggest(chosen, several=len(variables) > 1) if chosen else Suggestion()
    stated = given.model_dump(exclude_defaults=True)
    suggested.layout |= {key: value for key, value in stated.items() if key in _OF_THE_FILE}
    found = Inspection(contents.format, listed, contents.skipped, contents.warnings, suggested)
    try:
        _preview(
            found, reading, Layout(**suggested.layout) if set(stated) <= _OF_THE_FILE else given
        )
    except InputError as error:
        found.problem = str(error).removeprefix("received: ")
    return found
