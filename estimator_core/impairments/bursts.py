"""Bursts in some pulses, which are excised, and spikes or leakage in all, which count as noise."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import ndimage

from ..conditioning import outliers
from ..conditioning.found import Impairments
from ..inference import screening
from ..inference.fit import ALTERNATIVE, COLD, REFINEMENT, Fit, ResolvingFit
from ..inputs import Live
from ..numerics.arrays import Array, column_energy, decibels, power, runs, some
from ..result import Result
from .base import EVERY_SIGNAL, Alternative, Impairment, Rank

_MOST_BURSTS = 0.1  # of the samples; more is a misfit of another kind
_SPIKE = 25.0  # over the median around it, which a fading echo reaches at odds of 2⁻²⁵
_SMOOTHING = 17  # samples
_SPIKE_ROWS = 8  # records whose power is summed


def _with_bursts(
    fit: Fit, hit: Array | None, relative: Array, *, absorbed: bool = False
) -> Fit | None:
    """`hit` and `relative`, its power over the noise, are along the conditioned records."""
    if hit is None:
        return None
    before, (first, last) = fit.impairments.interference, fit.records.conditioning.dropped
    if fit.records.distorted is not None:
        hit = hit & (fit.records.distorted < 0.5)  # distortion is not Gaussian
    if fit.records.conditioning.rotation is not None:
        hit = np.broadcast_to(hit.any(0), hit.shape)
    if before.excised is not None:
        hit = hit & ~before.excised[..., first : first + hit.shape[2]]
    if (
        relative[hit].sum() < max(screening.SETTLED * hit.size, screening.SOUND * hit.sum() / 4)
        or hit.mean() > _MOST_BURSTS
    ):
        return None
    hit = np.pad(hit, ((0, 0), (0, 0), (first, last)))
    if not absorbed:
        return fit.with_interference(before.with_excised(hit))
    # This fit would only predict the bursts again, so they are blanked and it starts afresh.
    wider = before.with_excised(hit)
    removed = fit.impairments.balanced(fit.task.received) - np.where(
        hit if before.excised is None else hit | before.excised, 0, fit.records.cleaned
    )
    return fit.but(COLD._replace(brief=True), interference=wider, removed=removed)


def plain_bursts(fit: Fit) -> Fit | None:
    """Those that stand far out, however poor the fit is otherwise."""
    length, samples = fit.records.model.effective_length, fit.records.samples
    # Once a jammer is nulled, the records themselves may show bursts that the fit has absorbed.
    if fit.records.conditioning.rotation is not None:
        relative = power(samples) / fit.noise[:, None, None]
        if found := _with_bursts(fit, outliers.bursts(samples, length), relative, absorbed=True):
            return found
    if not fit.may_hold_bursts:
        return None
    return _with_bursts(fit, outliers.bursts(fit.left, length), fit.residual.power)


def faint_bursts(fit: Fit) -> Fit | None:
    if not fit.may_hold_bursts:
        return None
    # Against the other pulses too, so that what they all share is left to the noise profile.
    usual = np.median(fit.residual.power, 1, keepdims=True) if len(fit.task.live.pulses) > 2 else 0
    if fit.unfitted_share:
        echoes = power(fit.records.samples).mean(1, keepdims=True) / fit.noise[:, None, None]
        echoes = ndimage.maximum_filter1d(echoes, fit.records.model.length)
        usual = np.maximum(usual, fit.unfitted_share * echoes)
    looks = 1 if fit.task.received.imag.any() else 0.5
    hit = outliers.excess(fit.residual.power / np.maximum(usual, 1), looks)
    return _with_bursts(fit, hit, fit.residual.power)


def locally_noisy(fit: Fit) -> Fit | None:
    """With more noise at the samples where most pulses have too large a residual."""
    receivers, pulses, _ = fit.records.samples.shape
    if not fit.records.model.takes_weights:
        return None
    if not outliers.excess(power(fit.glance).mean((0, 1)), receivers * 2).any():
        return None
    level = fit.residual.power.mean((0, 1))
    # Pulses may all repeat one misfit, so they count as few snapshots.
    hit = outliers.excess(level, receivers * min(pulses, 4))
    if pulses > 2 and hit.any():
        hit[hit] = np.median(fit.residual.power[..., hit].mean(0), axis=0) > level[hit] / 4
    if not hit.any():
        return None
    factor = np.maximum(level, ndimage.uniform_filter1d(level * hit, _SMOOTHING))
    return fit.but(REFINEMENT, local_profile=_raised(fit, hit * np.maximum(factor - 1, 0)))


def spiky(fit: Fit) -> Fit | None:
    """With more noise where every record has a spike, which the tips of cut echoes could fit."""
    samples = fit.records.samples
    width = int(fit.records.model.effective_length) // 4 | 1
    level = column_energy(some(samples.reshape(-1, samples.shape[2]), _SPIKE_ROWS))
    cut = fit.records.plain_model.cut_bins
    if width < 5 or not (isinstance(fit, ResolvingFit) and fit.variance[..., cut].any()):
        return None
    around = ndimage.median_filter(level, width, mode="mirror")
    hit = (level > _SPIKE * around) & (around > 0)
    hit[2 * width : -2 * width] = False
    if not hit.any():
        return None
    noise = fit.noise.mean() * min(_SPIKE_ROWS, samples.shape[0] * samples.shape[1])
    return fit.but(ALTERNATIVE, local_profile=_raised(fit, hit * level / noise))


def _raised(fit: Fit, factor: Array) -> Array:
    """The local profile, with that much of the present noise added at each conditioned sample."""
    added = np.pad(factor, fit.records.conditioning.dropped)
    profile, local = fit.impairments.profile, fit.impairments.local_profile
    return added * (1 if profile is None else profile) + (0 if local is None else local)


class Bursts(Impairment):
    name = "bursts"
    signals = EVERY_SIGNAL
    alternatives = (
        Alternative("bursts", Rank.PLAIN, plain_bursts, comparable=False),
        Alternative("spikes at the record's ends", Rank.GENERAL, spiky),
        Alternative("faint bursts", Rank.FAINT, faint_bursts, comparable=False),
        Alternative("a noisy stretch", Rank.FAINT, locally_noisy),
    )

    def fields(self, found: Impairments, live: Live) -> dict[str, Any]:
        values: dict[str, Any] = {"noise_profile": found.profile}
        if found.interference.excised is not None:
            spans = values["spoiled_spans"] = runs(found.interference.excised)
            spans[:, 0], spans[:, 1] = live.receivers[spans[:, 0]], live.pulses[spans[:, 1]]
        return values

    def describe(self, result: Result, found: Impairments) -> Iterator[str]:
        if (spans := result.spoiled_spans) is not None and found.interference.excised is not None:
            samples = result.ccir[0, :, :, 0].size * found.interference.excised.shape[2]
            share = np.sum(spans[:, 3] - spans[:, 2]) / samples
            yield (
                f"Bursts, clipping or gaps in {len(spans)} span(s), {share:.2%} of the samples, "
                "left out."
            )
        if (profile := result.noise_profile) is not None:
            yield (
                f"Noise that varies by {decibels(profile.max()):.0f} dB along the record, most "
                f"at sample {profile.argmax()}."
            )
