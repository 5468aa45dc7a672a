"""A sparse fit as a result states it, and the doubts about its bound."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...inference.fit import ChannelEstimate
from ...numerics.arrays import Array
from ...signals.kinds import SWEPT
from . import removal
from .hypothesis import Hypothesis
from .memory import kept_share, remembered
from .pulses import doppler_spectrum, fill_gaps

_FEWEST_SNAPSHOTS = 6  # with fewer, errors twice the bound were common on random scenes
_BARELY_NATS, _MANY_BARELY = 20.0, 0.3  # twice what entry takes; the same held of such scenes


def posterior(hypothesis: Hypothesis) -> ChannelEstimate:
    task, unit, optimum = hypothesis.task, hypothesis.records.variance_unit, hypothesis.optimum
    state, live = optimum.state, task.live
    ccir = hypothesis.channel(optimum, np.arange(hypothesis.problem.shape[2]), unit**0.5)
    variance, prior = hypothesis.error_variance(), state.variance * unit
    if hypothesis.impairments.interference:
        variance += _lost_to_interference(hypothesis) * prior.any((0, 1))
    variance = hypothesis.at_receivers(variance * unit)
    correlated = state.basis.vectors is not None or task.options["pulse_model"] == "correlated"
    covariance = state.basis.covariance(state.scales) if correlated else None
    if len(live.dropped):
        covariance, ccir, unknown = fill_gaps(covariance, ccir, live.pulses, task.pulses)
        variance += (prior - variance) * unknown
    fields = _memory(hypothesis) | {
        "solver": "exact" if optimum.step.probes is None else "cg",
        "pulse_model": "correlated" if correlated else "independent",
        "model_scores": hypothesis.model_scores,
        "pulse_covariance": covariance,
        "doppler_spectrum": None
        if covariance is None
        else doppler_spectrum(covariance, task.timing.every),
    }
    tying = state.prior.method, int(state.prior.group_length)
    return ChannelEstimate(ccir, variance, prior, tying, fields)


def _lost_to_interference(hypothesis: Hypothesis) -> Array:
    """(N, M, R) error variance that unknown interference adds, from a dwell drawn from the fit."""
    covariance, conditioning = hypothesis.covariance, hypothesis.records.conditioning
    drawn = covariance.draw(np.random.default_rng(hypothesis.task.options["seed"]))
    solved = conditioning.adjoint(covariance.solve(drawn)) * hypothesis.records.record_power**-0.5
    taken = removal.content(hypothesis, hypothesis.impairments.interference, solved)
    return covariance.channel_power(
        conditioning.apply(taken) * hypothesis.records.record_power**-0.5
    )


def _memory(hypothesis: Hypothesis) -> dict[str, Any]:
    task, optimum, past = hypothesis.task, hypothesis.optimum, hypothesis.learner.past
    if task.options["memory_frames"] <= 1:
        return {"frames_remembered": 1.0}
    statistics = remembered(optimum.step, optimum.scan, hypothesis.records.variance_unit)
    earlier = 0.0
    if past and hypothesis.memory:
        earlier = hypothesis.memory.frames * kept_share(optimum.step, past)
    return {
        "memory": task.live.spread(statistics[..., hypothesis.records.reported], 2),
        "frames_remembered": 1 + earlier,
    }


def _of_hyperparameters(hypothesis: Hypothesis) -> Array:
    """The nats that each one gains, beside all the others."""
    state = hypothesis.optimum.state
    gains = state.prior.pool(hypothesis.optimum.step.scores.gain(state.variance))
    return np.asarray(gains[state.hyperparameters > 0])


def _of_echoes(hypothesis: Hypothesis) -> Array:
    """The same on a sweep's fine grid, where the bins of one echo can stand in for each other.

    An echo is a run of bins with no gap of two cells, and gains about its energy over the noise.
    """
    model, state = hypothesis.problem.model, hypothesis.optimum.state
    energy = np.sum(state.variance * model.column_energy[:, None], (0, 1))
    energy = energy * hypothesis.task.pulses / np.mean(state.noise)
    bins = np.flatnonzero(energy)
    gap = 2 * model.redundancy(model.range_bins, across_transmitters=False)
    return np.add.reduceat(energy[bins], np.flatnonzero(np.diff(bins, prepend=-np.inf) > gap))


def optimistic_bound(hypothesis: Hypothesis) -> Iterator[str]:
    model, state = hypothesis.problem.model, hypothesis.optimum.state
    modes = state.basis.per_mode(state.scales)
    snapshots = round(modes.sum() ** 2 / np.sum(modes**2) * int(state.prior.sizes().max()))
    # A sweep's bins are finer than its cells by our own choice, which no user can mend.
    swept = hypothesis.task.options["signal"] in SWEPT
    ambiguous = not swept and model.redundancy(model.range_bins, across_transmitters=True) > 1.5
    if (
        snapshots < _FEWEST_SNAPSHOTS
        and ambiguous
        and state.hyperparameters.any()
        and not state.dense
    ):
        yield (
            f"Each variance is learned from only {snapshots} independent sample(s) and the "
            "waveforms do not resolve every bin, so the error may be well above the bound. More "
            "pulses help if the clutter fluctuates, and so does a group or joint method."
        )
    elif not state.dense and state.hyperparameters.any():
        gains = _of_echoes(hypothesis) if swept else _of_hyperparameters(hypothesis)
        if state.keeps_gaps or np.mean(gains < _BARELY_NATS) > _MANY_BARELY:
            yield (
                "Much of the clutter barely stands out from the noise or from its neighbours. "
                "Weaker clutter was probably missed, which the bound does not count. More pulses "
                "or more power would show it."
            )
