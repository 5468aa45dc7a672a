"""Rival accounts of the noise: along the record, across receivers and over frequency."""

from dataclasses import replace

import numpy as np
from scipy import linalg, ndimage

from ..disturbance import colour, distortion, jamming, outliers, response
from ..disturbance.conditioning import Conditioning
from ..disturbance.impairments import Impairments
from ..model.convolution import convolve_rows
from ..numerics.arrays import Array, column_energy, power, some
from .misfit import ROWS, Misfit
from .trial import Task, Trial

_ROUNDS = 5
_SETTLED = 1.5  # a profile this close to the last changes the estimate by under 0.1 dB
_UNEVEN = 10.0  # a record whose power varies less has no loud and quiet parts to tell apart
_FEWEST_NOISE_SAMPLES = 500  # fewer give the level to no better than 0.5 dB
_ECHO_LIKE = 0.3  # correlation from pulse to pulse that noise does not have
_SPIKE = 25.0  # over the median around it, which a fading echo reaches at odds of 2⁻²⁵
_MOST_DISTORTION = 0.25  # beyond it the waveform is wrong, and the echoes would pass for noise
_MOSTLY_NOISE = (
    0.8  # of the samples left over; with fewer, the fit has coloured the residual itself
)
_FEWEST_DOPPLERS = 8  # with fewer pulses, a floor of clutter passes for a weak jammer
_SMOOTHING = 17  # samples


def envelope_of(task: Task, impairments: Impairments) -> Array:
    """(P,) power of the cleaned records' quiet channels, in the units of the noise variance."""
    whitener, channels = impairments.noise.whitener, impairments.channels
    conditioning = Conditioning(whitener, channels.rotation if channels else None)
    records = conditioning.apply(impairments.clean(task.received))
    if channels and channels.rotation is not None:
        records = records[channels.groups == 0]
    sent = convolve_rows(
        impairments.replica.waveforms, np.convolve(task.receiver_filter, whitener.taps)
    )
    return (
        np.pad(
            distortion.with_tails(distortion.envelope(records), sent),
            (conditioning.order, 0),
            "edge",
        )
        / whitener.gain
    )


def _with_distortion(trial: Trial, envelope: Array, floor: float, share: float) -> Trial:
    profile = distortion.profile(envelope, floor, share)
    return trial.but(
        distortion=share, distortion_profile=profile, least_noise=distortion.least_noise(envelope)
    )


def _fit_distortion(
    misfit: Misfit, envelope: Array, share: float, limits: tuple[float, float]
) -> tuple[float, float]:
    trial, rows = misfit.trial, []
    order, loudness = trial.conditioning.order, trial.fit.state.basis.loudness
    local, floor = trial.impairments.local_profile, float(trial.noise.min())
    usual = np.ones(len(envelope), bool) if local is None else local == 0
    for part, left in misfit.by_part:
        variance = floor / part.records.model.weigh(np.ones(1)) ** 2
        following = envelope[order:] * (loudness[part.pulse_class] if loudness else 1)
        rows.append((power(left).sum(0) * variance, len(left) * misfit.spare(part), following))
    energy, spare, following = np.array(rows).swapaxes(0, 1)[..., usual[order:]]
    return distortion.fit(energy, spare, following, floor, share, limits)


def distorted(trial: Trial, misfit: Misfit) -> Trial | None:
    """With noise that follows the echoes, or no longer so."""
    if (
        not trial.impairments.distortion
        and max(np.abs(misfit.along_record).max(), -misfit.in_loudness.min()) < 1
    ):
        return None
    return with_distortion_fitted(trial)


def with_distortion_fitted(trial: Trial) -> Trial | None:
    envelope, known = envelope_of(trial.task, trial.impairments), trial.impairments.noise
    quiet, before = distortion.quiet_level(envelope), trial.impairments.distortion
    if envelope.max() < _UNEVEN * quiet:
        return None
    limits = (distortion.least_noise(envelope), 2 * quiet)
    if known.level is not None and not trial.impairments.channels:
        limits = (float(known.level.mean()),) * 2
    if before is None:
        trial = _with_distortion(
            trial, envelope, float(np.clip(quiet, *limits)), distortion.FIRST_GUESS
        ).run(rough=True)
    for _ in range(_ROUNDS):
        now, share = trial.impairments.distortion_profile, trial.impairments.distortion
        if trial.task.exhausted or now is None or share is None:
            break
        floor, share = _fit_distortion(Misfit(trial), envelope, share, limits)
        if share * envelope.max() < floor:
            plain = trial.but(distortion=None, distortion_profile=None)
            return plain.run(trial.seed, rough=True) if before else None
        if share > _MOST_DISTORTION:
            return None
        change = (1 + distortion.profile(envelope, floor, share)) / (1 + now)
        if np.abs(np.log(change)).max() < np.log(_SETTLED):
            break
        seed = trial.seed and replace(trial.seed, noise=trial.noise * floor / trial.noise.min())
        trial = _with_distortion(trial, envelope, floor, share).run(seed, rough=True)
    return trial


def locally_noisy(trial: Trial, misfit: Misfit) -> Trial | None:
    """With more noise at the samples where most pulses have too large a residual."""
    receivers, pulses, _ = trial.problem.samples.shape
    if not outliers.excess(power(misfit.glance).mean((0, 1)), receivers * 2).any():
        return None
    level = misfit.left_power.mean((0, 1))
    # Pulses may all repeat one misfit, so they count as few looks.
    hit = outliers.excess(level, receivers * min(pulses, 4))
    if pulses > 2 and hit.any():
        hit[hit] = np.median(misfit.left_power[..., hit].mean(0), axis=0) > level[hit] / 4
    if not hit.any():
        return None
    factor = np.maximum(level, ndimage.uniform_filter1d(level * hit, _SMOOTHING))
    return _raised(trial, hit * np.maximum(factor - 1, 0)).run(trial.seed, rough=True)


