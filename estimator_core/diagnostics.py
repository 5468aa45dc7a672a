"""Warnings that name the likely cause when the model does not fit the records."""

from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage

from .disturbance.levels import FLOOR
from .inputs import Inputs
from .learning.learner import Fit, Learner
from .model.convolution import ConvolutionModel
from .numerics.arrays import Array, column_energy, complex_normal, power, ratio, row_energy

_RECORDS_CHECKED = 8
_FEWEST_LOOKS = 6
_BANDS = 16
_STANDARD_ERRORS = 6.0


def warnings(inputs: Inputs, learner: Learner, fit: Fit) -> list[str]:
    found = [*_unfinished(learner, fit), *_alike(inputs.model)]
    rows = inputs.received.reshape(-1, inputs.model.samples)
    if not rows.any():
        return [*found, "Every received sample is zero, so the estimate is zero."]
    if fit.converged and not fit.state.hyperparameters.any():
        found.append(
            "No clutter stands above the noise, so the estimate and its bound are zero. "
            "If echoes are expected, check the waveform and the order of the axes."
        )
    found += _few_looks(learner, fit)
    found += _opposite_sweep(inputs.model, rows)
    if fit.state.noise.max() > 100 * FLOOR:
        found += _clipping(rows)
        if learner.monitor.stop_reason is None:
            found += _noise_levels(learner, fit)
            found += _residual_shape(inputs, learner, fit)
    return found


def _some(rows: Array, count: int = _RECORDS_CHECKED) -> Array:
    chosen: Array = rows[np.linspace(0, len(rows) - 1, min(count, len(rows))).astype(int)]
    return chosen


def _unfinished(learner: Learner, fit: Fit) -> Iterator[str]:
    if not all(posterior.solved for _, posterior in fit.step.parts):
        yield (
            "Not converged: conjugate gradients reached max_cg_steps. "
            'Raise it, or use solver="exact".'
        )
    elif not fit.converged:
        yield f"Not converged: {learner.monitor.stop_reason}. This is the best estimate so far."


def _alike(model: ConvolutionModel) -> Iterator[str]:
    energy = row_energy(model.waveforms)
    likeness = np.triu(np.abs(model.correlations).max(-1) / np.sqrt(energy[:, None] * energy), 1)
    if likeness.max() > 0.9:
        first, second = np.unravel_index(likeness.argmax(), likeness.shape)
        yield (
            f"Waveforms {first} and {second} are too alike to separate (correlation "
            f"{likeness.max():.2f}): their channels are mixed with each other."
        )


def _few_looks(learner: Learner, fit: Fit) -> Iterator[str]:
    model, state = learner.problem.model, fit.state
    looks = learner.problem.pulses * int(state.prior.sizes().max())
    ambiguous = model.redundancy(model.range_bins, across_transmitters=True) > 1.5
    if looks < _FEWEST_LOOKS and ambiguous and state.hyperparameters.any():
        yield (
            f"Each variance is learned from only {looks} sample(s) and the waveforms do not "
            "resolve every bin, so the error may be well above the bound. Use more pulses, or a "
            "group or joint method."
        )


