"""The paper's model: few bins hold clutter, each with a variance that is learned or shared.

It suits every dwell, so it comes last.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...conditioning.found import Impairments
from ...inference import screening
from ...inference.fit import Fit
from ...inference.learned import LearnedState
from ...inference.model import ClutterModel
from ...inference.records import Records
from ...inference.task import Task
from ...numerics.arrays import Array
from ...result import JOINT_METHODS, WarmStart
from ...signals.windows import with_cut_echoes
from . import removal, stationarity
from .fit import SparseFit
from .hypothesis import LEAST_ITERATIONS, Hypothesis, InitialState
from .memory import Memory
from .pulses import from_covariance

# The first fit is then paused for a look at its faults. Nineteen in twenty clean scenes have ended.
_FIRST_ITERATIONS, _FIRST_SECONDS = 50, 0.5


@dataclass(frozen=True, eq=False)
class SparseStart:
    """In the caller's units. Any model's result gives the variances."""

    variance: Array  # (N, live receivers, modelled bins)
    first_delay: int
    joint: bool
    group_length: int
    statistics: Array | None  # of a `Memory`
    pulse_covariance: Array | None
    detector_calibration: Array | None


class SparseModel(ClutterModel):
    name = SparseFit.name

    def suits(self, task: Task) -> bool:
        return True

    def fit(self, task: Task, start: Impairments, last: LearnedState | None) -> Fit:
        budget, began, place = task.budget, task.budget.seconds, len(task.budget.fits)
        initial, memory = self._started(task, last) if last else (None, None)
        if not task.looks_for_faults:
            hypothesis = Hypothesis(Records(task, start), memory).run(initial)
        elif (found := screening.screened(task, start)).interference:
            hypothesis = Hypothesis(Records(task, found), memory).run_roughly(initial, brief=True)
        else:
            allowance = budget.allowance(_FIRST_ITERATIONS, _FIRST_SECONDS, LEAST_ITERATIONS)
            hypothesis = Hypothesis(Records(task, found), memory).run(initial, allowance)
        budget.note("sparse clutter", None, began, kept=True)
        budget.fits.insert(place, budget.fits.pop())  # before those set against it
        return SparseFit(hypothesis)

    def follow(self, task: Task, last: LearnedState) -> Fit | None:
        """It holds if a few small steps fit it, and the noise and the pulses are as they were."""
        own: SparseStart = last.clutter[self.name]
        covariance, (initial, memory) = own.pulse_covariance, self._started(task, last)
        suits = covariance is None or (
            len(covariance) == len(task.live.pulses) and not task.is_agile
        )
        if last.vetted is None or not suits:
            return None
        initial = replace(
            initial, pulses=None if covariance is None else from_covariance(covariance)
        )
        found = screening.as_before(task, last.vetted.impairments, excised=last.excised)
        hypothesis = removal.under_known_clutter(Hypothesis(Records(task, found), memory), initial)
        if hypothesis is None or not hypothesis.inherits(initial):
            return None
        holds = hypothesis.confirm(initial) and stationarity.model_holds(
            hypothesis, last.vetted.noise
        )
        task.budget.note("the last frame's model", None, 0.0, kept=holds)
        if not (holds or task.budget.stop_reason):
            return None
        steady = np.array_equal(hypothesis.optimum.state.variance > 0, own.variance > 0)
        reusable = holds and steady and last.same_waveforms
        fit = SparseFit(hypothesis, own.detector_calibration if reusable else None)
        fit.confirmed = holds
        return fit

    def _started(self, task: Task, last: LearnedState) -> tuple[InitialState, Memory | None]:
        own: SparseStart = last.clutter[self.name]
        initial = InitialState(
            own.variance, own.first_delay, last.noise, own.joint, own.group_length, inherited=True
        )
        if own.statistics is None:
            return initial, None
        return initial, Memory(own.statistics, task.inputs.model.first_delay, last.frames)

    def restore(self, stored: WarmStart, task: Task, start: Impairments) -> SparseStart:
        inputs, alive = task.inputs, task.live.receivers
        variance, first_delay = stored.prior_variance, inputs.model.first_delay
        if start.cut_echoes and stored.cut_echo_power is not None:
            whole = inputs.signal.operator(inputs.waveforms, inputs.model.samples, every_delay=True)
            before, first_delay = first_delay - whole.first_delay, whole.first_delay
            variance = with_cut_echoes(variance, stored.cut_echo_power, before)
        statistics, kept = None, 1 - 1 / task.options["memory_frames"]
        memory = stored.memory
        if kept and memory is not None and memory.shape == (3, *stored.prior_variance.shape):
            statistics = np.maximum(memory[:, :, alive], 0.0)
            statistics[0] *= kept
        return SparseStart(
            variance[:, alive],
            first_delay,
            stored.method in JOINT_METHODS,
            stored.group_length,
            statistics,
            stored.pulse_covariance,
            stored.detector_calibration,
        )
