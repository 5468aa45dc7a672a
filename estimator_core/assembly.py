"""From the winning trial to a `Result`, in the caller's units, receivers and pulses."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from . import findings, map_fields, target_fields, terrain_fields
from .inputs import Inputs, Live
from .learning import removal
from .learning.mapping import Mapped
from .learning.stages import Outcome
from .learning.trial import Trial
from .numerics.arrays import Array, all_zero, column_energy, power, ratio, runs
from .numerics.threads import one_thread
from .options import in_words
from .priors.pulses import doppler_spectrum, fill_gaps
from .priors.tying import Prior
from .result import Result
from .units import UNIT_NAMES, Units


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
    trial = mapped.trial
    with one_thread():
        fields = map_fields.model(mapped, live)
        channel = map_fields.channel(mapped)
    fields |= {
        "converged": mapped.settled and mapped.fit.solution.solved,
        "solver": "cg",
        "pulse_model": "angle_doppler",
        "model_scores": (),
    }
    noise = mapped.state.noise * trial.learner.levels.unit
    return _Estimate(*channel, noise, trial.priors[0], False, fields)


def _from_stages(outcome: Outcome, live: Live) -> _Estimate:
    trial, second, unit = outcome.trial, outcome.terrain_fit, outcome.trial.variance_unit
    options, state = trial.task.options, trial.fit.state
    if second:
        ccir = second.terrain.steering.unmixed(second.channel) * unit**0.5
        variance = second.error_variance() * unit
        prior = power(ccir).mean(2) + variance  # as at the first stage's fixed point
    else:
        (ccir, variance), prior = trial.posterior(unit), state.variance * unit
    if trial.impairments.interference:
        variance += unit * trial.at_receivers(_lost_to_interference(trial)) * prior.any((0, 1))
    correlated = state.basis.vectors is not None or options["pulse_model"] == "correlated"
    covariance = state.basis.covariance(state.scales) if correlated else None
    covariance = second.terrain.pulse_covariance() if second else covariance
    if len(live.dropped):
        covariance, ccir, unknown = fill_gaps(covariance, ccir, live.pulses, live.shape[1])
        variance += (prior - variance) * unknown
    settled = trial.fit.converged and trial.fit.change < options["tolerance"]
    fields = {
        "converged": second.settled and second.solver.solved if second else settled,
        "solver": "exact" if trial.fit.step.probes is None and not second else "cg",
        "pulse_model": "angle_doppler" if second else "correlated" if correlated else "independent",
        "model_scores": trial.model_scores,
        "pulse_covariance": covariance,
        "doppler_spectrum": None if covariance is None else doppler_spectrum(covariance),
    } | (terrain_fields.spectrum(second, live) if second else {})
    noise = second.setting.noise * trial.learner.levels.unit if second else trial.noise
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


def _lost_to_interference(trial: Trial) -> Array:
    """(N, M, R) error variance that unknown interference adds, from a dwell drawn from the fit."""
    covariance, conditioning = trial.covariance, trial.conditioning
    drawn = covariance.draw(np.random.default_rng(trial.task.options["seed"]))
    solved = conditioning.adjoint(covariance.solve(drawn)) * trial.record_power**-0.5
    taken = removal.content(trial, trial.impairments.interference, solved)
    return covariance.channel_power(conditioning.apply(taken) * trial.record_power**-0.5)


def _matched_filter_power(inputs: Inputs, outcome: Outcome | Mapped) -> Array:
    """What the nominal waveforms make of the records as they came."""
    model, trial, conditioning = inputs.model, outcome.trial, outcome.trial.conditioning
    untouched = trial.cleaned is inputs.received and trial.impairments.replica.is_nominal
    plain = (
        not conditioning.order and conditioning.rotation is None and conditioning.profile is None
    )
    if untouched and plain and not trial.impairments.cut_echoes:
        total = np.zeros(trial.problem.shape)
        if isinstance(outcome, Mapped):
            total += map_fields.matched_power(outcome) * trial.variance_unit
        else:
            for part, _ in trial.fit.step.parts:
                total[:, part.receivers] += part.records.matched_power * trial.variance_unit
        energy = trial.problem.model.column_energy
    else:
        total = np.stack([column_energy(model.adjoint(rows)) for rows in inputs.received], axis=1)
        energy = model.column_energy
    return ratio(total, energy[:, None] ** 2 * inputs.received.shape[1])


def _noise(trial: Trial, levels: Array, live: Live) -> tuple[Array, Array | None]:
    """Each receiver's own noise, and the covariance of what they share."""
    known, channels = trial.impairments.noise, trial.impairments.channels
    shared = None
    if channels and channels.rotation is not None:
        shared = np.einsum(
            "ia,a,ja->ij", channels.rotation, levels - levels.min(), channels.rotation.conj()
        )
        shared, levels = live.spread(live.spread(shared), 1), np.full_like(levels, levels.min())
    elif known.level is not None and not known.margin and not channels:
        levels = np.broadcast_to(known.level, levels.shape).copy()
    elif all_zero(trial.cleaned):
        levels = np.zeros_like(levels)
    return live.spread(levels, fill=levels.mean()), shared