def _contrast(model: ConvolutionModel, waveforms: Array, rows: Array) -> float:
    """Sharpness of the matched-filter profile over its local level; near 0 for noise."""
    trial = ConvolutionModel(waveforms, model.samples, model.range_bins, model.first_delay)
    scaled = (rows / np.abs(rows).max(initial=1e-150)).astype(np.complex64)
    profile = column_energy(trial.adjoint(scaled)).astype(float)
    local = ndimage.uniform_filter1d(profile, max(model.length // 2, 8))
    return float(np.mean(ratio(profile, local + 1e-3 * profile.mean(), 1.0) ** 3) - 1)


def _opposite_sweep(model: ConvolutionModel, rows: Array) -> Iterator[str]:
    waveforms = model.waveforms / np.abs(model.waveforms).max()
    # A few records clear most inputs; a suspicion is checked on more.
    for count, factor in ((_RECORDS_CHECKED, 0.9), (8 * _RECORDS_CHECKED, 2.0)):
        some = _some(rows, count)
        given = _contrast(model, waveforms, some)
        # The same band swept the other way, and the mirrored band that swapped I and Q give.
        opposite = max(_contrast(model, x.conj(), some) for x in (waveforms[:, ::-1], waveforms))
        if opposite <= factor * max(given, 0):
            return
    if opposite - factor * given > 60 / (len(some) * model.range_bins) ** 0.5 * (1 + 4 / len(some)):
        yield (
            "The records compress far better with the opposite sweep. Check the chirp's "
            "direction, and whether I and Q are swapped."
        )


def _clipping(rows: Array) -> Iterator[str]:
    some = _some(rows, max(_RECORDS_CHECKED, (1 << 15) // rows.shape[1]))
    parts = some.view(float).ravel()
    for values in (parts, -parts, np.abs(some).ravel()):
        rail = values.max()
        at_rail = np.count_nonzero(values >= rail * (1 - 1e-6))
        if rail > 0 and at_rail >= max(5, 2e-4 * values.size):
            # Coarse quantisation also repeats the top value, but repeats the next one more.
            below = values[values < rail * (1 - 1e-6)]
            if len(below) and at_rail > 3 * np.count_nonzero(below == below.max()):
                yield (
                    f"Samples look clipped: {at_rail / values.size:.2%} sit at the largest value. "
                    "Saturation spreads strong echoes over range; lower the receiver's gain."
                )
                return


def _noise_levels(learner: Learner, fit: Fit) -> Iterator[str]:
    problem = learner.problem
    spare = fit.step.spare_samples
    if spare.sum() < 0.02 * problem.samples.size and learner.levels.learned:
        yield (
            "The clutter fills the whole record and band, so the noise level and the bound are "
            "poorly determined. Give noise_variance or noise_samples."
        )
        return
    spare = np.maximum(spare, 1)
    level = fit.step.residual_energy / spare / fit.state.noise
    limit = 2 * np.exp(_STANDARD_ERRORS / spare.min() ** 0.5)
    if level.max() > limit * level.min():
        yield (
            f"Receivers {level.argmax()} and {level.argmin()} differ in noise level. "
            "Set noise_per_receiver, or check for a dead channel."
        )
    elif not learner.levels.learned and not 1 / limit < level.mean() < limit:
        yield (
            f"The residual is {10 * np.log10(level.mean() + 1e-30):+.1f} dB from the noise level "
            "given, so the bound is doubtful. Check that level and the waveform."
        )


def _residual_shape(inputs: Inputs, learner: Learner, fit: Fit) -> Iterator[str]:
    """Compares the residual, in time and frequency, with that of records drawn from the fit."""
    problem, state, model = learner.problem, fit.state, learner.problem.model
    part = fit.step.parts[0][0]
    variance = state.scales[part.pulse_class] * state.variance[:, part.receivers.start]
    level = float(state.noise[part.receivers.start])
    rng = np.random.default_rng(problem.options["seed"])
    support, rows = fit.step.parts[0][1].support, _some(part.records.rows)
    channels = complex_normal(rng, _RECORDS_CHECKED, len(support))
    drawn = model.echoes(support, channels * np.sqrt(variance[model.locate(support)]))
    drawn += level**0.5 * complex_normal(rng, *drawn.shape)
    solver = problem.solver_for(variance, len(part.records.rows))
    left = solver.residuals(variance, level, 16)(np.vstack([rows, drawn]))

    def unexpected(values: Array, spans: list[slice]) -> Array:
        """Log power of the data over the draws in each span, in units of its tolerance."""
        real, fake = values[: len(rows)], values[len(rows) :]
        shares = [
            np.array([side[:, span].mean() for span in spans]) / max(side.mean(), 1e-300)
            for side in (real, fake)
        ]
        counts = np.array([span.stop - span.start for span in spans])
        spread = np.sqrt((1 / len(real) + 1 / len(fake)) / counts)
        scaled: Array = np.log((shares[0] + 1e-3) / (shares[1] + 1e-3)) / (
            np.log(1.3) + _STANDARD_ERRORS * spread
        )
        return scaled

    samples, edge = model.samples, max(model.length // 4, 1)
    start, end = unexpected(power(left), [slice(0, edge), slice(samples - edge, samples)])
    window = problem.options["window"]
    cut = (window != "truncated" and start > 1) or (window == "full" and end > 1)
    if cut:
        better = "truncated" if start > 1 else "causal"
        yield (
            f"There is unexplained energy at the record's edges, as when echoes are cut off. "
            f'Try window="{better}" instead of "{window}".'
        )
    width = samples // _BANDS
    if width >= 4:
        bands = [slice(b * width, (b + 1) * width) for b in range(_BANDS)]
        uneven = unexpected(power(left), bands)
        if not cut and uneven.max() > 1.5:
            worst = bands[int(uneven.argmax())]
            yield (
                f"The residual is concentrated near sample {(worst.start + worst.stop) // 2}, as "
                "with transmit leakage, interference or a mismatched waveform. It raises the "
                "noise level and can hide weak clutter; cut that span out if you can."
            )
        if np.abs(unexpected(power(fft.fft(left)), bands)).max() > 1:
            advice = (
                "Check the waveform, and that the noise given matches the records."
                if len(inputs.whitener.taps) > 1
                else "Give noise_samples or noise_span, and check the waveform and receiver_filter."
            )
            yield f"The residual is coloured, so some noise may be reported as clutter. {advice}"
