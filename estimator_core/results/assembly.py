"""From the winning hypothesis to a `Result`, in the caller's units, receivers and pulses."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from ..clutter.correlated.pulses import doppler_spectrum, fill_gaps
from ..clutter.sparse import Prior
from ..impairments import removal
from ..impairments.found import Impairments
from ..impairments.registry import IMPAIRMENTS
from ..inference.hypothesis import Hypothesis
from ..inference.mapping import Mapped
from ..inference.model_search import Outcome
from ..inputs import Inputs, Live
from ..numerics.arrays import Array, all_zero, column_energy, power, ratio
from ..numerics.threads import one_thread
from ..options import in_words
from ..result import Result
from ..signals.units import UNIT_NAMES
from . import map_fields, spectrum_fields

_LEAST_ECHO = 0.25  # of its energy; dividing by less would blow up the noise at a record's ends


@dataclass(frozen=True, eq=False)
class _Estimate:
    """What any model of the clutter gives, for the live receivers and in all modelled bins."""

    ccir: Array  # with every pulse
    variance: Array
    prior_variance: Array
    noise: Array  # of each conditioned channel
    prior: Prior
    tied: bool  # whether prior_variance has that tying already
    fields: dict[str, Any]


def _from_map(mapped: Mapped, live: Live) -> _Estimate:
    hypothesis = mapped.hypothesis
    with one_thread():
        fields = map_fields.model(mapped, live)
        channel = map_fields.channel(mapped)
    fields |= {
        "converged": mapped.settled and mapped.fit.solution.solved,
        "solver": "cg",
        "pulse_model": "angle_doppler",
        "model_scores": (),
    }
    noise = mapped.state.noise * hypothesis.learner.levels.unit
    return _Estimate(*channel, noise, hypothesis.priors[0], False, fields)


def _from_search(outcome: Outcome, live: Live) -> _Estimate:
    hypothesis, second = outcome.hypothesis, outcome.angle_doppler
    unit, budget = hypothesis.variance_unit, hypothesis.task.budget
    options, state = hypothesis.task.options, hypothesis.fit.state
    if second:
        ccir = second.clutter.steering.unmixed(second.channel) * unit**0.5
        variance = second.error_variance() * unit
        prior = power(ccir).mean(2) + variance  # as at the first stage's fixed point
    else:
        (ccir, variance), prior = hypothesis.posterior(unit), state.variance * unit
    if hypothesis.impairments.interference:
        variance += (
            unit * hypothesis.at_receivers(_lost_to_interference(hypothesis)) * prior.any((0, 1))
        )
    correlated = state.basis.vectors is not None or options["pulse_model"] == "correlated"
    covariance = state.basis.covariance(state.scales) if correlated else None
    covariance = second.clutter.pulse_covariance() if second else covariance
    if len(live.dropped):
        covariance, ccir, unknown = fill_gaps(covariance, ccir, live.pulses, live.shape[1])
        variance += (prior - variance) * unknown
    settled = hypothesis.fit.converged and hypothesis.fit.change < options["tolerance"]
    # A warm frame's search ends early by design, and has a warning of its own.
    cut_short = budget.untried and (budget.stop_reason or not hypothesis.task.warm)
    fields = {
        "converged": (second.settled and second.solver.solved if second else settled)
        and not cut_short,
        "solver": "exact" if hypothesis.fit.step.probes is None and not second else "cg",
        "pulse_model": "angle_doppler" if second else "correlated" if correlated else "independent",
        "model_scores": hypothesis.model_scores,
        "pulse_covariance": covariance,
        "doppler_spectrum": None if covariance is None else doppler_spectrum(covariance),
    } | (spectrum_fields.spectrum(second, live) if second else {})
    noise = second.setting.noise * hypothesis.learner.levels.unit if second else hypothesis.noise
    return _Estimate(ccir, variance, prior, noise, state.prior, not second, fields)


def _hyperparameters(prior_variance: Array, prior: Prior, *, tied: bool) -> Array:
    if tied:
        values = prior_variance[..., :: prior.group_length].copy()
        return values[0, 0] if prior.joint else values
    starts = np.arange(0, prior_variance.shape[2], prior.group_length)
    values = np.add.reduceat(prior_variance, starts, 2) / np.diff(
        starts, append=prior_variance.shape[2]
    )
    return np.asarray(values.mean((0, 1)) if prior.joint else values)


def _lost_to_interference(hypothesis: Hypothesis) -> Array:
    """(N, M, R) error variance that unknown interference adds, from a dwell drawn from the fit."""
    covariance, conditioning = hypothesis.covariance, hypothesis.conditioning
    drawn = covariance.draw(np.random.default_rng(hypothesis.task.options["seed"]))
    solved = conditioning.adjoint(covariance.solve(drawn)) * hypothesis.record_power**-0.5
    taken = removal.content(hypothesis, hypothesis.impairments.interference, solved)
    return covariance.channel_power(conditioning.apply(taken) * hypothesis.record_power**-0.5)


def _matched_filter_power(inputs: Inputs, outcome: Outcome | Mapped) -> Array:
    """What the nominal waveforms make of the records as they came."""
    model, hypothesis = inputs.model, outcome.hypothesis
    conditioning = hypothesis.conditioning
    untouched = hypothesis.cleaned is inputs.received and hypothesis.impairments.replica.is_nominal
    plain = (
        not conditioning.order and conditioning.rotation is None and conditioning.profile is None
    )
    if untouched and plain and not hypothesis.impairments.cut_echoes:
        total = np.zeros(hypothesis.problem.shape)
        if isinstance(outcome, Mapped):
            total += map_fields.matched_power(outcome) * hypothesis.variance_unit
        else:
            for part, _ in hypothesis.fit.step.parts:
                total[:, part.receivers] += part.records.matched_power * hypothesis.variance_unit
        energy = hypothesis.problem.model.column_energy
    else:
        total = np.stack([column_energy(model.adjoint(rows)) for rows in inputs.received], axis=1)
        energy = model.column_energy
    energy = np.maximum(energy, _LEAST_ECHO * energy.max(1, keepdims=True))
    return ratio(total, energy[:, None] ** 2 * inputs.received.shape[1])


def _noise(hypothesis: Hypothesis, levels: Array, live: Live) -> tuple[Array, Array | None]:
    """Each receiver's own noise, and the covariance of what they share."""
    known, channels = hypothesis.impairments.noise, hypothesis.impairments.channels
    shared = None
    if channels and channels.rotation is not None:
        shared = np.einsum(
            "ia,a,ja->ij", channels.rotation, levels - levels.min(), channels.rotation.conj()
        )
        shared, levels = live.spread(live.spread(shared), 1), np.full_like(levels, levels.min())
    elif known.level is not None and not known.margin and not channels:
        levels = np.broadcast_to(known.level, levels.shape).copy()
    elif all_zero(hypothesis.cleaned):
        levels = np.zeros_like(levels)
    return live.spread(levels, fill=levels.mean()), shared


