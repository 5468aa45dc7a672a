"""Which groups enter and leave the working set, and when the scene is dense after all."""

import numpy as np
from scipy import ndimage

from ..model.convolution import ConvolutionModel
from ..numerics.arrays import Array, ratio
from ..priors.tying import Prior
from ..solvers.problem import Expectation, Scores

_ENTRY_NATS = 4.0  # evidence a group needs beyond the odds against any one being active
_NEIGHBOUR_NATS = 0.6
_PATCHY_FRACTION = 0.3
_STAYING_FRACTION = 0.5
# An entrant must stand out from the background, from sidelobes and from a neighbour's main lobe,
_ABOVE_BACKGROUND = 1.5
_SIDELOBE_FLOOR = 0.04
_MAIN_LOBE_FLOORS = 0.1, 0.4  # the lower serves strong candidates, which are soon dropped if false
_STRONG_SURPLUS = 3.0
# or else be among the strongest around, or in a region with nothing strong enough to mislead.
_PEER_FRACTION = 0.7
_HARMLESS_SURPLUS = 2.0
_NEGLIGIBLE_FREEDOM = 0.04
_QUIET = 1.4  # missing clutter this weak costs under 0.05 dB on the reference scene
_DENSE_FRACTION = 0.6
_DENSE_COVER = 0.7
_FLOOR_STANDARD_ERRORS = 5.0
_FLOOR_EXCESS = 0.05
_LOCAL_FLOOR_EXCESS = 0.3


def best_variances(prior: Prior, scores: Scores) -> Array:
    """A moment estimate of every group's variance, with the other groups held still."""
    surplus = prior.pool(scores.count * (scores.excess - 1))
    return np.maximum(ratio(surplus, prior.pool(scores.count * scores.precision)), 0)


