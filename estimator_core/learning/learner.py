"""Evidence maximisation for one prior: the loop that all four methods share."""

from dataclasses import dataclass, replace

import numpy as np

from ..disturbance.levels import NoiseLevels
from ..numerics.arrays import Array
from ..priors.pulses import PulseBasis
from ..priors.tying import Prior
from ..result import Iteration
from ..solvers.base import Scan
from ..solvers.problem import Expectation, Problem
from . import evidence, updates
from .monitor import Monitor
from .working_set import WorkingSet

_SCAN_STAYS_VALID = 0.1  # a scan holds for later iterations once the change is this small
_EMPTY_SCAN_STAYS_VALID = 0.3  # or this small, if it found nothing and the noise is steady
_STEADY_NOISE = 1.25


@dataclass(frozen=True)
class State:
    """Everything that is learned."""

    prior: Prior
    hyperparameters: Array
    noise: Array  # (M,)
    basis: PulseBasis
    scales: Array  # one per pulse class, averaging 1 over the pulses
    inherited: bool = False  # from an earlier frame, and nothing has entered or left since

    @property
    def dense(self) -> bool:
        return bool(self.hyperparameters.all())

    @property
    def variance(self) -> Array:
        return self.prior.expand(self.hyperparameters)

    def with_prior(self, prior: Prior, variance: Array) -> "State":
        return replace(self, prior=prior, hyperparameters=prior.average(variance), inherited=False)


@dataclass(frozen=True)
class Fit:
    state: State
    step: Expectation  # at exactly `state`
    scan: Expectation  # the latest step that scored every bin
    converged: bool
    change: float
    next_state: State  # where a longer fit would go on

    @property
    def scan_holds(self) -> bool:
        """Whether it is sparse, and near enough to its fixed point to rely on its scan."""
        return not self.next_state.dense and self.change < _SCAN_STAYS_VALID


@dataclass
class _Search:
    """Where one fit stands in finding its support."""

    working_set: WorkingSet
    scan: Scan  # for the coming E-step
    # While bins are missing their clutter acts as noise, whatever level the caller gave.
    noise_capped: bool
    settled: bool = False  # a full scan found nothing to add
    thinned_from: State | None = None  # the dense state to go back to if thinning was wrong
    # A settled sparse state that seemed to hide a floor, with its penalised evidence.
    sparse_rival: tuple[State, float] | None = None
    floor_refuted: bool = False
    cautious: State | None = None  # with fewer leavers, in case they had covered for each other
    scans: int = 0
    rough_scans_left: int = 0


