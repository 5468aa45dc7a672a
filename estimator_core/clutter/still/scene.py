"""The channel of what stands still: the paper's joint prior, fitted to the mean of the pulses."""

from dataclasses import replace

import numpy as np

from ...conditioning.found import Impairments
from ...conditioning.interference import Interference
from ...conditioning.whitening import KnownNoise
from ...inference import screening
from ...inference.fit import ChannelEstimate
from ...inference.records import Records
from ...inference.task import Task
from ...inputs import Live
from ...numerics.arrays import Array, power
from ...signals.timing import Timing
from ..sparse import removal, summaries
from ..sparse.hypothesis import Hypothesis, InitialState

_TOLERANCE = 0.1  # one record determines no variance more closely
_MOST_MISFIT = 1e-3  # of the echoes' power; a higher level would hide what a matched filter shows
_SAME_SCENE = 1.5  # times the residual that it left in the frame before


class Scene:
    """From the (M, P) mean of the cleaned records, whose (M,) channels have this `noise`.

    `before` are an earlier frame's `values`.
    """

    def __init__(self, records: Records, mean: Array, noise: Array, before: Array | None) -> None:
        self._at_zero = np.zeros(len(mean), complex)
        if records.task.options["signal"] == "fmcw":
            # A converter's offset is an echo of no delay, so strong that a prior would smear it.
            echo = records.plain_model.echoes(np.zeros(1, int), np.ones((1, 1), complex))[0]
            weights = np.hanning(len(echo) + 2)[1:-1] * echo.conj()
            self._at_zero = mean @ weights / (echo @ weights)
            mean = mean - np.outer(self._at_zero, echo)
        self.hypothesis = _fitted(records, mean, noise, before)

    def posterior(self) -> ChannelEstimate:
        found = summaries.posterior(self.hypothesis)
        found.ccir[0, :, 0, 0] += self._at_zero
        found.prior_variance[0, :, 0] += power(self._at_zero).mean()
        return found

    @property
    def values(self) -> Array:
        """Each channel's noise, and then the variances."""
        state = self.hypothesis.continuation
        return np.append(state.noise, state.variance[:, 0]) + 0j


def _fitted(records: Records, mean: Array, noise: Array, before: Array | None) -> Hypothesis:
    """What a pulse's replica misses of the strong echoes is noise too, and is learned.

    Along a sweep or a period, any record is some channel's echo.
    """
    task = _single(records.task, mean)
    known, offset = records.impairments, Interference(np.zeros(int(task.learns("tones"))))
    found = Impairments(
        KnownNoise(known.noise.whitener, guarded=known.noise.guarded),
        known.replica,
        channels=known.channels,
        local_profile=known.local_profile,
        cut_echoes=known.cut_echoes,
    )

    def bounded(hypothesis: Hypothesis) -> Hypothesis:
        levels = hypothesis.learner.levels
        lowest = np.maximum(noise / levels.unit, levels.lowest)
        highest = lowest if records.model.wraps else np.maximum(lowest, _MOST_MISFIT)
        hypothesis.learner.levels = replace(levels, lowest=lowest, highest=highest)
        return hypothesis

    def without_offset(hypothesis: Hypothesis) -> Hypothesis:
        return bounded(removal.updated(hypothesis, hypothesis.impairments))

    hypothesis = bounded(Hypothesis(Records(task, screening.blanked(task, found, offset))))
    if initial := _initial(before, hypothesis):
        hypothesis.assume(initial)
        if offset:
            (hypothesis := without_offset(hypothesis)).assume(initial)
        if np.mean(hypothesis.residual_noise / hypothesis.noise) < _SAME_SCENE:
            return hypothesis
    elif offset:
        hypothesis = without_offset(hypothesis.run_roughly(brief=True))
        hypothesis = without_offset(hypothesis.run_roughly())
    return hypothesis.run(initial)


def _initial(before: Array | None, hypothesis: Hypothesis) -> InitialState | None:
    transmitters, receivers, bins = shape = hypothesis.problem.shape
    if before is None or len(before) != receivers + transmitters * bins:
        return None
    noise, variance = np.split(np.abs(before), [receivers])
    variance = np.broadcast_to(variance.reshape(transmitters, 1, bins), shape)
    delay = hypothesis.records.plain_model.first_delay
    return InitialState(variance, delay, noise, True, 1) if variance.any() else None


def _single(task: Task, mean: Array) -> Task:
    options = task.options.copy()
    options.update({"method": "cofjbl", "pulse_model": "independent", "memory_frames": 1})
    options["tolerance"] = max(options["tolerance"], _TOLERANCE)
    inputs = replace(task.inputs, received=mean[:, None], options=options, timing=Timing.even(1))
    live = Live(np.arange(len(mean)), np.arange(1), (len(mean), 1, mean.shape[1]))
    return replace(task, inputs=inputs, live=live)
