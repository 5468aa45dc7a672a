"""The sparse priors, fitted and chosen among under one account of the records' impairments."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...conditioning.found import Impairments
from ...inference.budget import Allowance
from ...inference.records import Records
from ...numerics.arrays import Array, power, row_energy
from ...result import ModelScore
from . import evidence
from .covariance import REMOVAL_STEPS, SparseCovariance
from .learner import Learner, Optimum, SparseState
from .memory import Memory
from .prior import Prior
from .pulses import PulseBasis
from .selection import Selector, candidate_priors
from .solvers.problem import Problem

_ROUGH_TOLERANCE = 0.1  # evidence is then within a few nats of its peak
# A fit that takes longer is probably explaining an impairment as clutter.
_ROUGH_SECONDS, LEAST_ITERATIONS = 0.5, 12  # most clean scenes show their support by then
_LEAST_ECHO = 0.01  # of a whole one's energy, for a new bin whose echo is cut short
# A fit to records that still hold interference only has to find strong echoes.
_BRIEF_ITERATIONS = 6
_ROUGH_ITERATIONS = 30  # a model that needs more to find its support is seldom the right one
_SINGLE_PRECISION_NOISE = 1e-3  # of the records' power; rounding then moves its estimate by 0.01 %
_CONFIRMING_ITERATIONS = 8  # a steady sparse scene takes one or two, and a dense one up to six


@dataclass(frozen=True, eq=False)
class InitialState:
    """Where a fit starts, in the caller's units."""

    variance: Array  # (N, M, bins)
    first_delay: int
    noise: Array  # (M,)
    joint: bool
    group_length: int
    pulses: tuple[PulseBasis, Array] | None = None
    inherited: bool = False  # from an earlier frame, which chose its prior