class Learner:
    def __init__(self, problem: Problem, levels: NoiseLevels, monitor: Monitor) -> None:
        self.problem, self.levels, self.monitor = problem, levels, monitor
        self.keeps_gaps = False  # stay with a working set, however full it gets
        self._working_sets: dict[Prior, WorkingSet] = {}

    def fit(
        self,
        state: State,
        tolerance: float,
        *,
        max_scans: int | None = None,
        settled_by: Expectation | None = None,
    ) -> Fit:
        """Iterate until nothing enters or leaves and the change is below `tolerance`.

        With `max_scans` it pauses after that many full scans, or before turning dense.
        `settled_by` is a scan that has already found nothing to add to this state.
        """
        cold = not state.hyperparameters.any()
        # With no scan to bring them back, groups that proved needed must not be dropped again.
        if settled_by is None or state.prior not in self._working_sets:
            self._working_sets[state.prior] = WorkingSet(self.problem.model, state.prior)
        search = _Search(
            self._working_sets[state.prior],
            Scan.FULL if cold or state.dense else Scan.NONE,
            noise_capped=state.dense or settled_by is not None,
            settled=settled_by is not None,
            rough_scans_left=int(cold or (state.inherited and state.prior.group_length > 1)),
        )
        latest_scan = settled_by
        while True:
            step, state = self._expect(state, search.scan)
            if (cautious := search.cautious) and self._collapsed(state, step):
                step, state = self._expect(cautious, search.scan)
            search.cautious = None
            proposal, change = self._maximise(state, step, search.noise_capped)
            if search.scan:
                latest_scan, search.scans = step, search.scans + (search.scan is Scan.FULL)
            revise = self._revise_dense if state.dense else self._revise_sparse
            proposal, stable = revise(search, proposal, step, change, state.noise)
            self._record(state, step, change)
            done = stable and change < tolerance
            if done and state.dense and (rival := self._better_rival(search, state, step)):
                proposal, done = rival, False
            paused = max_scans is not None and (search.scans == max_scans or proposal.dense)
            if done or paused or self.monitor.stop_reason:
                solved = all(posterior.solved for _, posterior in step.parts)
                return Fit(state, step, latest_scan or step, done and solved, change, proposal)
            state = proposal
            if state.dense:
                search.scan = Scan.FULL

    def _revise_sparse(
        self, search: _Search, state: State, step: Expectation, change: float, old_noise: Array
    ) -> tuple[State, bool]:
        """Drop and add groups. Returns the next state and whether its support is final."""
        working_set, scanned = search.working_set, search.scan
        leaving, entrants = working_set.revise(
            state.hyperparameters, step, old_noise / state.noise, scanned is not Scan.NONE
        )
        grew = bool(entrants.any())
        if np.count_nonzero(leaving) > 1:
            search.cautious = replace(
                state,
                hyperparameters=np.where(
                    working_set.first_of(leaving, state.hyperparameters), 0, state.hyperparameters
                )
                + entrants,
            )
        steady = not grew and bool(np.all(old_noise < _STEADY_NOISE * state.noise))
        state = replace(
            state,
            hyperparameters=np.where(leaving, 0, state.hyperparameters) + entrants,
            inherited=state.inherited
            and steady
            and not leaving.any()
            and change < _SCAN_STAYS_VALID,
        )
        if np.any(state.noise > _STEADY_NOISE * old_noise):  # something true has left
            search.settled = False
        floor = False
        if scanned is Scan.ROUGH and state.inherited and working_set.is_quiet(step):
            # The earlier frame's support still explains everything; that spares the full scan.
            search.settled = search.noise_capped = bool(np.all(state.noise <= self.levels.highest))
        if scanned is Scan.FULL:
            # A few weak latecomers change nothing for the other candidates.
            minor = working_set.negligible(entrants, step)
            search.settled = minor and change < (
                _EMPTY_SCAN_STAYS_VALID if steady else _SCAN_STAYS_VALID
            )
            if minor and not search.noise_capped:
                search.noise_capped = True
                if np.any(state.noise > self.levels.highest):
                    search.settled = False
                    state = replace(state, noise=self.levels.cap(state.noise))
            floor = (
                search.settled
                and not search.floor_refuted
                and working_set.hides_floor(step, self.levels.learned)
            )
        if not self.keeps_gaps and (floor or working_set.mostly_active(state.hyperparameters)):
            search.noise_capped = True
            score = evidence.penalised(state.prior, step)
            search.sparse_rival = (state, score) if floor and score is not None else None
            return search.thinned_from or self._flat(state), False

        # New groups get one cheap iteration to find their level before the next scan.
        search.scan = Scan.NONE if search.settled or grew else Scan.FULL
        if search.scan and search.rough_scans_left:
            search.scan, search.rough_scans_left = Scan.ROUGH, search.rough_scans_left - 1
        return state, search.settled and not grew and not leaving.any()

    def _revise_dense(
        self, search: _Search, state: State, step: Expectation, change: float, old_noise: Array
    ) -> tuple[State, bool]:
        """Go back to a working set, at most once, if the scene has turned out sparse."""
        if search.thinned_from is None and change < _SCAN_STAYS_VALID / 2:
            core = search.working_set.sparse_core(state.hyperparameters, step)
            if core is not None:
                search.thinned_from, search.settled, search.scan = state, False, Scan.NONE
                return replace(state, hyperparameters=core), False
        return state, True

    @staticmethod
    def _collapsed(state: State, step: Expectation) -> bool:
        """Whether the records hold far more than this state expects, as after losing true bins."""
        return bool(
            step.residual_energy.sum() > _STEADY_NOISE * np.sum(state.noise * step.spare_samples)
        )

    @staticmethod
    def _better_rival(search: _Search, state: State, step: Expectation) -> State | None:
        """The sparse state that was left for this dense one, if it had the better evidence."""
        rival, score = search.sparse_rival, evidence.penalised(state.prior, step)
        if rival is None or score is None or rival[1] <= score:
            return None
        search.sparse_rival, search.floor_refuted = None, True
        search.settled, search.scan = False, Scan.FULL
        return rival[0]

    def _expect(self, state: State, scan: Scan) -> tuple[Expectation, State]:
        """The E-step, with more noise if rounding makes a nearly noiseless system indefinite."""
        while True:
            try:
                step = self.problem.expect(
                    state.variance, state.noise, state.basis, state.scales, scan
                )
            except np.linalg.LinAlgError:
                if state.noise.min() > 1:
                    raise
                self.levels = self.levels.at_least(10 * state.noise)
                state = replace(state, noise=10 * state.noise)
            else:
                return step, state

    def _maximise(self, state: State, step: Expectation, capped: bool) -> tuple[State, float]:
        """The next state, and the distance to the fixed point whichever rule is in use."""
        problem, prior, current = self.problem, state.prior, state.hyperparameters
        update = problem.options["update"]
        target = updates.fixed_point(prior, step, dense=state.dense)
        freedom = current * prior.pool(step.expected)
        stepped = updates.damped(current, target, freedom / prior.sizes() / problem.pulses, update)

        samples = problem.pulses * problem.model.samples
        spare = np.maximum(step.spare_samples, 1e-9 * samples)
        noise_target = self.levels.estimate(step.residual_energy, spare, capped)
        spare = self.levels.shared(spare)
        noise = updates.damped(state.noise, noise_target, spare / samples, update)
        noise = self.levels.cap(noise) if capped else noise

        scales = updates.pulse_scales(state.scales, step)
        change = max(
            updates.weighted_change(current, target, freedom),
            updates.weighted_change(state.noise, noise_target, spare),
            updates.weighted_change(state.scales, scales, step.class_totals[1]),
        )
        mean_scale = state.basis.per_mode(scales).mean()
        proposal = replace(
            state, hyperparameters=stepped * mean_scale, noise=noise, scales=scales / mean_scale
        )
        return proposal, change

    def _flat(self, state: State) -> State:
        """Restart with every bin active at the level that accounts for the records' power."""
        model = self.problem.model
        level = model.samples / model.column_energy.sum()
        noise = self.levels.cap(np.maximum(state.noise / 4, self.levels.lowest))
        return replace(
            state, hyperparameters=np.full_like(state.hyperparameters, level), noise=noise
        )

    def _record(self, state: State, step: Expectation, change: float) -> None:
        evidence = step.log_evidence
        self.monitor.record(
            Iteration(
                iteration=len(self.monitor.trace) + 1,
                change=change,
                active=int(np.count_nonzero(state.hyperparameters)),
                noise_variance=float(state.noise.mean() * self.levels.unit),
                seconds=self.monitor.seconds,
                log_evidence=None if evidence is None else evidence + self.levels.evidence_offset,
                cg_steps=step.cg_steps,
            )
        )