def _impairments(trial: Trial, live: Live) -> dict[str, Any]:
    found, values = trial.impairments, dict[str, Any]()
    subspace = found.interference
    if found.removed is not None and len(subspace.frequencies):
        amplitudes = subspace.amplitudes(found.removed)
        values |= {
            "tone_frequencies": subspace.frequencies,
            "tone_power": power(amplitudes).mean((0, 1)),
        }
        if 0 in subspace.frequencies:
            values["dc_offset"] = live.spread(
                amplitudes[..., subspace.frequencies == 0].mean((1, 2))
            )
    if subspace.spoiled is not None:
        spans = runs(subspace.spoiled)
        spans[:, 0], spans[:, 1] = live.receivers[spans[:, 0]], live.pulses[spans[:, 1]]
        values["spoiled_spans"] = spans
    if not found.replica.is_nominal:
        values["calibrated_waveforms"] = found.replica.waveforms
        values["carrier_offset"] = found.replica.carrier_offset_and_ripple()[0]
    if found.imbalance is not None:
        values["iq_imbalance"] = live.spread(found.imbalance)
    if (span := found.colour_from) and span.stop:
        values["quiet_span"] = np.array([span.start, span.stop])
    values |= {
        name: v
        for name, v in (("dead_receivers", live.dead), ("dropped_pulses", live.dropped))
        if len(v)
    }
    return values | {
        "stopband_guarded": found.noise.guarded or None,
        "noise_profile": found.profile,
        "distortion": found.distortion,
        "distorted_share": found.distorted_share,
    }


def result_of(
    inputs: Inputs, live: Live, outcome: Outcome | Mapped, *, warm_started: bool
) -> Result:
    trial, options, model = outcome.trial, outcome.trial.task.options, inputs.model
    found = _from_map(outcome, live) if isinstance(outcome, Mapped) else _from_stages(outcome, live)
    ccir, variance, prior_variance = found.ccir, found.variance, found.prior_variance
    # Of a dead receiver's channel, only what the others suggest is known.
    typical = prior_variance.mean(1, keepdims=True)
    ccir = live.spread(ccir, 1)
    prior_variance, variance = (live.spread(v, 1, typical) for v in (prior_variance, variance))

    start = model.first_delay - trial.plain_model.first_delay
    window, cut_power = slice(start, start + model.range_bins), None
    if trial.impairments.cut_echoes:
        cut_power = np.delete(power(ccir).mean(2) + variance, window, axis=2)
        ccir, prior_variance, variance = (
            np.ascontiguousarray(v[..., window]) for v in (ccir, prior_variance, variance)
        )
    noise, jammer = _noise(trial, found.noise, live)
    stated = {name: cast(dict[str, Any], options)[name] for name in UNIT_NAMES}
    later: dict[str, Any] = {} if options["false_alarm_rate"] is None else {"detections": ()}
    if searched := outcome if isinstance(outcome, Mapped) else outcome.second or outcome.mapped:
        later |= target_fields.targets(searched, model, Units(**stated))
    whitener = trial.conditioning.whitener
    result = Result(
        ccir=ccir,
        delays=model.delays,
        prior_variance=prior_variance,
        posterior_variance=variance,
        hyperparameters=_hyperparameters(prior_variance, found.prior, tied=found.tied),
        noise_variance=float(noise.mean() if np.ptp(noise) else noise[0]),
        bcrb=float(variance.sum() * live.shape[1]),
        trace=tuple(trial.task.monitor.trace),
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
        **_impairments(trial, live),
        **stated,
        **later,
        **found.fields,
    )
    return replace(result, findings=tuple(findings.in_words(result, trial.impairments, live.shape)))
