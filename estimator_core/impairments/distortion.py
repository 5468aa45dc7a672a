"""Noise that follows the echoes: σ²(p) = σ₀² + ε · envelope(p).

No echo matches its replica exactly, so each is trusted only to the relative power ε.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..conditioning.envelope import UNEVEN, power_envelope, quiet_level
from ..conditioning.found import Impairments
from ..conditioning.transform import Conditioning
from ..inference.fit import COLD, REFINEMENT, Fit, ResolvingFit, Start
from ..inference.task import Task
from ..inputs import Live
from ..numerics.arrays import Array, decibels, power
from ..result import Result, WarmStart
from ..signals.convolution import convolve_rows
from .base import Alternative, Impairment, Rank

# Starting high leaves distortion in the residual. From below, ghost bins would take it first.
FIRST_GUESS = 0.03
_WIDEST_RANGE = 1e13  # of the profile; beyond it rounding would pass for noise
_BODY = 0.01  # of the peak power; an echo's own envelope shows the stronger part well
_STEPS = 50
_ROUNDS = 5
_SETTLED = 1.5  # a profile this close to the last changes the estimate by under 0.1 dB
_MOST_DISTORTION = 0.25  # beyond it the waveform is wrong, and the echoes would pass for noise


def with_tails(envelope: Array, waveforms: Array) -> Array:
    """Raised until the faint tails that the replica claims for each echo count as noise."""
    shape = power(waveforms).sum(0)
    body = np.flatnonzero(shape > _BODY * shape.max())
    before = np.maximum.accumulate(shape[: body[0]])
    after = np.maximum.accumulate(shape[: body[-1] : -1])[::-1]
    raised, peak = envelope.copy(), FIRST_GUESS * shape.max()
    for distance, level in enumerate(after[: len(envelope) - 1] / peak, 1):
        np.maximum(raised[distance:], level * envelope[:-distance], out=raised[distance:])
    for distance, level in enumerate(before[::-1][: len(envelope) - 1] / peak, 1):
        np.maximum(raised[:-distance], level * envelope[distance:], out=raised[:-distance])
    return raised


def least_noise(envelope: Array) -> float:
    """The quiet stretches are taken to be mostly noise. Widening lifts them by up to 3 dB."""
    return quiet_level(envelope) / 2


def profile(envelope: Array, floor: float, share: float) -> Array:
    """(P,) distortion over σ₀²."""
    return np.asarray(np.minimum(share * envelope / floor, _WIDEST_RANGE))


def most_likely(
    left: Array,
    spare: Array,
    envelope: Array,
    floor: float,
    share: float,
    limits: tuple[float, float],
) -> tuple[float, float]:
    """σ₀² within `limits`, and ε, of greatest likelihood.

    `left` is the residual's energy, which should be `spare` times σ₀² + ε · `envelope`.
    """
    for _ in range(_STEPS):
        variance = floor + share * envelope
        seen, due = left / variance**2, spare / variance
        floor = float(np.clip(floor * seen.sum() / due.sum(), *limits))
        share *= float(np.sum(envelope * seen) / np.sum(envelope * due))
    return floor, share


def envelope_of(task: Task, impairments: Impairments) -> Array:
    """(P,) power of the cleaned records' quiet channels, in the units of the noise variance."""
    whitener, channels = impairments.noise.whitener, impairments.channels
    conditioning = Conditioning(whitener, channels.rotation if channels else None)
    records = conditioning.apply(impairments.clean(task.received))
    if channels and channels.rotation is not None:
        records = records[channels.groups == 0]
    sent = convolve_rows(
        impairments.replica.waveforms,
        np.convolve(task.inputs.signal.receiver_filter, whitener.taps),
    )
    envelope = with_tails(power_envelope(records), sent)
    return np.pad(envelope, conditioning.dropped, "edge") / whitener.gain


def _with_distortion(
    fit: Fit, envelope: Array, floor: float, share: float, start: Start = COLD
) -> Fit:
    added = profile(envelope, floor, share)
    return fit.but(
        start, distortion=share, distortion_profile=added, least_noise=least_noise(envelope)
    )


def _fit_distortion(
    fit: ResolvingFit, envelope: Array, share: float, limits: tuple[float, float]
) -> tuple[float, float]:
    kept, local = fit.records.conditioning.kept, fit.impairments.local_profile
    usual = np.ones(len(envelope), bool) if local is None else local == 0
    rows = [
        (energy, spare, kept(envelope) * loudness)
        for energy, spare, loudness in fit.echo_shapes.noise_along_record()
    ]
    energy, spare, following = np.array(rows).swapaxes(0, 1)[..., kept(usual)]
    return most_likely(energy, spare, following, float(fit.stated_noise.min()), share, limits)


def distorted(fit: Fit) -> Fit | None:
    """With noise that follows the echoes, or no longer so."""
    if not isinstance(fit, ResolvingFit):
        return None
    if (
        not fit.impairments.distortion
        and max(np.abs(fit.residual.along_record).max(), -fit.echo_shapes.loudness_misfit.min()) < 1
    ):
        return None
    return with_distortion_fitted(fit)


def with_distortion_fitted(fit: Fit) -> Fit | None:
    envelope = envelope_of(fit.task, fit.impairments)
    known = fit.impairments.noise
    quiet, before = quiet_level(envelope), fit.impairments.distortion
    if envelope.max() < UNEVEN * quiet:
        return None
    limits = (least_noise(envelope), 2 * quiet)
    if known.level is not None and not fit.impairments.channels:
        limits = (float(known.level.mean()),) * 2
    if before is None:
        fit = _with_distortion(fit, envelope, float(np.clip(quiet, *limits)), FIRST_GUESS)
    for _ in range(_ROUNDS):
        now, share = fit.impairments.distortion_profile, fit.impairments.distortion
        if fit.task.budget.search_is_over or now is None or share is None:
            break
        assert isinstance(fit, ResolvingFit)
        floor, share = _fit_distortion(fit, envelope, share, limits)
        if share * envelope.max() < floor:
            return fit.but(REFINEMENT, distortion=None, distortion_profile=None) if before else None
        if share > _MOST_DISTORTION:
            return None
        change = (1 + profile(envelope, floor, share)) / (1 + now)
        if np.abs(np.log(change)).max() < np.log(_SETTLED):
            break
        start = REFINEMENT._replace(noise_factor=floor / fit.stated_noise.min())
        fit = _with_distortion(fit, envelope, floor, share, start)
    return fit


class Distortion(Impairment):
    name = "distortion"
    needs_one_waveform = True
    alternatives = (Alternative("distortion", Rank.GENERAL, distorted),)

    def fields(self, found: Impairments, live: Live) -> dict[str, Any]:
        return {"distortion": found.distortion, "distorted_share": found.distorted_share}

    def describe(self, result: Result, found: Impairments) -> Iterator[str]:
        if result.distortion:
            yield f"Echoes that match the waveform only to {decibels(result.distortion):.0f} dB."

    def carried(self, start: Impairments, earlier: WarmStart, task: Task) -> Impairments:
        if not (share := earlier.distortion):
            return start
        envelope = envelope_of(task, start)
        floor = earlier.receiver_noise_variance[task.live.receivers].min()
        return replace(
            start,
            distortion_profile=profile(envelope, floor, share),
            least_noise=least_noise(envelope),
            distortion=share,
        )
