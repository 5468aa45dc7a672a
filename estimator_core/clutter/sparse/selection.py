"""Chooses the prior, the group length and the pulse model by penalised evidence."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ...inference.acceptance import CONVERGED_MARGIN, accepted
from ...numerics.arrays import Array, ratio
from ...options import Options, pulse_model_of
from ...result import GROUP_METHODS, JOINT_METHODS, ModelScore
from ...signals.kinds import SWEPT
from . import evidence, restarts
from .histories import correlated_state
from .learner import LOOSE_TOLERANCE, Learner, Optimum, SparseState
from .prior import Prior
from .solvers.expectation import Expectation

_GROUP_LENGTHS = (*range(1, 17), 18, 20, 24, 25, 30, 32, 40, 48, 64)
_PILOT_SCANS = 2  # show whether channels differ; fitting on regardless took 20 % longer
_MAX_FITS = 4  # one for each tying
MAX_AUTO_PULSES = 1024  # the K x K eigenproblem would dominate beyond this


def candidate_priors(plain: Prior, options: Options) -> list[Prior]:
    """Every tying of `plain` that the options leave open, the pilot first."""
    method, length = options["method"], options["group_length"]
    if method == "auto" and options["signal"] in SWEPT:
        length = length or 1  # on so fine a grid, a group blurs the reflectors within it
    return list(_tyings(plain, method, length))


@lru_cache(maxsize=2)  # every hypothesis, and every frame of a loop, asks for the same
def _tyings(plain: Prior, method: str, given: int | None) -> tuple[Prior, ...]:
    shape = plain.shape
    lengths = [given] if given else [d for d in _GROUP_LENGTHS if d <= max(shape[2] // 2, 1)]
    if method == "auto":
        free = shape[0] * (1 if plain.mixed_receivers else shape[1])
        sharing, lengths = (True, False)[: 1 + (free > 1)], sorted({1, *lengths})
        sharing = sharing if shape[0] * shape[1] > 1 else (False,)
    else:
        sharing, lengths = (method in JOINT_METHODS,), lengths if method in GROUP_METHODS else [1]
    return tuple(replace(plain, joint=joint, group_length=d) for joint in sharing for d in lengths)


@dataclass(frozen=True)
class _Tried:
    fit: Optimum
    score: float | None


def _assess(fit: Optimum) -> _Tried:
    score = evidence.penalised(fit.state.prior, fit.step)
    return _Tried(fit, None if score is None else score - fit.state.basis.parameters)


class Selector:
    """Fits as few models as it can: the rest are screened from a fitted one's scores."""

    def __init__(self, learner: Learner, priors: list[Prior], tolerance: float) -> None:
        self._learner, self._options = learner, learner.problem.options
        self.priors, self._tolerance = priors, tolerance
        self._tried: dict[Prior, _Tried] = {}
        self._screened: tuple[Expectation, dict[Prior, tuple[float, Array]]] | None = None

    @property
    def _stopped(self) -> bool:
        return self._learner.allowance.spent

    def pilot(self, start: SparseState) -> Optimum:
        """The first fit, before any other prior or pulse model is tried."""
        if len(self.priors) == 1:
            return self._challenged(self._learner.fit(start, self._tolerance), self._tolerance)
        loose = max(self._tolerance, LOOSE_TOLERANCE)
        return self._challenged(self._loose_fit(start, loose), loose)

    def choose(self, pilot: Optimum) -> tuple[Optimum, tuple[ModelScore, ...]]:
        """The chosen model's fit, and the scores behind the choice."""
        learner, tolerance = self._learner, self._tolerance
        if len(self.priors) == 1:
            return self._challenged(
                self._with_pulses(pilot, tolerance), tolerance, restarts.blurred
            ), ()
        loose = max(tolerance, LOOSE_TOLERANCE)
        # A scan costs one factorisation per class of pulse modes, so all priors share the first.
        fit = self._with_pulses(pilot, loose, max_scans=None if pilot.state.dense else 1)
        if fit.state.inherited:  # an unchanged support gives no reason for another group length
            lengths = (1, fit.state.prior.group_length)
            self.priors = [prior for prior in self.priors if prior.group_length in lengths]
        first = _assess(fit)
        while True:
            screened = self._screen_all(fit)
            best = max(screened, key=lambda prior: screened[prior][0])
            if best in self._tried or len(self._tried) == _MAX_FITS or self._stopped:
                break
            if fit.state.dense and fit.state.prior not in self._tried:
                best = fit.state.prior  # screening is rough there, so let the evidence compare
            if best == fit.state.prior:
                fit = self._finish(fit)
            else:
                state = self._retie(fit.state, best, screened[best][1])
                # The scan that screened this prior has scored its idle groups too.
                shared = fit.scan_holds and (len(state.scales) > 1 or best.group_length > 1)
                fit = learner.fit(state, tolerance, settled_by=fit.scan if shared else None)
            self._tried[best] = _assess(fit)
        if self._was_misled(first):
            self._tried[first.fit.state.prior] = _assess(self._finish(first.fit))
        if self._stopped and best not in self._tried:
            fit = replace(fit, converged=False)
        elif all(tried.score is not None for tried in self._tried.values()):
            fit = max(self._tried.values(), key=lambda tried: tried.score or 0.0).fit
        else:
            fit = self._tried.get(best, _Tried(fit, None)).fit
        fit = self._challenged(fit, tolerance, restarts.blurred)
        return fit, self._report({prior: entry[0] for prior, entry in screened.items()})

    def _was_misled(self, first: _Tried) -> bool:
        """Screening counts the bins of a group as independent, which oversampled ones are not."""
        if first.score is None or first.fit.state.prior in self._tried or self._stopped:
            return False
        scores = [tried.score for tried in self._tried.values()]
        return all(score is not None and first.score > score + CONVERGED_MARGIN for score in scores)

    def _screen_all(self, fit: Optimum) -> dict[Prior, tuple[float, Array]]:
        if self._screened is None or self._screened[0] is not fit.scan:
            self._screened = (
                fit.scan,
                {prior: evidence.screen(prior, fit.scan) for prior in self.priors},
            )
        return self._screened[1]

    def _loose_fit(self, start: SparseState, tolerance: float) -> Optimum:
        """A loose fit of the starting prior, or of a better one if the channels clearly differ.

        A joint prior over unlike channels has the union of their supports, which is slow to fit.
        """
        learner = self._learner
        if start.hyperparameters.any() or all(
            prior.joint == start.prior.joint for prior in self.priors
        ):
            return learner.fit(start, tolerance)
        joint = learner.fit(start, tolerance, max_scans=_PILOT_SCANS)
        if joint.converged or self._stopped:
            return joint
        if evidence.channels_differ(joint.scan) and self._pulse_state(joint) is None:
            screened = self._screen_all(joint)
            best = max((p for p in screened if not p.joint), key=lambda prior: screened[prior][0])
            state = self._retie(joint.state, best, screened[best][1])
            return learner.fit(state, tolerance, max_scans=2 * _PILOT_SCANS)
        settled = joint.settled and not joint.next_state.dense
        return learner.fit(joint.next_state, tolerance, settled_by=joint.scan if settled else None)

    def _challenged(
        self, fit: Optimum, tolerance: float, restart: restarts.Restart = restarts.alternative
    ) -> Optimum:
        """The fit, or one from another start where that has clearly better evidence."""
        learner = self._learner
        start = restart(learner, fit) if fit.converged and not self._stopped else None
        if start is None or (score := _assess(fit).score) is None:
            return fit
        began, alternative = learner.budget.seconds, learner.fit(start, tolerance)
        gain = (_assess(alternative).score or score) - score
        return (
            alternative
            if accepted(learner.budget, "another start", began, gain, CONVERGED_MARGIN)
            else fit
        )

    def _finish(self, fit: Optimum) -> Optimum:
        tolerance = self._tolerance
        if fit.converged and fit.change < tolerance and not fit.step.single:
            return fit
        return self._learner.fit(
            fit.next_state, tolerance, settled_by=fit.scan if fit.converged else None
        )

    def _pulse_state(self, fit: Optimum) -> SparseState | None:
        if fit.state.basis.vectors is not None or not self._may_correlate():
            return None
        return correlated_state(fit, self._learner.problem.pulse_numbers)

    def _with_pulses(self, fit: Optimum, tolerance: float, max_scans: int | None = None) -> Optimum:
        """The fit with correlated pulses, where they raise the penalised evidence."""
        state = self._pulse_state(fit)
        if state is None:
            return fit
        if self._stopped:
            return replace(fit, converged=False)
        budget = self._learner.budget
        began = budget.seconds
        correlated = self._learner.fit(state, tolerance, max_scans=max_scans)
        before, after = fit.step.log_evidence, correlated.step.log_evidence
        gain = None if before is None or after is None else after - state.basis.parameters - before
        # A fit that paused at its first scan has more to gain, so it needs no margin.
        if accepted(budget, "correlated pulses", began, gain, 0.0):
            return correlated
        return replace(fit, converged=fit.converged and not self._stopped)

    def _may_correlate(self) -> bool:
        options, count = self._options, self._learner.problem.pulses
        model = pulse_model_of(options)
        asked = model == "correlated" or (model == "auto" and count <= MAX_AUTO_PULSES)
        return asked and count > 1 and not self._learner.problem.model.is_agile

    @staticmethod
    def _retie(state: SparseState, prior: Prior, screened: Array) -> SparseState:
        retied = state.with_prior(prior, state.variance)
        if state.dense:
            return replace(retied, hyperparameters=screened)
        inherited = ratio(prior.pool(state.variance), prior.pool((state.variance > 0) * 1.0))
        variances = np.where(inherited > 0, np.minimum(inherited, screened), screened)
        return replace(retied, hyperparameters=variances)

    def _report(self, screened: dict[Prior, float]) -> tuple[ModelScore, ...]:
        top, offset = max(screened.values()), self._learner.levels.evidence_offset
        scores = []
        for prior in sorted(screened, key=lambda prior: -screened[prior]):
            exact = self._tried[prior].score if prior in self._tried else None
            exact = None if exact is None else exact + offset
            scores.append(
                ModelScore(prior.method, prior.group_length, screened[prior] - top, exact)
            )
        return tuple(scores)
