"""What a file holds, a layout to start from, and a glance at the samples under a layout."""

import json

import numpy as np
from pydantic import BaseModel, Field

from estimator_core.numerics.arrays import Array, power

from ..errors import InputError
from .common.layout import Layout
from .common.pairs import with_pairs_joined
from .common.variables import Reading
from .formats import detection
from .guidance.suggestion import Suggestion, signal_doubts, suggest
from .source import Source, find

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
    "board",
}


class Listed(BaseModel):
    name: str = Field(description="Of an array, or of a pair that holds I and Q")
    key: str = Field(description="What a layout's variable calls it")
    shape: list[int] = Field(description="As its author sees it")
    type: str = Field(description="Of its values")
    value: str | None = Field(description="Of a scalar")


class Preview(BaseModel):
    shape: list[int] = Field(description="Receivers, pulses and samples")
    power_db: list[list[float]] = Field(
        description="Of the first pulses, over runs of samples, against the strongest"
    )


class Inspection(BaseModel):
    format: str = Field(description="As its content shows")
    variables: list[Listed] = Field(description="Largest first")
    skipped: dict[str, str] = Field(description="What cannot be read, and why")
    warnings: list[str] = Field(description="Reasons to doubt the reading")
    suggestion: Suggestion = Field(description="A layout to start from")
    units: dict[str, float] = Field({}, description="Those that the file states")
    signal: str | None = Field(None, description="Where the file says what its samples are")
    frames: int | None = Field(None, description="Where the file or the layout has frames")
    preview: Preview | None = Field(None, description="Under the layout")
    problem: str | None = Field(None, description="Why there is no preview")

    def __str__(self) -> str:
        lines = [f"format: {self.format}", *[f"signal: {self.signal}"] * bool(self.signal)]
        for name, words in (
            ("sample_rate_hz", "sample rate"),
            ("carrier_hz", "carrier"),
            ("prf_hz", "PRF"),
            ("frequency_step_hz", "frequency step"),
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
        lines += [f"frames: {self.frames}"] * bool(self.frames)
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
    found.frames = source.frames if source.is_framed else None
    few = {
        "frame": layout.frame or 0,
        "pulses": [first, first + count],
        "samples": [start, start + min(samples, 1 << 22)],
    }
    part = Source("received", reading.under(layout.model_copy(update=few)))
    records = part.load()
    found.preview = Preview(shape=list(source.shape), power_db=_image(records))
    found.suggestion.doubts += [] if found.signal else signal_doubts(records)
    found.warnings = [*dict.fromkeys(source.warnings + part.warnings)]


def inspect(reading: Reading) -> Inspection:
    """The preview follows the given layout if that arranges anything, else the suggestion."""
    given = reading.layout
    with detection.refusing_corruption():
        contents = detection.open_contents(reading)
        variables = sorted(
            with_pairs_joined(contents.variables), key=lambda v: (v.auxiliary, -v.size)
        )
        chosen = find(variables, given.variable or "received") or next(iter(variables), None)
        if chosen and not chosen.in_parts:
            reading.check_size(chosen.stored_bytes)
        listed = [
            Listed(
                name=v.name,
                key=v.key,
                shape=list(v.shape),
                type=v.kind,
                value=str(v.scalar().item()) if v.size == 1 else None,
            )
            for v in variables[:_MOST_LISTED]
        ]
        suggested = suggest(chosen, several=len(variables) > 1) if chosen else Suggestion()
        if contents.signal:  # a sweep has no pulses to cut
            suggested.layout.pop("pri_samples", None)
            suggested.notes, suggested.doubts = [], []
    stated = given.model_dump(exclude_defaults=True)
    suggested.layout |= {key: value for key, value in stated.items() if key in _OF_THE_FILE}
    found = Inspection(
        format=contents.format,
        variables=listed,
        skipped=contents.skipped,
        warnings=contents.warnings,
        suggestion=suggested,
        signal=contents.signal,
    )
    try:
        _preview(
            found, reading, Layout(**suggested.layout) if set(stated) <= _OF_THE_FILE else given
        )
    except InputError as error:
        found.problem = str(error).removeprefix("received: ")
    return found
