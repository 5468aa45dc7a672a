"""A layout to start from, as far as a file's samples support one."""

import math
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from estimator_core.numerics.arrays import Array, power

from ..common import layout
from ..common.variables import Variable
from . import structure

_MOST_VALUES = 1 << 22  # a look at them takes about a second


class Suggestion(BaseModel):
    layout: dict[str, Any] = Field({}, description="The keys to send")
    notes: list[str] = Field([], description="What the data showed")
    doubts: list[str] = Field([], description="What they did not")


def _powers(variable: Variable, iq: int | None) -> Array:
    """Of the array's first values, without its I and Q axis."""
    sizes = list(variable.shape)
    while math.prod(sizes) > _MOST_VALUES:  # the longest axis may be a stream, so it goes last
        longest = int(np.argmax(sizes))
        others = [axis for axis, size in enumerate(sizes) if size > 16 and axis != longest]
        sizes[max(others, key=sizes.__getitem__, default=longest)] //= 2
    values = layout.combine(variable.load(tuple(map(slice, sizes))), variable.zero_level)[0]
    with np.errstate(all="ignore"):
        values = np.nan_to_num(values.astype(complex), posinf=0, neginf=0)
        found = power(values / (np.abs(values).max() or 1))
    return found if iq is None else np.asarray(found.sum(iq))


def _name_axes(found: Suggestion, powers: Array, shape: list[int]) -> list[str]:
    axis = structure.sample_axis(powers)
    if axis is None:
        axis = len(shape) - 1 - int(np.argmax(shape[::-1]))
        found.doubts.append(
            "The data do not show which axis holds the samples; this takes the longest."
        )
    elif len(shape) > 1:
        found.notes.append(f"Power varies along the axis of {shape[axis]}, as it does with range.")
    others = [each for each in range(len(shape)) if each != axis]
    if 1 in shape and axis == len(shape) - 1:  # our own order, with one receiver or one pulse
        others.reverse()
    else:
        others.sort(key=lambda each: -shape[each])
    names = dict(zip(others, ("pulse", "receiver"), strict=False))
    return [names.get(each, "sample") for each in range(len(shape))]


def _cut_into_pulses(
    found: Suggestion, powers: Array, names: list[str], shape: list[int]
) -> list[str]:
    axis = names.index("sample")
    lines = np.moveaxis(powers, axis, -1).reshape(-1, powers.shape[axis])
    long = sum(size > 1 for size in shape)
    if long > 2 or not (period := structure.period(lines)):
        if long == 1:
            found.doubts.append(
                'No pulse period shows. If this is more than one pulse, add "pri_samples".'
            )
        elif long > 2:
            found.doubts.append("The data cannot tell pulses from receivers; check those two axes.")
        elif "receiver" not in names:
            found.doubts.append(
                "The data cannot tell whether the other axis holds pulses or receivers."
            )
        return names
    found.layout["pri_samples"] = period.samples
    whole, rest = divmod(shape[axis], period.samples)
    (found.notes if period.sure else found.doubts).append(
        f"Power repeats {'' if period.sure else 'faintly '}every {period.samples} "
        f"samples: {whole} pulses."
    )
    if rest:
        found.doubts.append(
            f"The stream may begin within a pulse. Power rises most at sample {period.rise}; if "
            'that is the transmitted pulse, make it "offset_samples".'
        )
    swapped = {"pulse": "receiver", "receiver": "pulse"}
    crowded = "pulse" in names and shape[names.index("pulse")] > 1
    return [swapped.get(name, name) for name in names] if crowded else names


def suggest(variable: Variable, *, several: bool) -> Suggestion:
    found = Suggestion(layout={"variable": variable.key} if several else {})
    known, shape = list(variable.axes or ()), list(variable.shape)
    paired = variable.is_real and shape[1:][-1:] == [2] and not known
    iq = known.index("iq") if "iq" in known else len(shape) - 1 if paired else None
    shape = [size for axis, size in enumerate(shape) if axis != iq]
    if len(shape) == 4 and not known:
        found.layout["axes"] = ["frame", "receiver", "pulse", "sample"] + ["iq"] * paired
        found.doubts.append(
            "Four axes are usually frames, receivers, pulses and samples. Check the order."
        )
    if not 0 < len(shape) <= 3 or "pulse" in known:
        return found
    powers = _powers(variable, iq)
    names: list[str] = [name for name in known if name != "iq"] or _name_axes(found, powers, shape)
    names = _cut_into_pulses(found, powers, names, shape)
    if not known:
        found.layout["axes"] = names + ["iq"] * paired
    return found


def _glance(records: Array) -> Array:
    few = records[:16, :64, : _MOST_VALUES // min(records[..., 0].size, 1024)]
    with np.errstate(all="ignore"):
        return np.asarray(few.astype(complex) / (np.abs(few).max() or 1))


def signal_doubts(records: Array) -> list[str]:
    """The kind of signal that (M, K, P) records look like, unless they look pulsed."""
    if not np.isfinite(few := _glance(records)).all():
        return []
    if structure.are_tones(few):
        return [
            'The records are steady tones. Use signal="fmcw" for the beat samples of a chirp, or '
            'signal="frequency" for a sweep.'
        ]
    if structure.are_periods(few):
        return [
            "The records are alike and of even power. If each is one period of a code that "
            'repeats without a gap, use signal="periodic".'
        ]
    return []


def doubts_about(records: Array) -> list[str]:
    """What (M, K, P) records show against the way that they were read."""
    with np.errstate(all="ignore"):
        powers = power(few := _glance(records))
    if not np.isfinite(powers).all():
        return []
    if (axis := structure.sample_axis(powers)) in (0, 1):
        return [
            f"Power varies from {('receiver', 'pulse')[axis]} to "
            f"{('receiver', 'pulse')[axis]} as it "
            "would with range, and not along the samples. Check the layout's axes."
        ]
    period = structure.period(powers.reshape(-1, powers.shape[2]))
    if period and period.sure and not structure.are_tones(few):  # two tones beat
        return [
            f"Power repeats every {period.samples} samples of a record, as when pulses lie end to "
            "end. If they do, this estimate means nothing: add "
            f'{{"pri_samples": {period.samples}}} '
            "to the layout, and name any other axis the receivers'."
        ]
    return []