class WorkingSet:
    def __init__(self, model: ConvolutionModel, prior: Prior) -> None:
        self._model, self._prior = model, prior
        self._redundancy = model.redundancy(prior.group_length, across_transmitters=prior.joint)
        self._overall_redundancy = model.redundancy(model.range_bins, across_transmitters=True)
        self._lobe = model.redundancy(model.range_bins, across_transmitters=False)
        self._lobe_groups = int(np.ceil(self._lobe / prior.group_length))
        self._reach = 2 * max(model.length // prior.group_length, 4) + 1
        self._times_dropped: Array = np.zeros(1, int)

    def revise(
        self, hyperparameters: Array, step: Expectation, noise_drop: Array, scanned: bool
    ) -> tuple[Array, Array]:
        """Which groups leave, and the starting variances of those that enter.

        `hyperparameters` are the updated ones, and the noise is about to fall by the (M,) factors
        `noise_drop`; judging by the old level would drop groups that are merely weak.
        """
        scores = step.scores.in_less_noise(np.maximum(noise_drop, 1)[:, None])
        gain = self._prior.pool(scores.gain(self._prior.expand(hyperparameters)))
        odds = hyperparameters.size / (np.count_nonzero(hyperparameters) + 1)
        threshold = np.full(gain.shape, np.log(odds) + _ENTRY_NATS)
        if self._prior.group_length == 1:
            threshold[self._beside(gain > threshold)] = _NEIGHBOUR_NATS
        weak = (hyperparameters > 0) & (gain < _STAYING_FRACTION * threshold)
        leaving = self._leavers(hyperparameters, weak)
        if not scanned:
            return leaving, np.zeros_like(hyperparameters)
        return leaving, self._entrants(self._prior.pool(step.variance) == 0, step, threshold)

    def _beside(self, certain: Array) -> Array:
        """Bins made likely by a certain one nearby or in another channel, in scenes like that."""
        likely, count = np.zeros_like(certain), np.count_nonzero(certain)
        if np.count_nonzero(certain[..., 1:] & certain[..., :-1]) > _PATCHY_FRACTION * count:
            likely |= ndimage.maximum_filter1d(certain, 2 * self._lobe_groups + 1)
        anywhere = certain.any((0, 1))
        if count > (1 + _PATCHY_FRACTION) * np.count_nonzero(anywhere):
            likely |= anywhere
        return likely

    def _leavers(self, hyperparameters: Array, weak: Array) -> Array:
        # Neighbours inside one main lobe cover for each other: the largest waits for the rest.
        footprint = np.ones((1, 1, 2 * self._lobe_groups + 1), bool)
        footprint[..., self._lobe_groups] = False
        neighbour = ndimage.maximum_filter(hyperparameters, footprint=footprint, mode="constant")
        leaving: Array = weak & ((neighbour == 0) | (hyperparameters < neighbour))
        # A group that came back twice stays, which rules out cycles.
        leaving &= self._times_dropped < 2
        self._times_dropped = self._times_dropped + leaving
        return leaving

    def first_of(self, leaving: Array, hyperparameters: Array) -> Array:
        """The weakest leaver within each pulse length."""
        size = np.where(leaving, hyperparameters, np.inf)
        first: Array = leaving & (size == ndimage.minimum_filter1d(size.min(0), self._reach))
        return first

    def _entrants(self, idle: Array, step: Expectation, threshold: Array) -> Array:
        prior, scores = self._prior, step.scores
        proposed = best_variances(prior, scores) * idle
        looks = prior.pool(scores.count)
        excess = ratio(prior.pool(scores.count * scores.excess), looks, 1.0)
        gain = prior.pool(scores.gain(prior.expand(proposed)))
        if step.probes is not None and not idle.all():
            # Every receiver is solved with the same probes, so more receivers add none.
            probed = step.probes * prior.sizes() / (prior.shape[1] if prior.joint else 1)
            gain = np.minimum(gain, _two_sample_gain(excess, looks, probed))
        significant = gain > threshold * self._redundancy

        # Missing clutter lifts every score within a pulse length, and most of all beside it.
        surplus = np.where(significant, excess - 1, 0)
        strongest = ndimage.maximum_filter1d(surplus, self._reach)
        nearby = ndimage.maximum_filter1d(surplus, 4 * self._lobe_groups + 1)
        background = _running_median(np.where(idle, excess, 1), self._reach)
        scatter = 1 + 3 * np.sqrt(self._redundancy / np.maximum(looks, 1))
        wide = prior.group_length > 2 * self._lobe  # a neighbour's lobe then reaches little of it
        strong = 0 if wide and not idle.all() else _STRONG_SURPLUS
        prominent = (
            (excess > _ABOVE_BACKGROUND * scatter * background)
            & (surplus > _SIDELOBE_FLOOR * strongest)
            & (surplus > np.clip(strong, *(floor * nearby for floor in _MAIN_LOBE_FLOORS)))
        )
        unmasked = (surplus > _PEER_FRACTION * strongest) | (strongest < _HARMLESS_SURPLUS)
        entrants: Array = proposed * (significant & (prominent | unmasked)) / self._redundancy
        return entrants

    def is_quiet(self, step: Expectation) -> bool:
        """Whether, in a rough scan, no idle group stands above the idle groups around it."""
        prior, idle = self._prior, self._prior.pool(step.variance) == 0
        excess = ratio(prior.pool(step.observed), prior.pool(step.expected), 1.0)
        for row, free in zip(*(a.reshape(-1, a.shape[-1]) for a in (excess, idle)), strict=True):
            if not free.any() or np.any(
                row[free] > _QUIET * _running_median(row[free], self._reach)
            ):
                return False
        return True

    def negligible(self, entrants: Array, step: Expectation) -> bool:
        """Whether the entrants add too few degrees of freedom to disturb the fit."""
        snr = self._prior.expand(entrants) * step.scores.precision
        added = np.sum(step.scores.count * snr / (1 + snr))
        return bool(added <= _NEGLIGIBLE_FREEDOM * step.freedom.sum() and snr.max() < 2)

    def mostly_active(self, hyperparameters: Array) -> bool:
        """Whether most groups are active, or the active bins' main lobes leave almost no gaps."""
        active = hyperparameters > 0
        width = round(self._lobe) if self._prior.group_length == 1 else 1
        covered = ndimage.maximum_filter1d(active, max(width, 1))
        return bool(np.mean(active) > _DENSE_FRACTION or np.mean(covered) > _DENSE_COVER)

    def hides_floor(self, step: Expectation, noise_learned: bool) -> bool:
        """Whether the idle bins, none significant alone, hold clutter taken together."""
        model, idle = self._model, step.variance == 0
        looks, observed, expected = (
            (values * idle).sum((0, 1))
            for values in (step.scores.count, step.observed, step.expected)
        )
        # A learned noise level has already absorbed the part of a floor that looks white.
        white = model.transmitters * model.range_bins / model.samples / step.scores.count.sum()
        for span in (model.range_bins, max(model.length, 64)):
            starts = np.arange(0, model.range_bins, span)
            count, seen, due = (np.add.reduceat(v, starts) for v in (looks, observed, expected))
            spread = self._overall_redundancy / np.maximum(count, 1)
            variance = np.maximum(spread - white, 0.1 * spread) if noise_learned else spread
            if step.probes is not None:
                variance = variance + spread * step.scores.count.sum(1).max() / step.probes
            error = _FLOOR_STANDARD_ERRORS * np.sqrt(variance)
            least = _FLOOR_EXCESS if span == model.range_bins else _LOCAL_FLOOR_EXCESS
            if np.any(np.log(ratio(seen, due, 1.0) + 1e-30) > np.maximum(least, error)):
                return True
        return False

    def sparse_core(self, hyperparameters: Array, step: Expectation) -> Array | None:
        """The few groups that carry most of a dense fit, if there are such."""
        freedom = self._prior.pool(step.variance * step.expected)
        core = self._prior.pool(step.scores.gain(step.variance)) > 2 * _ENTRY_NATS
        if np.mean(core) < _DENSE_FRACTION / 2 and freedom[core].sum() >= 0.5 * freedom.sum():
            kept: Array = hyperparameters * core
            return kept
        return None


def _running_median(values: Array, width: int) -> Array:
    rows = values.reshape(-1, values.shape[-1])
    medians = [ndimage.median_filter(row, min(width, len(row))) for row in rows]
    return np.reshape(medians, values.shape)


def _two_sample_gain(excess: Array, looks: Array, probes: Array) -> Array:
    """Log likelihood ratio that data and probes differ in power, when both are estimates."""
    excess = np.maximum(excess, 1)
    pooled = (looks * excess + probes) / (looks + probes)
    gain: Array = (looks + probes) * np.log(pooled) - looks * np.log(excess)
    return gain
