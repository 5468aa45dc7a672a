"""Along which axis a recording is cut, and where."""

import math
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from ..clutter.sparse.selection import MAX_AUTO_PULSES
from ..options import Options, pulse_model_of

MOST_WHOLE = 1 << 25  # samples; their workspace is about 4 GB
_BLOCK_SAMPLES = 1 << 22
_BINS_AS_PULSES = 8  # what is kept for each bin takes about as much room as so many pulses
_FEWEST_PULSES = 16  # in a block; variances learned from fewer cost over 0.1 dB
_FEWEST_RECEIVERS = 4  # in a block, so that a jammer still shows
MARGIN = 2  # waveform lengths on either side of a block; twice as many gained under 0.1 dB
_SHORTEST = 8  # waveform lengths in a block, whose margins then add under two thirds
_SMALL_SHARE = 1 / 6  # of the recording; a block's workspace is then under three times the whole

Axis = Literal["receiver", "pulse", "sample"]
Shape = tuple[int, int, int]  # receivers, pulses, samples


class Cut(NamedTuple):
    axis: Axis
    spans: list[slice]
    largest: Shape  # with its margins
    may_fail: bool  # if the first block shows that this axis must stay together


def _cut(axis: Axis, shape: Shape, count: int, *, may_fail: bool, margins: int = 0) -> list[Cut]:
    if count < 2:
        return []
    index, largest = ("receiver", "pulse", "sample").index(axis), list(shape)
    edges = np.linspace(0, shape[index], count + 1).astype(int).tolist()
    largest[index] = min(-(-shape[index] // count) + margins, shape[index])
    spans = [slice(*pair) for pair in pairwise(edges)]
    return [Cut(axis, spans, (largest[0], largest[1], largest[2]), may_fail)]


def cuts(shape: Shape, length: int, options: Options, *, irregular: bool = False) -> list[Cut]:
    """Those to try in turn, for waveforms of this `length`. After the last it is taken whole."""
    (receivers, pulses, samples), size = shape, math.prod(shape)
    if size <= MOST_WHOLE:
        return []
    model, count = pulse_model_of(options), -(-size // _BLOCK_SAMPLES)
    along = min(count + count * _BINS_AS_PULSES // pulses, samples // (_SHORTEST * length))
    along *= options["signal"] == "pulsed"  # the others spread every echo over the whole record
    by_range = _cut("sample", shape, along, may_fail=False, margins=(2 * MARGIN + 1) * length)
    if options["false_alarm_rate"] or model == "angle_doppler" or irregular:
        return by_range
    independent = model == "independent" or (model == "auto" and pulses > MAX_AUTO_PULSES)
    count *= not options["time_multiplexed"]  # its receivers are aligned over all the pulses
    by_pulses = _cut("pulse", shape, min(count, pulses // _FEWEST_PULSES), may_fail=not independent)
    by_receivers = _cut(
        "receiver", shape, min(count, receivers // _FEWEST_RECEIVERS), may_fail=True
    )
    # Cuts in range lose nothing, but a long run of independent pulses is done sooner by pulses.
    order = by_pulses + by_range if pulses > MAX_AUTO_PULSES else by_range + by_pulses
    found = [cut for cut in order if not (cut.axis == "pulse" and model == "correlated")]
    found = sorted(
        found + by_receivers, key=lambda cut: max(math.prod(cut.largest) / size, _SMALL_SHARE)
    )
    last = next((n for n, cut in enumerate(found) if not cut.may_fail), len(found))
    return found[: last + 1]


def largest_block(shape: Shape, length: int, options: Options, *, irregular: bool = False) -> Shape:
    """The most that may have to be estimated at once."""
    found = cuts(shape, length, options, irregular=irregular)
    return shape if not found or found[-1].may_fail else found[-1].largest
