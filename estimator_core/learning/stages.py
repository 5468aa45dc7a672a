"""Decides whether a second stage follows the first, and which of the two is reported."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..disturbance.impairments import Impairments
from ..numerics.arrays import Array, all_zero
from ..options import PulseModel, pulse_model_of
from ..priors.angle_doppler import Terrain
from ..priors.pulses import PulseBasis
from . import (
    hardware,
    removal,
    steadiness,
    terrain_fit,
    terrain_signs,
    terrain_tracking,
    white_clutter,
)
from .learner import Fit
from .mapping import Mapped, Mapping
from .misfit import Misfit
from .terrain_fit import Setting, TerrainFit
from .trial import Seed, Task, Trial

_STILL_TO_GAIN = 2.0  # nats for each unknown; the later passes add 0.5 to 1.5
_RIVAL_ITERATIONS = 3  # correlated pulses have all but a few nats of their gain by then


@dataclass(frozen=True, eq=False)
class Outcome:
    trial: Trial
    misfit: Misfit
    second: TerrainFit | None = None  # where it won, was asked for, or detection needs it
    second_won: bool = False
    mapped: Mapped | None = None  # for detection, where the dwell is too large for a second stage
    irregular_array: bool = False
    confirmed: bool = False  # an earlier frame's model held, so no other was tried

    @property
    def terrain_fit(self) -> TerrainFit | None:
        """The second stage, if the estimate is to come from it."""
        return self.second if self.second_won else None


@dataclass(frozen=True, eq=False)
class Vetted:
    """An earlier frame's model, which left nothing to doubt."""

    impairments: Impairments
    spoiled: bool  # whether it had such samples, which each frame has in other places
    noise: Array  # of each conditioned channel, in the caller's units
    pulses: tuple[PulseBasis, Array] | None = None
    track: terrain_tracking.Track | None = None  # if it was over angle and Doppler


@dataclass(frozen=True, eq=False)
class Stages:
    task: Task
    start: Impairments
    seed: Seed | None
    mapping: Mapping
    earlier: Callable[[Terrain], Terrain | None]  # an earlier frame's, on the grids of this one
    vetted: Vetted | None = None

    def run(self) -> Outcome:
        options = self.task.options
        if all_zero(self.task.received):
            return Outcome(*hardware.complete(hardware.begin(self.task, self.start, self.seed)))
        outcome = self._confirmed()
        if outcome is None and self.vetted and self.vetted.track:  # its spectra would only mislead
            return replace(self, vetted=None, earlier=lambda _: None).run()
        if outcome is None and pulse_model_of(options) == "angle_doppler":
            return self._with_second(self._roughly(self.seed), won=True)
        outcome = outcome or self._chosen()
        if options["false_alarm_rate"] is None:
            return replace(outcome, second=outcome.terrain_fit)
        return outcome if outcome.second_won else self._for_detection(outcome)

    def _for_detection(self, outcome: Outcome) -> Outcome:
        """The first stage's estimate is reported, but the detector needs a second."""
        trial, lost = outcome.trial, outcome.second
        if lost and lost.setting.trial is trial:
            return (
                outcome
                if lost.settled
                else self._joined(outcome, terrain_fit.finish(lost), won=False)
            )
        state = trial.fit.state
        if state.dense or state.basis.vectors is not None or steadiness.looks_tied(trial):
            if self.mapping.is_small:
                return self._with_second(outcome, won=False)
            return replace(outcome, mapped=self.mapping.for_detection(trial.impairments))
        return replace(
            outcome, second=white_clutter.fit(trial, self.mapping.places, self.mapping.pulses)
        )

    def _setting(self, trial: Trial) -> Setting:
        return Setting(trial, self.mapping.places, self.mapping.pulses, trial.fit.state.noise)

    def _confirmed(self) -> Outcome | None:
        """The outcome under an earlier frame's model, if this frame agrees with it."""
        if self.vetted is None or self.seed is None:
            return None
        vetted = self.vetted
        seed = replace(self.seed, pulses=vetted.pulses)
        trial = removal.under_known_clutter(
            Trial(self.task, vetted.impairments), seed, spoiled=vetted.spoiled
        )
        if trial is None:
            return None
        if vetted.track:
            trial.assume(self.seed)
            setting = self._setting(trial)
            terrain = self.earlier(setting.flat())
            if terrain is None or terrain.levels.shape != vetted.track.levels.shape:
                return None
            fit = terrain_tracking.follow(setting, terrain, vetted.track, vetted.noise)
            return Outcome(trial, Misfit(trial), fit, True, confirmed=True) if fit else None
        holds = (
            trial.confirm(seed)
            and steadiness.model_holds(trial, vetted.noise)
            and not (vetted.pulses and self._signs(trial, trial.fit))
        )
        if holds or self.task.monitor.stop_reason:
            return Outcome(trial, Misfit(trial), confirmed=holds)
        return None

    def _signs(self, trial: Trial, fit: Fit) -> bool:
        """Whether the second stage is worth trying unasked."""
        return (
            pulse_model_of(self.task.options) == "auto"
            and self.mapping.pulses > 1
            and self.mapping.is_small
            and not self.task.monitor.stop_reason
            and terrain_signs.suggested(trial, fit, self.mapping.places)
        )

    def _chosen(self) -> Outcome:
        monitor, signs = self.task.monitor, self._signs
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
        return terrain_fit.first_pass(self._setting(trial), self.earlier)

    def _contest(self, outcome: Outcome, rival: Trial) -> Outcome:
        fit = self._first_pass(outcome.trial)
        if _lead(fit, rival) < -_STILL_TO_GAIN * fit.solver.freedom:
            return self._joined(outcome, fit, won=False)
        fit = terrain_fit.finish(fit)
        return self._joined(outcome, fit, won=_lead(fit, rival) > 0)

    def _with_second(self, outcome: Outcome, *, won: bool) -> Outcome:
        return self._joined(outcome, terrain_fit.finish(self._first_pass(outcome.trial)), won=won)

    def _joined(self, outcome: Outcome, fit: TerrainFit, *, won: bool) -> Outcome:
        irregular = terrain_signs.irregular(
            outcome.trial, self.mapping.places, fit.terrain.steering.gains
        )
        return replace(outcome, second=fit, second_won=won, irregular_array=irregular)


def _lead(fit: TerrainFit, rival: Trial) -> float:
    """In penalised evidence. Spectra fitted to chance gain under one nat for each unknown."""
    if rival.score is None:
        return np.inf  # only the signs can speak
    trial, cells = fit.setting.trial, np.log(fit.channel.size)
    cost = fit.solver.freedom + len(fit.terrain.points) * cells + trial.impairments.cost
    return float(fit.log_evidence + trial.learner.levels.evidence_offset - cost - rival.score)
