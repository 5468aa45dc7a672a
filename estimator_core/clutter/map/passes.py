"""Repeats a map's passes until nothing moves."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import replace

import numpy as np

from ...detection.points import Points
from ...inference.records import Records
from ...inference.targets import level_for
from ...numerics.arrays import power
from ...options import DEFAULTS
from ...result import Iteration
from ...signals import sidelobes
from .learning import MapLearner, MapState, Pass
from .posterior import Effort
from .widening import widened

_LEAST_GAIN = 0.08  # nats for each sample; the variances and the detector need no closer solve
# Wide gaps slow a solve, so that it has far more left to gain than its last steps show. What it
# left of bright clutter passed for two targets in a dwell.
_IN_A_GAPPED_BAND = 0.1
# Values that a solve may transform to come nearer its end. It is ten steps on the paper's
# scene, which take most of its dwell. Only dwells of that size and more are held to it.
_SPARE_WORK = 3e6
_FALSE_POINTS = 0.01  # that the model may take up in a dwell
_ROUGH_PASSES = 2  # that the ridge and the gains take to settle, before targets are listed
_MOST_ROUGH = 12  # each leaves about half of the error in a coupled array
_STILL_LEARNING = 0.3  # of the gain at which it entered; the cells hide most of what is left
_SLOWEST = 0.85  # of the step before; no step is lengthened more than sevenfold
_LONGEST_LEAP = 0.04  # in the coupling; the next steps undo that much, should it be wrong
_MOST_PASSES = 24  # four times as many as a flight takes
_SETTLED_CHANGE, _SETTLED_NOISE = 0.2, 0.03  # a further pass then gains under 0.2 dB
_SETTLED_CHANNEL = 0.04  # of its own error, which is then 0.2 dB


def effort_for(records: Records) -> Effort:
    """For the thread that called the estimate."""
    options, budget = records.task.options, records.task.budget

    def interrupted() -> bool:
        budget.poll()
        return budget.interruption is not None

    slack = (options["cg_tolerance"] / DEFAULTS["cg_tolerance"]) ** 2
    least_gain = slack * _LEAST_GAIN * records.samples.size
    least_gain *= _IN_A_GAPPED_BAND if sidelobes.rival_the_peak(records.model) else 1
    # Behind a limiter, a closer solve would only magnify the distortion.
    spare_work = 0.0 if records.impairments.limited else _SPARE_WORK
    return Effort(least_gain, options["max_cg_steps"], interrupted, spare_work)


@contextmanager
def learner_for(records: Records, state: MapState) -> Iterator[MapLearner]:
    """With a second thread, which gives up as soon as the first does."""
    task, effort, abandoned = records.task, effort_for(records), threading.Event()
    cells = task.places.size * task.timing.length * records.model.range_bins
    held, listed = (
        level_for(task, rate) for rate in (_FALSE_POINTS / cells, task.options["false_alarm_rate"])
    )
    unpolled = replace(
        effort, interrupted=lambda: abandoned.is_set() or bool(task.budget.interruption)
    )
    with ThreadPoolExecutor(1) as helper:
        try:
            yield MapLearner(
                records, effort, helper, unpolled, held, listed, float(state.noise.min())
            )
        finally:
            abandoned.set()


def record(records: Records, done: Pass) -> None:
    """As a row of the trace."""
    budget = records.task.budget
    if budget.stop_reason is None or not budget.trace:
        active = int(np.count_nonzero(done.solution.posterior.snr > 1))
        noise = float(done.proposed.noise.mean() * records.levels.unit)
        row = len(budget.trace) + 1, done.change, active, noise, budget.seconds
        budget.record(Iteration(*row, log_evidence=None, cg_steps=done.solution.steps))


def _moved(before: Pass | None, after: Pass) -> float:
    """The channel's squared change over its error.

    Where the cells far outnumber the pulses, they go on trading variance long after it is still.
    """
    if before is None:
        return np.inf
    old, new = (each.operator.channel(each.solution.cells) for each in (before, after))
    return float(power(new - old).mean(0).sum() / after.probe.error_variance.sum())


def _hastened(first: MapState, second: MapState, third: MapState) -> MapState:
    """Aitken's extrapolation of the array's steps, which shrink slowly where the cells mimic it."""
    known = [each.mismatch.coupling for each in (first, second, third)]
    if (old := known[1]) is None or (new := known[2]) is None:
        return third
    earlier, step = old - (0 if known[0] is None else known[0]), new - old
    if not (earlier.any() and step.any()):
        return third
    shrink = np.clip(np.vdot(earlier, step).real / power(earlier).sum(), 0, _SLOWEST)
    more = min(shrink / (1 - shrink), _LONGEST_LEAP / np.abs(step).max())
    return replace(
        third,
        gains=third.gains * (third.gains / second.gains) ** more,
        mismatch=third.mismatch._replace(coupling=new + more * step),
    )


def until_settled(records: Records, state: MapState, last: Pass | None = None) -> tuple[Pass, bool]:
    """The last pass, and whether it settled. Components are added as the residual needs them."""
    budget, rough = records.task.budget, _ROUGH_PASSES if state.ridge and not last else 0
    care = (records.task.options["tolerance"] / DEFAULTS["tolerance"]) ** 0.5
    with learner_for(records, state) as learner:
        for count in range(1, _MOST_PASSES + 1):
            fine, before = count > rough, last
            # A later pass is dropped when time runs out, since the one before it still stands.
            with budget.optional() if last else nullcontext():
                last = learner.step(state, last or Points.none(), listing=fine)
                record(records, last)
            assert last is not None
            if budget.stop_reason:
                break
            state = last.proposed
            if not fine and before and count % 2:
                state = _hastened(before.state, last.state, state)
            # Added components would take up the array's errors, so those are learned first.
            mismatched = any(part is not None for part in state.mismatch)
            if (
                count == rough < _MOST_ROUGH
                and mismatched
                and last.array_gain > _STILL_LEARNING * learner.least_mismatch
            ):
                rough += 1
            drift = np.abs(np.log(state.noise / last.state.noise)).max()
            settled = fine and last.at_rest and drift < _SETTLED_NOISE
            settled = settled and (
                last.change < care * _SETTLED_CHANGE
                or _moved(before, last) < care**2 * _SETTLED_CHANNEL
            )
            # Not before targets are out of the residual, whose sidelobes would pass for clutter.
            if fine and (settled or (count - rough) % 2) and (wider := widened(learner, last)):
                state = wider
            elif settled:
                return last, True
    assert last is not None
    return last, False
