"""What a result keeps for the frame after it, and the model that that frame may then assume."""

from dataclasses import replace

import numpy as np

from .disturbance.colour import KnownNoise, Whitener
from .disturbance.impairments import Impairments
from .inputs import Inputs, Live
from .learning.memory import kept_share, remembered
from .learning.stages import Outcome, Vetted
from .learning.terrain_tracking import Track
from .numerics.arrays import Array
from .options import in_words
from .priors.pulses import from_covariance
from .result import Result, WarmStart


def with_memory(live: Live, outcome: Outcome, result: Result) -> Result:
    trial, second = outcome.trial, outcome.terrain_fit
    step, past, memory = trial.fit.step, trial.learner.past, trial.task.memory
    statistics, frames = None, second.frames if second else 1.0
    if not second and trial.task.options["memory_frames"] > 1:
        first = result.delays[0] - trial.plain_model.first_delay
        statistics = remembered(step, trial.fit.scan, trial.variance_unit)
        statistics = live.spread(statistics[..., first : first + len(result.delays)], 2)
        if past and memory:
            frames += memory.frames * kept_share(step, past)
    return replace(result, memory=statistics, frames_remembered=frames)


def vetted_noise(live: Live, outcome: Outcome, before: Vetted | None) -> Array | None:
    """Of a fit that may be kept: the level that later frames' residuals must keep."""
    trial, second = outcome.trial, outcome.terrain_fit
    if outcome.confirmed and before:
        return live.spread(before.noise)
    if second:
        return live.spread(second.setting.noise * trial.learner.levels.unit)
    # With gaps filled in, the pulses' covariance no longer shows the classes that were fitted.
    filled = len(live.dropped) and trial.fit.state.basis.vectors is not None
    return None if filled else live.spread(trial.residual_noise)


def _with_noise_shape(
    start: Impairments, earlier: Result | WarmStart, samples: int
) -> Impairments | None:
    """With what a search would learn afresh: the noise's colour, and where it is louder."""
    taps, profile, share = earlier.whitening_filter, earlier.noise_profile, earlier.distorted_share
    if taps is not None and len(taps) > len(start.noise.whitener.taps) == 1:
        if not (taps[0] and len(taps) <= samples // 4):
            return None
        span, guarded = earlier.quiet_span, bool(earlier.stopband_guarded)
        # A residual understates the level, so it is learned; any other was measured.
        level = (
            earlier.receiver_noise_variance.mean(keepdims=True)
            if guarded or span is not None
            else None
        )
        whitener = Whitener(taps / taps[0], float(abs(taps[0]) ** -2))
        start = replace(
            start,
            noise=KnownNoise(whitener, level, 0.0, guarded),
            colour_from=slice(None) if span is None else slice(*span[:2].tolist()),
        )
    if profile is None:
        return start
    if profile.shape != (samples,) or not (share is None or share.shape == profile.shape):
        return None
    local = profile * (1 if share is None else 1 - share) - 1
    local[local < 1e-9 * profile] = 0  # rounding
    return replace(start, local_profile=local if local.any() else None)


def vetted(
    start: Impairments, inputs: Inputs, live: Live, earlier: Result | WarmStart, frames: float
) -> Vetted | None:
    noise, covariance = earlier.vetted_noise_variance, earlier.pulse_covariance
    if (
        noise is None
        or noise.shape != live.shape[:1]
        or earlier.options_used != in_words(inputs.options)
        or (found := _with_noise_shape(start, earlier, inputs.model.samples)) is None
    ):
        return None
    plain = Vetted(found, earlier.spoiled_spans is not None, noise[live.receivers])
    if earlier.spectrum_levels is not None and earlier.spectrum_floors is not None:
        oddities = len(earlier.point_echoes or ()) + int(np.count_nonzero(earlier.spectrum_floors))
        return replace(plain, track=Track(earlier.spectrum_levels, oddities, frames))
    if covariance is None:
        return plain
    if covariance.shape != (len(live.pulses),) * 2:
        return None
    return replace(plain, pulses=from_covariance(covariance))