class Hypothesis:
    """It is in the units of its `records`, and has an `optimum` once it has run."""

    optimum: Optimum
    model_scores: tuple[ModelScore, ...]

    def __init__(self, records: Records, memory: Memory | None = None) -> None:
        self.records, self.task, self.impairments = records, records.task, records.impairments
        task, plain_model, self.memory = records.task, records.plain_model, memory
        self.problem = Problem(
            records.model,
            records.samples,
            task.options,
            task.budget.poll,
            task.live.pulses,
            records.distorted,
        )
        past = memory.on(plain_model.delays, records.variance_unit) if memory else None
        self.learner = Learner(self.problem, records.levels, task.budget, past)
        delay, mixed = plain_model.first_delay, records.conditioning.rotation is not None
        origin = 0 if task.options["window"] == "truncated" else -delay
        origin = origin if task.group_delay is None else task.group_delay - delay
        self.priors = candidate_priors(
            Prior(self.problem.shape, False, 1, origin, mixed), task.options
        )
        self.is_rough = self.is_paused = False

    def _cold(self) -> SparseState:
        problem, prior = self.problem, self.priors[0]
        energy = row_energy(problem.samples).sum(1)
        samples = np.full(problem.receivers, float(problem.samples[0].size))
        noise = self.learner.levels.estimate(energy, samples, capped=False)
        basis = PulseBasis.independent(problem.pulses)
        return SparseState(prior, prior.pool(np.zeros(problem.shape)), noise, basis, np.ones(1))

    def _started_from(self, initial: InitialState, priors: list[Prior]) -> SparseState:
        first, levels, model = self.priors[0], self.learner.levels, self.problem.model
        same = replace(first, joint=initial.joint, group_length=initial.group_length)
        source = self.records.plain_model.delays - initial.first_delay
        inside = (source >= 0) & (source < initial.variance.shape[2])
        variance = initial.variance.take(source, axis=2, mode="clip") * (
            inside / self.records.variance_unit
        )
        level = levels.shared(initial.noise / levels.unit)
        if initial.variance.all():  # stay dense: bins that are new start at the noise
            faint = level.min() / np.maximum(
                model.column_energy, model.column_energy.max() * _LEAST_ECHO
            )
            variance = np.where(inside, variance, faint[:, None])
        # After a change of gain, only the shape of the old profile is worth keeping.
        predicted = np.sum(variance.mean(1) * model.column_energy) / model.samples + level.mean()
        if not (variance.any() and predicted > 0):
            return self._cold()
        if not 0.1 < predicted < 10 and initial.pulses is None:
            variance, level = variance / predicted, level / predicted
        prior = same if (allowed := same in priors) else first
        basis, scales = initial.pulses or (PulseBasis.independent(self.problem.pulses), np.ones(1))
        noise = np.maximum(level, levels.lowest)
        return SparseState(
            prior, prior.average(variance), noise, basis, scales, allowed and initial.inherited
        )

    def run(
        self, initial: InitialState | None = None, allowance: Allowance | None = None
    ) -> "Hypothesis":
        """Fit, choosing among the priors. It pauses when its `allowance` is spent."""
        self.learner.allowance = allowance or self.learner.allowance
        self._fit(initial, self.priors, self.task.options["tolerance"])
        self.is_paused = allowance is not None and allowance.spent
        return self

    def run_roughly(
        self, initial: InitialState | None = None, *, brief: bool = False
    ) -> "Hypothesis":
        """Loosely and with the first prior alone, which is enough to rank it."""
        iterations = _BRIEF_ITERATIONS if brief else _ROUGH_ITERATIONS
        self.is_rough = True
        self.problem.roughen()
        self.learner.allowance = self.task.budget.allowance(
            iterations, _ROUGH_SECONDS, LEAST_ITERATIONS
        )
        self._fit(initial, self.priors[:1], max(self.task.options["tolerance"], _ROUGH_TOLERANCE))
        return self

    def _fit(self, initial: InitialState | None, priors: list[Prior], tolerance: float) -> None:
        self.task.budget.admit_fit()
        start = self._started_from(initial, priors) if initial else self._cold()
        selector = Selector(self.learner, priors, tolerance)
        self._choose(selector, selector.pilot(start))

    def _choose(self, selector: Selector, pilot: Optimum) -> None:
        """The pilot stands, unconverged, if the budget ends in the middle of a comparison."""
        self.optimum, self.model_scores = replace(pilot, converged=False), ()
        with self.task.budget.optional():
            self.optimum, self.model_scores = selector.choose(pilot)

    def inherits(self, initial: InitialState) -> bool:
        """Whether the options allow an earlier frame's prior, and it has any clutter."""
        return self._started_from(initial, self.priors).inherited

    def confirm(self, initial: InitialState) -> bool:
        """Fit an earlier frame's model; false if that needs more than a few small steps."""
        state = self._started_from(initial, self.priors)
        self.problem.hurried = bool(state.noise.min() > _SINGLE_PRECISION_NOISE)
        self.learner.allowance = self.task.budget.allowance(_CONFIRMING_ITERATIONS)
        self.optimum = self.learner.fit(state, self.task.options["tolerance"], confirming=True)
        row = ModelScore(state.prior.method, state.prior.group_length, 0.0, None)
        self.model_scores = (row,) * (len(self.priors) > 1)
        return self.optimum.converged

    def assume(self, initial: InitialState) -> None:
        """One E-step at an earlier frame's values."""
        self.optimum, self.model_scores = (
            self.learner.unfitted(self._started_from(initial, self.priors)),
            (),
        )

    def resumed(self) -> "Hypothesis":
        """One that finishes this one's paused fit."""
        hypothesis = Hypothesis(self.records, self.memory)
        hypothesis.problem, hypothesis.learner.problem = self.problem, self.problem
        hypothesis.learner.levels = self.learner.levels
        selector = Selector(hypothesis.learner, self.priors, self.task.options["tolerance"])
        hypothesis._choose(selector, selector.pilot(self.optimum.next_state))
        return hypothesis

    def under(self, impairments: Impairments) -> "Hypothesis":
        """One that is yet to run, for the same records."""
        return Hypothesis(Records(self.task, impairments), self.memory)

    @property
    def noise(self) -> Array:
        """(M,) variance per sample of each channel, in the caller's units."""
        return self.optimum.state.noise * self.learner.levels.unit

    @property
    def residual_noise(self) -> Array:
        """The same as the residual shows it, whatever level was given or learned."""
        step = self.optimum.step
        spare = step.spare_samples * (1 - self.learner.levels.lost_share)
        levels = step.residual_energy / np.maximum(spare, 1) * self.learner.levels.unit
        # Directions of one level are in no particular order.
        mixed = self.records.conditioning.rotation is not None
        return np.asarray(self.learner.levels.shared(levels) if mixed else levels)

    @property
    def continuation(self) -> InitialState:
        state, delay = self.optimum.state, self.records.plain_model.first_delay
        variance, prior = state.variance * self.records.variance_unit, state.prior
        return InitialState(
            variance,
            delay,
            self.noise,
            prior.joint,
            prior.group_length,
            (state.basis, state.scales),
        )

    @property
    def restart(self) -> InitialState | None:
        """For an alternative: cold, so free of this fit's ghosts, unless distortion took those."""
        return (
            self.continuation if self.optimum.state.dense and self.impairments.distortion else None
        )

    @property
    def initial(self) -> InitialState | None:
        """For a refinement. A dense fit never lets go of ghosts, so it is only restarted."""
        return self.restart if self.optimum.state.dense else self.continuation

    def channel(self, fit: Optimum, bins: Array, gain: float = 1.0) -> Array:
        """The (N, M, K, bins) posterior mean at some ascending bins, times `gain`."""
        problem, basis = self.problem, fit.state.basis
        ccir = np.zeros((*problem.shape[:2], problem.pulses, len(bins)), complex)
        wanted = np.bincount(bins, minlength=problem.shape[2])
        for part, posterior in fit.step.parts:
            transmitter, where = problem.model.locate(posterior.support)
            kept = np.flatnonzero(wanted[where])
            mean = posterior.mean.T[kept].reshape(-1, part.records.receivers, part.records.pulses)
            places = np.searchsorted(bins, where[kept])
            ccir[transmitter[kept], part.receivers, part.modes, places] = mean * gain
        if basis.vectors is not None or self.records.conditioning.rotation is not None:
            active = np.flatnonzero(fit.state.variance[..., bins].any((0, 1)))
            for channels in ccir:
                channels[..., active] = self.records.conditioning.unrotate(
                    basis.to_pulses(channels[..., active])
                )
        return ccir

    def error_variance(self) -> Array:
        """(N, M, R) posterior variance of the conditioned channels, averaged over the pulses."""
        problem, variance = self.problem, np.zeros(self.problem.shape)
        for part, posterior in self.optimum.step.parts:
            transmitter, where = problem.model.locate(posterior.support)
            share = part.records.pulses / problem.pulses
            variance[transmitter, part.receivers, where] += share * posterior.variance[:, None]
        return variance

    def at_receivers(self, variance: Array) -> Array:
        """(N, M, R) variances of the conditioned channels as those of the receivers."""
        rotation = self.records.conditioning.rotation
        return variance if rotation is None else np.einsum("ma,nar->nmr", power(rotation), variance)

    @cached_property
    def covariance(self) -> SparseCovariance:
        solves = REMOVAL_STEPS if self.impairments.interference else 1
        state = self.optimum.state
        prior = state.variance, state.noise, state.basis, state.scales
        return SparseCovariance(self.problem, *prior, solves=solves)

    def precision(self, received: Array) -> Array:
        return self.records.precision(self.covariance, received)

    @cached_property
    def score(self) -> float | None:
        """Penalised log evidence; None if only CG, which has none, fits in memory."""
        state, step = self.optimum.state, self.optimum.step
        found = step.log_evidence
        if found is None:
            found = self.problem.log_evidence(
                state.variance, state.noise, state.basis, state.scales
            )
        if found is None:
            return None
        score = found - evidence.penalty(state.prior, step)
        offset = self.learner.levels.evidence_offset
        return score + offset - state.basis.parameters - self.impairments.cost