def spiky(trial: Trial, _: Misfit) -> Trial | None:
    """With more noise where every record has a spike, which the tips of cut echoes could fit."""
    samples, width = trial.problem.samples, int(trial.problem.model.effective_length) // 4 | 1
    level = column_energy(some(samples.reshape(-1, samples.shape[2]), ROWS))
    length, delays = trial.plain_model.length, trial.plain_model.delays
    cut = (delays < 0) | (delays + length > trial.cleaned.shape[2])
    if width < 5 or not trial.fit.state.variance[..., cut].any():
        return None
    around = ndimage.median_filter(level, width, mode="mirror")
    hit = (level > _SPIKE * around) & (around > 0)
    hit[2 * width : -2 * width] = False
    if not hit.any():
        return None
    noise = trial.fit.state.noise.mean() * min(ROWS, samples.shape[0] * samples.shape[1])
    return _raised(trial, hit * level / noise).run(trial.restart, rough=True)


def _raised(trial: Trial, factor: Array) -> Trial:
    """With that much of the present noise added at each conditioned sample."""
    added = np.pad(factor, (trial.conditioning.order, 0))
    profile, local = trial.impairments.profile, trial.impairments.local_profile
    added = added * (1 if profile is None else profile) + (0 if local is None else local)
    return trial.but(local_profile=added)


def jammed(trial: Trial, misfit: Misfit) -> Trial | None:
    """With the receivers' noise learned as a covariance, or no longer so."""
    state, before = trial.fit.state, trial.impairments.channels
    if misfit.across_receivers < 1 and (
        before is None or state.noise.max() > jamming.ALIKE * state.noise.min()
    ):
        return None
    spare = np.maximum(trial.fit.step.spare_samples, 1)
    left = misfit.left * np.sqrt(state.noise / spare)[:, None, None]
    shared = jamming.covariance(trial.conditioning.unrotate(left))
    channels = jamming.channels(shared)
    if channels is None and before is None:
        return None
    if channels and channels.rotation is not None:
        loudest = Conditioning(trial.conditioning.whitener, channels.rotation).apply(trial.cleaned)[
            0
        ]
        # Under stronger clutter, the records need only be as steady as the residual claims.
        claimed = linalg.eigvalsh(shared)[-1] * trial.problem.model.samples * trial.problem.pulses
        level = np.median(power(loudest)) / np.log(2)
        if trial.problem.pulses >= _FEWEST_DOPPLERS:
            level = min(level, 3 * claimed * trial.record_power)
        if not jamming.is_steady(loudest, float(level)):
            return None
    rival = trial.but(channels=channels).run(trial.restart, rough=True)
    return (
        rival if channels is None or rival.noise.max() > jamming.ALIKE * rival.noise.min() else None
    )


def _quiet_stretch(trial: Trial) -> slice | None:
    """One that looks like noise alone, and that the fit calls clutter."""
    envelope = distortion.envelope(trial.cleaned)
    span, profile = distortion.quiet_span(envelope), trial.impairments.profile
    rows, learned = trial.cleaned[..., span], trial.noise.mean()
    learned *= 1 if profile is None else profile[span].mean()
    if rows.size < _FEWEST_NOISE_SAMPLES or rows.shape[2] < _FEWEST_NOISE_SAMPLES**0.5:
        return None
    returns = abs(np.sum(rows[:, 1:] * rows[:, :-1].conj())) > _ECHO_LIKE * power(rows).sum()
    return (
        span
        if not returns and 2 * learned < envelope[span].mean() < envelope.mean() / _UNEVEN
        else None
    )


def _shows_colour(trial: Trial, misfit: Misfit) -> bool:
    found = trial.impairments
    told = found.noise.level is not None or trial.conditioning.order
    settled = told or trial.conditioning.rotation is not None or found.distortion
    return not settled and bool(np.abs(misfit.along_frequency).max() > 1)


def _with_colour(trial: Trial, rows: Array, span: slice) -> Trial | None:
    noise = colour.measure(rows, min(rows.shape[2] // 4, trial.cleaned.shape[2] // 8))
    noise = response.guard_stopband(noise, trial.plain_model.waveforms, trial.cleaned)
    if len(noise.whitener.taps) == 1:
        return None
    if not (span.stop or noise.guarded):  # a residual shows the colour, but understates the level
        noise = colour.KnownNoise(noise.whitener)
    rival = trial.but(noise=noise, colour_from=span, local_profile=None, channels=None).run(
        rough=True
    )
    # Whitening drops samples, so evidence is compared per sample. A guarded model gives up the
    # evidence of its stopband on purpose.
    now, before = ((t.score or 0) / t.problem.samples.size for t in (rival, trial))
    return rival if noise.guarded or now > before else None


def coloured_where_quiet(trial: Trial, misfit: Misfit) -> Trial | None:
    span = _shows_colour(trial, misfit) and _quiet_stretch(trial)
    return _with_colour(trial, trial.cleaned[..., span], span) if span else None


def coloured_in_residual(trial: Trial, misfit: Misfit) -> Trial | None:
    sparse = trial.fit.step.spare_samples.sum() > _MOSTLY_NOISE * trial.cleaned.size
    if trial.fit.state.dense or not (sparse and _shows_colour(trial, misfit)):
        return None
    return _with_colour(trial, misfit.left * trial.noise[:, None, None] ** 0.5, slice(None))
