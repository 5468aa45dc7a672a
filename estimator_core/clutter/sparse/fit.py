"""A fit of the sparse priors, as the search, the detector and the report see it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...conditioning.interference import Interference
from ...detection.listing import Listing
from ...inference.fit import ChannelEstimate, Fit, ResolvingFit, Start
from ...inference.records import Records
from ...inference.residual import Comparison
from ...numerics.arrays import Array
from ...options import pulse_model_of
from . import background, removal, stationarity, summaries
from .covariance import SparseCovariance
from .echo_shapes import SparseEchoShapes
from .hypothesis import Hypothesis
from .leftovers import Leftovers

# Of the bins; among fewer, a strong echo that is cut short is likelier than a ghost.
_CROWDED = 0.25
_NEARLY_INDEPENDENT = 0.5  # the weakest mode of pulses that only a few targets have correlated


class SparseFit(ResolvingFit):
    name = "sparse"
    takes_agile_pulses = True

    def __init__(self, hypothesis: Hypothesis, calibration: Array | None = None) -> None:
        """`calibration` is an earlier frame's detector's, if that still serves."""
        super().__init__(hypothesis.records)
        self.hypothesis, self._calibration = hypothesis, calibration
        self._optimum, self._state = hypothesis.optimum, hypothesis.optimum.state
        self._leftovers = Leftovers(hypothesis)

    @property
    def noise(self) -> Array:
        return self._state.noise

    @property
    def covariance(self) -> SparseCovariance:
        return self.hypothesis.covariance

    @property
    def score(self) -> float | None:
        return self.hypothesis.score

    def posterior(self) -> ChannelEstimate:
        return summaries.posterior(self.hypothesis)

    def refit(self, records: Records, start: Start) -> Fit:
        before, initial = self.hypothesis, None
        if start.keeps != "nothing":
            initial = before.initial if start.keeps == "everything" else before.restart
        initial = initial and replace(initial, noise=initial.noise * start.noise_factor)
        return SparseFit(Hypothesis(records, before.memory).run_roughly(initial, brief=start.brief))

    def with_interference(self, interference: Interference) -> Fit:
        found = replace(self.impairments, interference=interference)
        return SparseFit(
            removal.updated(self.hypothesis, found).run_roughly(self.hypothesis.initial)
        )

    def cleaner(self) -> Fit | None:
        found = self.impairments.interference and removal.cleaner(self.hypothesis, self.solved)
        return SparseFit(found) if isinstance(found, Hypothesis) else None

    def finished(self) -> Fit:
        hypothesis, budget = self.hypothesis, self.task.budget
        if budget.stop_reason or not (hypothesis.is_rough or hypothesis.is_paused):
            return self
        with budget.optional():
            if hypothesis.is_paused:
                return SparseFit(hypothesis.resumed())
            # Interference is judged by the fit, so that is done again once the best prior is known.
            for _ in range(1 + bool(hypothesis.impairments.interference)):
                # A basis of the pulses may have learned ghosts.
                initial = hypothesis.initial and replace(hypothesis.initial, pulses=None)
                hypothesis = removal.updated(hypothesis, removal.released(hypothesis)).run(initial)
                if budget.search_is_over:
                    break
        return SparseFit(hypothesis)

    @property
    def is_crowded(self) -> bool:
        return self._state.dense

    @property
    def may_give_way(self) -> bool:
        """Not if the caller chose it, or if it has few bins that could cancel each other."""
        chosen = pulse_model_of(self.task.options) != "auto"
        return not chosen and bool(np.mean(self.variance > 0) > _CROWDED)

    @cached_property
    def variance(self) -> Array:
        return self._state.variance

    @property
    def freedom(self) -> float:
        return float(self._optimum.step.freedom.sum())

    @cached_property
    def echo_shapes(self) -> SparseEchoShapes:
        return SparseEchoShapes(self._leftovers, self.residual)

    @cached_property
    def left(self) -> Array:
        return self._leftovers.left

    @property
    def glance(self) -> Array:
        return self._leftovers.glance

    @property
    def comparison(self) -> Comparison:
        return self._leftovers.comparison

    @property
    def spare_samples(self) -> Array:
        return self._optimum.step.spare_samples

    @property
    def residual_energy(self) -> Array:
        return self._optimum.step.residual_energy

    @property
    def may_hold_bursts(self) -> bool:
        return self._leftovers.in_some_records >= 1

    @property
    def solved(self) -> Array:
        return self._leftovers.solved

    @cached_property
    def keeps_targets_out(self) -> bool:
        """Only where a target can be told from the clutter in its own bin."""
        if self.is_crowded or self.records.model.wraps:
            return False
        if self._state.basis.vectors is None:
            return not stationarity.seems_tied(self.hypothesis)
        return bool(
            self._state.scales.min() > _NEARLY_INDEPENDENT and self.records.distorted is None
        )

    def listing(self) -> Listing | None:
        if self.task.options["false_alarm_rate"] is None:
            return None
        return background.listing(self.hypothesis, self._calibration)

    @property
    def stated_noise(self) -> Array:
        return self.hypothesis.noise

    @property
    def vetted_noise(self) -> Array | None:
        # With gaps filled in, the pulses' covariance no longer shows the classes that were fitted.
        filled = len(self.task.live.dropped) and self._state.basis.vectors is not None
        return None if filled else self.hypothesis.residual_noise

    @property
    def converged(self) -> bool:
        return self._optimum.converged and self._optimum.change < self.task.options["tolerance"]

    @property
    def is_solved(self) -> bool:
        return all(posterior.solved for _, posterior in self._optimum.step.parts)

    @property
    def has_floor(self) -> bool:
        return bool(np.mean(self._state.hyperparameters > 0) > 0.5)

    def matched_power(self) -> Array:
        total = np.zeros(self.variance.shape)
        for part, _ in self._optimum.step.parts:
            total[:, part.receivers] += part.records.matched_power
        return total

    def doubts(self) -> Iterator[str]:
        return summaries.optimistic_bound(self.hypothesis)

    def misfits(self) -> Iterator[str]:
        if self.echo_shapes.phase_misfit > 1:
            yield (
                "The strongest echo's phase changes within the waveform, as when a target moves or "
                "decorrelates during a long code. Its power is understated, and it may leave "
                "ghosts. Try shorter parts of the waveform as pulses of their own."
            )
