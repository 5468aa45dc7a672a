"""Stores what a frame has learned in its `Result`, and restores it as one `LearnedState`.

Nothing reaches the next frame by any other way. So a frame starts alike from a result in memory,
from its `WarmStart`, from a saved file and from a channel of the service. Each impairment and each
model of the clutter writes and reads its own fields.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np
from scipy import fft

from .clutter.registry import MODELS
from .conditioning import low_pass, occupancy
from .conditioning.found import Impairments
from .conditioning.ripple import Replica
from .conditioning.stopband import guard_stopband
from .conditioning.whitening import KnownNoise, Whitener
from .impairments import jamming
from .impairments.registry import IMPAIRMENTS
from .inference.fit import Fit
from .inference.learned import LearnedState, Vetted
from .inference.task import Task
from .numerics.arrays import Array, all_zero
from .options import in_words
from .result import Result, WarmStart
from .signals import bands


def known_beforehand(task: Task) -> Impairments:
    """What the caller gave of the noise and the waveforms, and what a receiver's filter shows."""
    inputs, noise = task.inputs, task.inputs.noise
    if noise.level is not None and len(noise.level) > 1:
        noise = replace(noise, level=noise.level[task.live.receivers])
    if task.learns("colour") and task.options["receiver_filter"] is None:
        waveforms, unknown = (
            inputs.model.every_waveform,
            noise.level is None and not noise.whitener.order,
        )
        if unknown and task.has_empty_band:
            noise = low_pass.quietest_cells(task.received) or noise
        elif unknown and (others := task.taken_bands):
            return Impairments(others, Replica(inputs.waveforms), colour_from=slice(None))
        else:
            noise = guard_stopband(noise, waveforms, task.received)
    return Impairments(noise, Replica(inputs.waveforms), cut_echoes=inputs.signal.hides_bins)


def stored(fit: Fit, last: LearnedState | None, *, grave: bool, misfit: bool) -> dict[str, Any]:
    """The fields that say how far the next frame may trust this one's model and faults.

    After a `grave` doubt it searches again. After a `misfit` it tests its residual again.
    """
    vetted = last.vetted if last and fit.confirmed else None
    noise = vetted.noise if vetted else fit.vetted_noise
    return {
        "vetted_noise_variance": None if grave or noise is None else fit.task.live.spread(noise),
        "residual_doubted": misfit or bool(vetted and vetted.has_misfit) or None,
    }


def band_used(task: Task, earlier: Result | WarmStart | None) -> Array | None:
    """It only grows, so that a design can return to a band that it has left."""
    if task.options["signal"] != "pulsed":
        return None
    used = fft.fftshift(bands.used_by(task.inputs.model.every_waveform))
    before = earlier.band_used if earlier and task.warm else None
    if before is not None and before.shape == used.shape:
        used = used | (before > 0)
    return np.asarray(used, int)


def why_not(earlier: Result | WarmStart, task: Task) -> str | None:
    """A warning, if an earlier estimate is of another channel."""
    model = task.inputs.model
    shape = (model.transmitters, task.live.shape[0], model.range_bins)
    if earlier.prior_variance.shape == shape and np.array_equal(earlier.delays, model.delays):
        return None
    return (
        f"Started cold: the earlier estimate has {earlier.prior_variance.shape} "
        f"transmitters, receivers and bins from delay {earlier.delays[0]}, and this one "
        f"{shape} from delay {model.delays[0]}. Keep them the same within a series."
    )


def restored(given: Result | WarmStart, task: Task, start: Impairments) -> LearnedState | None:
    """None after a frame of zeros, whose noise of zero would make any other a jammer."""
    if all_zero(task.received) or not given.receiver_noise_variance.min() > 0:
        return None
    earlier = WarmStart(**{field.name: getattr(given, field.name) for field in fields(WarmStart)})
    for impairment in IMPAIRMENTS:
        start = impairment.carried(start, earlier, task) if task.learns(impairment.name) else start
    noise = earlier.receiver_noise_variance[task.live.receivers]
    if start.channels and (rotation := start.channels.rotation) is not None:
        total = jamming.total_noise(earlier, task.live)
        noise = np.einsum("ia,ij,ja->a", rotation.conj(), total, rotation).real
    vetted = _vetted(earlier, task, start)
    noise = noise * _with_others(earlier, (vetted.impairments if vetted else start).noise.whitener)
    frames, most = earlier.frames_remembered or 1, task.options["memory_frames"]
    models = {model.name: model for model in MODELS}
    # Earlier releases did not name the model.
    unnamed = "sparse" if earlier.spectrum_levels is None else "map"
    return LearnedState(
        model=earlier.clutter_model or unnamed,
        clutter={name: model.restore(earlier, task, start) for name, model in models.items()},
        impairments=start,
        noise=noise,
        frames=(1 - 1 / most) * (min(frames, most) if frames >= 1 else 1),
        excised=earlier.spoiled_spans is not None,
        hopped=earlier.pulse_noise_spectra is not None,
        same_waveforms=_is_sent_alike(earlier, task),
        vetted=vetted,
    )


def _with_others(earlier: WarmStart, now: Whitener) -> float:
    """The factor on the noise's power, where others have taken or left bands above one floor."""
    taps = np.ones(1) if earlier.whitening_filter is None else earlier.whitening_filter
    before = Whitener(taps, 1.0)
    if not (now.dropped[1] or before.dropped[1]):  # only taken bands are whitened backwards
        return 1.0
    return before.floor / now.floor


def _is_sent_alike(earlier: WarmStart, task: Task) -> bool:
    sent = earlier.waveforms if earlier.pulse_waveforms is None else earlier.pulse_waveforms
    alike = (earlier.pulse_times_s is None) == task.timing.is_even
    return alike and sent is not None and np.array_equal(sent, task.inputs.sent)


def _vetted(earlier: WarmStart, task: Task, start: Impairments) -> Vetted | None:
    noise = earlier.vetted_noise_variance
    if (
        noise is None
        or noise.shape != task.live.shape[:1]
        or earlier.options_used != in_words(task.options)
        or (found := _with_noise_shape(start, earlier, task.inputs.model.samples)) is None
    ):
        return None
    # Records that are quieter than expected still fit, so nothing later would notice.
    inherited = found.noise is not start.noise and found.noise.level is None
    if inherited and occupancy.has_fallen_quiet(task.received, found.noise.whitener, noise.min()):
        return None
    return Vetted(found, noise[task.live.receivers], bool(earlier.residual_doubted))


def _with_noise_shape(start: Impairments, earlier: WarmStart, samples: int) -> Impairments | None:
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
