"""Decides whether a second stage follows the first, and which of the two is reported."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..disturbance.impairments import Impairments
from ..numerics.arrays import Array
from ..options import PulseModel, pulse_model_of
from ..priors.angle_doppler import Terrain
from . import hardware, terrain_fit, terrain_signs
from .misfit import Misfit
from .terrain_fit import Setting, TerrainFit
from .trial import Seed, Task, Trial

# Of N · M · K. The work for each bin goes as its square, and 512 takes about 20 ms.
_MOST_UNASKED = 512
_RIVAL_ITERATIONS = 3  # correlated pulses have all but a few nats of their gain by then


@dataclass(frozen=True, eq=False)
class Outcome:
    trial: Trial
    misfit: Misfit
    second: TerrainFit | None = None  # where it won, was asked for, or detection needs it
    second_won: bool = False
    irregular_array: bool = False

    @property
    def terrain_fit(self) -> TerrainFit | None:
        """The second stage, if the estimate is to come from it."""
        return self.second if self.second_won else None


@dataclass(frozen=True, eq=False)
class Stages:
    task: Task
    start: Impairments
    seed: Seed | None
    places: Array  # (N, live receivers)
    pulses: int
    earlier: Callable[[Terrain], Terrain | None]  # an earlier frame's, on the grids of this one

    def run(self) -> Outcome:
        options, monitor = self.task.options, self.task.monitor
        model, size = pulse_model_of(options), self.places.size * self.pulses
        if not self.task.received.any():
            return Outcome(*hardware.complete(hardware.begin(self.task, self.start, self.seed)))
        if model == "angle_doppler":
            return self._finished(self._with_second(self._roughly(self.seed)), won=True)
        may_choose = model == "auto" and self.pulses > 1 and size <= _MOST_UNASKED
        signs = partial(terrain_signs.suggested, places=self.places)
        second, first = (
            None,
            hardware.begin(self.task, self.start, self.seed, signs if may_choose else None),
        )
        if first.diverted:
            rough = self._roughly(first.seed)
            if not monitor.stop_reason and signs(rough.trial, rough.trial.fit):
                second = self._with_second(rough)
                if self._second_wins(second, self._with_pulses(rough.trial)):
                    return self._finished(second, won=True)
            if monitor.stop_reason:
                return self._finished(second or rough, won=False)
            first = hardware.begin(
                self.task, rough.trial.impairments, rough.trial.restart or self.seed
            )
        outcome = Outcome(*hardware.complete(first))
        # Faults that have been taken out since may have hidden the signs.
        changed = may_choose and second is None and outcome.trial.impairments is not self.start
        if changed and not monitor.stop_reason and signs(outcome.trial, outcome.trial.fit):
            outcome = self._with_second(outcome)
            return self._finished(outcome, won=self._second_wins(outcome, outcome.trial))
        irregular = second is not None and self._irregular(second)
        return self._finished(replace(outcome, irregular_array=irregular), won=False)

    def _under(self, model: PulseModel) -> Task:
        return replace(self.task, options={**self.task.options, "pulse_model": model})

    def _roughly(self, seed: Seed | None) -> Outcome:
        """The second stage asks of the first only the hardware's faults and a start."""
        return Outcome(*hardware.roughly(self._under("independent"), self.start, seed))

    def _with_pulses(self, trial: Trial) -> Trial:
        if self.pulses == 1 or self.task.monitor.stop_reason:
            return trial
        return Trial(self._under("auto"), trial.impairments).correlate(trial.fit, _RIVAL_ITERATIONS)

    def _with_second(self, outcome: Outcome) -> Outcome:
        trial = outcome.trial
        setting = Setting(trial, self.places, self.pulses, trial.fit.state.noise)
        return replace(outcome, second=terrain_fit.first_pass(setting, self.earlier))

    @staticmethod
    def _second_wins(outcome: Outcome, first: Trial) -> bool:
        """A spectrum that followed every snapshot would gain under one nat for each unknown."""
        fit = outcome.second
        if fit is None or first.score is None:
            return True  # only the signs can speak
        trial, cells = outcome.trial, np.log(fit.channel.size)
        cost = fit.solver.freedom + len(fit.terrain.points) * cells + trial.impairments.cost
        return bool(fit.log_evidence + trial.learner.levels.evidence_offset - cost > first.score)

    def _finished(self, outcome: Outcome, *, won: bool) -> Outcome:
        detecting = self.task.options["false_alarm_rate"] is not None
        if detecting and outcome.second is None:
            outcome = self._with_second(outcome)
        if outcome.second is None:
            return outcome
        if won or detecting:
            outcome = replace(outcome, second=terrain_fit.finish(outcome.second))
        second, irregular = outcome.second if won or detecting else None, self._irregular(outcome)
        return replace(outcome, second=second, second_won=won, irregular_array=irregular)

    def _irregular(self, outcome: Outcome) -> bool:
        gains = outcome.second.terrain.steering.gains if outcome.second else np.ones(1)
        return terrain_signs.irregular(outcome.trial, self.places, gains)
