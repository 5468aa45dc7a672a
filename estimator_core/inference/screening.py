"""Takes out the tones and the spoiled samples that show before any clutter has been fitted."""

from dataclasses import replace

import numpy as np

from ..conditioning import autofocus, outliers, pings
from ..conditioning.found import Impairments
from ..conditioning.interference import Interference, near
from ..conditioning.lines import find
from ..numerics.arrays import Array, some
from .task import Task

SETTLED = 1e-3  # leftovers of this share of the noise's energy change nothing
SOUND = 8.0  # times the noise; predicting a sample adds about as much error as its own
_ROWS = 16  # records in which tones are sought


def some_rows(records: Array) -> Array:
    return some(records.reshape(-1, records.shape[-1]), _ROWS)


def screened(task: Task, start: Impairments, *, new_tones: bool = True) -> Impairments:
    """`start`, less the interference that shows without a fit, and would make one slow."""
    received, pulse_samples = start.balanced(task.received), task.inputs.model.effective_length
    rails = outliers.clipped(task.received) if task.learns("clipping") else None
    empty = outliers.gaps(task.received) if task.learns("missing") else None
    found = Interference(start.interference.frequencies).with_excised(empty)
    start = replace(start, hops=task.hops) if new_tones else start
    if task.learns("bursts"):
        found = found.with_excised(outliers.bursts(received, pulse_samples))
    sent = task.inputs.model.every_waveform if task.is_agile else start.replica.waveforms
    if task.learns("bursts") and task.learns("tones"):  # a ping is something of both
        found = found.with_excised(pings.find(received, sent, pulse_samples))
    quiet = received if found.excised is None else received * ~found.excised
    if new_tones and task.learns("tones"):
        lines = find(some_rows(quiet), sent, with_echoes=True)
        known = [f for f in start.interference.frequencies if not near(f, lines, received.shape[2])]
        found = replace(found, frequencies=np.array([*lines, *known]))
    if not found and rails is None:
        return replace(start, interference=found)
    # A clipped sample's own value is a better first guess than zero.
    return replace(blanked(task, start, found), interference=found.with_excised(rails))


def blanked(task: Task, start: Impairments, found: Interference) -> Impairments:
    """With the tones' least-squares fit taken out, and the excised samples set to zero."""
    if not found:
        return replace(start, interference=found, removed=None)
    received = start.balanced(task.received)
    removed = found.tones_in(received)
    if found.excised is not None:
        removed[found.excised] = received[found.excised]
    return replace(start, interference=found, removed=removed)


def as_before(task: Task, start: Impairments, *, excised: bool) -> Impairments:
    """With an earlier frame's tones out, and this frame's spoiled samples if that had any."""
    if excised:
        return screened(task, start, new_tones=False)
    return blanked(task, start, start.interference) if start.interference else start


def focused(task: Task, start: Impairments) -> Impairments:
    """With each pulse's error of phase undone. Interference would not share it."""
    stationary = task.is_regular and not len(task.live.dropped)
    usable = task.learns("jitter") and stationary and not (start.interference or start.hops)
    phases = autofocus.measured(start.balanced(task.received)) if usable else None
    return start.with_correction("jitter", phases) if phases else start


def afresh(task: Task, start: Impairments) -> Impairments:
    """The noise's colour and the waveforms, without an earlier frame's other faults."""
    cut = task.inputs.signal.hides_bins
    return Impairments(start.noise, start.replica, cut_echoes=cut, colour_from=start.colour_from)