def _impairments(found: Impairments, live: Live) -> dict[str, Any]:
    missing = ("dead_receivers", live.dead), ("dropped_pulses", live.dropped)
    values: dict[str, Any] = {name: indices for name, indices in missing if len(indices)}
    for impairment in IMPAIRMENTS:
        values |= impairment.fields(found, live)
    stored = [
        kind.name for kind in IMPAIRMENTS if kind.correction and kind.name in found.corrections
    ]
    if parts := [found.corrections[name].values.ravel() for name in stored]:
        values["correction_names"] = tuple(np.repeat(stored, [*map(len, parts)]).tolist())
        values["correction_values"] = np.concatenate(parts, dtype=complex)
    return values


def _findings(result: Result, found: Impairments) -> Iterator[str]:
    for what, indices in (
        ("Dead receivers", result.dead_receivers),
        ("Empty pulses", result.dropped_pulses),
    ):
        if indices is not None:
            listed = ", ".join(map(str, indices[:8])) + ", ..." * (len(indices) > 8)
            yield f"{what}, left out: {listed}."
    for impairment in IMPAIRMENTS:
        yield from impairment.describe(result, found)


def result_of(
    inputs: Inputs, live: Live, outcome: Outcome | Mapped, *, warm_started: bool
) -> Result:
    hypothesis, options, model = outcome.hypothesis, outcome.hypothesis.task.options, inputs.model
    found = _from_map(outcome, live) if isinstance(outcome, Mapped) else _from_search(outcome, live)
    ccir, variance, prior_variance = found.ccir, found.variance, found.prior_variance
    # Of a dead receiver's channel, only what the others suggest is known.
    typical = prior_variance.mean(1, keepdims=True)
    ccir = live.spread(ccir, 1)
    prior_variance, variance = (live.spread(v, 1, typical) for v in (prior_variance, variance))

    start = model.first_delay - hypothesis.plain_model.first_delay
    window, cut_power = slice(start, start + model.range_bins), None
    if hypothesis.impairments.cut_echoes:
        cut_power = np.delete(power(ccir).mean(2) + variance, window, axis=2)
        ccir, prior_variance, variance = (
            np.ascontiguousarray(v[..., window]) for v in (ccir, prior_variance, variance)
        )
    noise, jammer = _noise(hypothesis, found.noise, live)
    stated = {name: cast(dict[str, Any], options)[name] for name in UNIT_NAMES}
    whitener = hypothesis.conditioning.whitener
    result = Result(
        ccir=ccir,
        delays=model.delays,
        prior_variance=prior_variance,
        posterior_variance=variance,
        hyperparameters=_hyperparameters(prior_variance, found.prior, tied=found.tied),
        noise_variance=float(noise.mean() if np.ptp(noise) else noise[0]),
        bcrb=float(variance.sum() * live.shape[1]),
        trace=tuple(hypothesis.task.budget.trace),
        warnings=(),
        method=found.prior.method if options["method"] == "auto" else options["method"],
        group_length=int(found.prior.group_length),
        window=options["window"],
        receiver_noise_variance=noise,
        matched_filter_power=_matched_filter_power(inputs, outcome),
        waveforms=inputs.waveforms,
        receiver_filter=inputs.receiver_filter,
        whitening_filter=whitener.taps * whitener.gain**-0.5,
        warm_started=warm_started,
        receiver_spacing=options["receiver_spacing"],
        transmitter_spacing=options["transmitter_spacing"],
        options_used=in_words(inputs.options),
        jammer_covariance=jammer,
        cut_echo_power=cut_power if cut_power is not None and cut_power.any() else None,
        **_impairments(hypothesis.impairments, live),
        **stated,
        **found.fields,
    )
    return replace(result, findings=tuple(_findings(result, hypothesis.impairments)))
