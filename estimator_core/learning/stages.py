"""Decides whether a second stage follows the first, and which of the two is reported."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..disturbance.impairments import Impairments
from ..numerics.arrays import Array
from ..options import PulseModel, pulse_model_of
from ..priors.angle_doppler import Terrain
from . import hardware, terrain_fit, terrain_signs
from .learner import Fit
from .misfit import Misfit
from .terrain_fit import Setting, TerrainFit
from .trial import Seed, Task, Trial

# Of N · M · K. The work for each bin goes as its square, and 512 takes about 20 ms.
_MOST_UNASKED = 512
_STILL_TO_GAIN = 2.0  # nats for each unknown; the later passes add 0.5 to 1.5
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
        options = self.task.options
        if not self.task.received.any():
            return Outcome(*hardware.complete(hardware.begin(self.task, self.start, self.seed)))
        if pulse_model_of(options) == "angle_doppler":
            return self._with_second(self._roughly(self.seed), won=True)
        outcome = self._chosen()
        if options["false_alarm_rate"] is None:
            return replace(outcome, second=outcome.terrain_fit)
        return outcome if outcome.second_won else self._with_second(outcome, won=False)

    def _chosen(self) -> Outcome:
        monitor, size = self.task.monitor, self.places.size * self.pulses
        allowed = (
            pulse_model_of(self.task.options) == "auto"
            and self.pulses > 1
            and size <= _MOST_UNASKED
        )

        def signs(trial: Trial, fit: Fit) -> bool:
            return (
                allowed
                and not monitor.stop_reason
                and terrain_signs.suggested(trial, fit, self.places)
            )

        first, tried = hardware.begin(self.task, self.start, self.seed, signs), None
        if first.diverted:
            rough = self._roughly(first.seed)
            if signs(rough.trial, rough.trial.fit):
                rival = Trial(self._under("auto"), rough.trial.impairments)
                tried = self._contest(rough, rival.correlate(rough.trial.fit, _RIVAL_ITERATIONS))
            if monitor.stop_reason or (tried and tried.second_won):
                return tried or rough
            first = hardware.begin(
                self.task, rough.trial.impairments, rough.trial.restart or self.seed
            )
        outcome = Outcome(*hardware.complete(first))
        if tried:
            return replace(outcome, irregular_array=tried.irregular_array)
        # Faults that have been taken out since may have hidden the signs.
        if outcome.trial.impairments is not self.start and signs(outcome.trial, outcome.trial.fit):
            return self._contest(outcome, outcome.trial)
        return outcome

    def _under(self, model: PulseModel) -> Task:
        return replace(self.task, options={**self.task.options, "pulse_model": model})

    def _roughly(self, seed: Seed | None) -> Outcome:
        """The second stage asks of the first only the hardware's faults and a start."""
        return Outcome(*hardware.roughly(self._under("independent"), self.start, seed))

    def _first_pass(self, trial: Trial) -> TerrainFit:
        setting = Setting(trial, self.places, self.pulses, trial.fit.state.noise)
        return terrain_fit.first_pass(setting, self.earlier)

    def _contest(self, outcome: Outcome, rival: Trial) -> Outcome:
        fit = self._first_pass(outcome.trial)
        if _lead(fit, rival) < -_STILL_TO_GAIN * fit.solver.freedom:
            return self._joined(outcome, fit, won=False)
        fit = terrain_fit.finish(fit)
        return self._joined(outcome, fit, won=_lead(fit, rival) > 0)

    def _with_second(self, outcome: Outcome, *, won: bool) -> Outcome:
        return self._joined(outcome, terrain_fit.finish(self._first_pass(outcome.trial)), won=won)

    def _joined(self, outcome: Outcome, fit: TerrainFit, *, won: bool) -> Outcome:
        irregular = terrain_signs.irregular(outcome.trial, self.places, fit.terrain.steering.gains)
        return replace(outcome, second=fit, second_won=won, irregular_array=irregular)


def _lead(fit: TerrainFit, rival: Trial) -> float:
    """In penalised evidence. Spectra fitted to chance gain under one nat for each unknown."""
    if rival.score is None:
        return np.inf  # only the signs can speak
    trial, cells = fit.setting.trial, np.log(fit.channel.size)
    cost = fit.solver.freedom + len(fit.terrain.points) * cells + trial.impairments.cost
    return float(fit.log_evidence + trial.learner.levels.evidence_offset - cost - rival.score)
