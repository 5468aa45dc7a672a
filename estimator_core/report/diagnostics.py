"""Warnings that name the likely cause when the model does not fit the records."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..clutter.sparse.learner import FEWEST_SPARE
from ..conditioning import outliers, saturation
from ..conditioning.levels import FLOOR
from ..inference.fit import Fit
from ..inference.residual import STANDARD_ERRORS
from ..inference.task import SHORTEST_RECORD
from ..numerics.arrays import Array, all_zero, ratio, row_energy, some
from ..result import Result
from ..signals.kinds import SWEPT
from ..signals.operator import SignalOperator
from . import array_order, misuse

_RECORDS_FOR_RAILS = 8
GO_ON = "This is the best estimate so far; give it as warm_start to go on from it."


class Warnings(NamedTuple):
    grave: list[str]  # after these the next frame must search again
    others: list[str]
    misfits: list[str]  # of the residual


def warnings(fit: Fit, result: Result, *, trusted: bool) -> Warnings:
    """A `trusted` fit is like an earlier one that left no misfit, and gets no look for one."""
    task, inputs = fit.task, fit.task.inputs
    # The model of a trusted fit has its correlations ready.
    model = fit.records.model if trusted else inputs.model
    # Codes from pulse to pulse tell transmitters apart only if the pulses are tied together.
    model = model.of_pulse(0) if result.pulse_model == "independent" else model
    grave, others = [*_unfinished(fit, result)], [*_alike(model)]
    if all_zero(inputs.received):
        grave.append("Every received sample is zero, so the estimate is zero. Check the layout.")
        return Warnings(grave, others, [])
    examined = inputs.model.samples >= SHORTEST_RECORD and fit.noise.max() > 100 * FLOOR
    misfits = []
    if examined and not (task.budget.stop_reason or trusted):
        misfits = [
            *_noise_doubts(fit),
            *_residual_shape(fit),
            *fit.misfits(),
            *array_order.doubts(fit),
        ]
    empty = not result.prior_variance.any()
    doubted = bool(misfits or result.findings) or fit.has_floor or empty
    if causes := list(
        misuse.causes(inputs, fit.records.cleaned, result, doubted=doubted, confirmed=fit.confirmed)
    ):
        return Warnings(grave + causes, others, [])  # whatever else is wrong follows from these
    if result.converged and empty:
        grave.append(
            "No clutter stands above the noise, so the estimate and its bound are zero. "
            "If echoes are expected, check the waveform and the order of the axes."
        )
    return Warnings(
        grave, [*others, *_emptied_band(fit), *fit.doubts(), *_saturation(fit)], misfits
    )


def _emptied_band(fit: Fit) -> Iterator[str]:
    learned = fit.records.levels.learned and fit.task.options["signal"] not in SWEPT
    if learned and fit.has_floor and fit.task.has_empty_band:
        yield (
            "A filter has emptied part of the band, so the noise level is probably far too low, "
            "and noise passes for clutter and for targets. Give noise_variance or noise_samples."
        )


def _unfinished(fit: Fit, result: Result) -> Iterator[str]:
    budget = fit.task.budget
    if budget.untried and not budget.stop_reason:
        yield (
            f"The search for faults ended before it could try {budget.untried}, which the "
            "residual calls for. "
            + ("A cold start searches longer." if fit.task.warm else "Raise max_iterations.")
        )
    elif not (fit.is_solved or budget.interruption):
        yield (
            "Not converged: conjugate gradients reached max_cg_steps. "
            'Raise it, or for sparse clutter use solver="exact".'
        )
    elif not result.converged:
        yield f"Not converged: {budget.stop_reason or 'its passes ran out'}. {GO_ON}"


def _alike(model: SignalOperator) -> Iterator[str]:
    energy = row_energy(model.waveforms)
    likeness = ratio(np.abs(model.correlations).max(-1), np.sqrt(energy[:, None] * energy))
    likeness = np.triu(likeness, 1)
    if likeness.max() > 0.9:
        first, second = np.unravel_index(likeness.argmax(), likeness.shape)
        yield (
            f"Waveforms {first} and {second} are too alike to separate (correlation "
            f"{likeness.max():.2f}): their channels are mixed with each other. "
            "Give them different bands, sweeps or codes."
        )


def _clipped(rails: Array) -> str:
    return (
        f"Samples are clipped: {rails.mean():.2%} sit at the converter's rail. "
        "Weak echoes near strong ones suffer; lower the receiver's gain."
    )


def with_clipping(result: Result, received: Array) -> Result:
    """For samples that were filtered before they were fitted, which hides their rails."""
    rails = outliers.clipped(received, most=np.inf)
    return (
        result if rails is None else replace(result, warnings=(*result.warnings, _clipped(rails)))
    )


def _saturation(fit: Fit) -> Iterator[str]:
    inputs = fit.task.inputs
    # So many rails that none were excised show in a few records, which are quick to look at.
    few = some(inputs.received.reshape(-1, inputs.received.shape[2]), _RECORDS_FOR_RAILS)
    parts = np.abs(few.view(float))
    suspected = (
        fit.impairments.interference.excised is not None
        or not fit.task.learns("clipping")
        or np.mean(parts > 0.99 * parts.max()) > outliers.MOST_MISSING / 4
    )
    if suspected and (rails := outliers.clipped(inputs.received, most=np.inf)) is not None:
        yield _clipped(rails)
    elif fit.impairments.limited:
        yield (
            "The receiver looks saturated from end to end, so only the strongest echoes can be "
            "trusted, and not their amplitudes. Lower its gain."
        )
    elif fit.impairments.distortion and (
        level := saturation.flat_top(inputs.received, inputs.model.waveforms)
    ):
        yield (
            f"The receiver looks saturated: strong echoes level off at {level:.3g}. Their "
            "amplitudes are too low, and weak echoes near them are hidden; lower the gain."
        )


def _noise_doubts(fit: Fit) -> Iterator[str]:
    residual, spare = fit.residual_energy / fit.noise, fit.spare_samples
    learned = fit.records.levels.learned
    if spare.sum() < FEWEST_SPARE * fit.records.samples.size and learned:
        yield (
            "The clutter fills the whole record and band, so the noise level and the bound are "
            "poorly determined. Give noise_variance or noise_samples."
        )
        return
    spare = np.maximum(spare, 1)
    level = residual / spare
    limit = 2 * np.exp(STANDARD_ERRORS / spare.min() ** 0.5)
    least = 0 if fit.impairments.noise.guarded else 1 / limit  # its stopband is empty
    if level.max() > limit * level.min():
        yield (
            f"Receivers {level.argmax()} and {level.argmin()} differ in noise level. "
            "Set noise_per_receiver=True, or check for a dead channel."
        )
    elif not learned and not least < level.mean() < limit:
        yield (
            f"The residual is {10 * np.log10(level.mean() + 1e-30):+.1f} dB from the noise level "
            "given, so the bound is doubtful. Check that level and the waveform."
        )


def _residual_shape(fit: Fit) -> Iterator[str]:
    residual, floor = fit.residual, fit.has_floor
    window, (start, end) = fit.task.options["window"], residual.at_edges
    cut = (window != "truncated" and start > 1) or (window == "full" and end > 1)
    wraps = fit.records.plain_model.wraps
    if cut and not (fit.impairments.cut_echoes or wraps):
        yield (
            "There is unexplained energy at the record's edges, as when echoes are cut off. "
            f'Try window="{"truncated" if start > 1 else "causal"}".'
        )
    elif residual.along_record.max() > 1.5:
        worst = residual.bands[int(residual.along_record.argmax())]
        yield (
            f"The residual is concentrated near sample {(worst.start + worst.stop) // 2}, as "
            "with transmit leakage, interference or a mismatched waveform. It raises the "
            "noise level and can hide weak clutter; cut that span out if you can."
        )
    # Colour does harm by passing for a floor of clutter; a sparse estimate has none.
    measured = fit.impairments.noise.guarded or fit.impairments.distortion
    measured = measured or fit.impairments.limited
    matters = floor or not fit.task.learns("colour")
    colour = np.abs(residual.along_frequency).max()
    if wraps:  # it is not learned then, and a band that is quieter does no harm
        matters, colour = floor, residual.along_frequency.max()
    if matters and not measured and colour > 1:
        advice = (
            "Check the waveform, and that the noise given matches the records."
            if fit.records.conditioning.order or wraps
            else "Give noise_samples or noise_span, and check the waveform and receiver_filter."
        )
        yield f"The residual is coloured, so the weakest clutter reported may be noise. {advice}"
