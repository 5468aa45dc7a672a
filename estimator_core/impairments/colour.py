"""Coloured noise, measured on a quiet stretch of the records or in the residual."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft

from ..conditioning.envelope import UNEVEN, power_envelope, quiet_span
from ..conditioning.found import Impairments
from ..conditioning.stopband import guard_stopband
from ..conditioning.whitening import KnownNoise, from_autocorrelation, measure
from ..inference.fit import Fit
from ..inputs import Live
from ..numerics.arrays import Array, power
from ..result import Result
from .base import Alternative, Impairment, Rank

_FEWEST_NOISE_SAMPLES = 500  # fewer give the level to no better than 0.5 dB
_ECHO_LIKE = 0.3  # correlation from pulse to pulse that noise does not have
_MOSTLY_NOISE = 0.8  # of the samples left over; with fewer, the fit has coloured the residual
_STRONG = 2.0  # times what chance allows; less is left until the specific faults have been tried
_LAGS = 16  # of the autocorrelation; a residual in 16 bands shows no finer detail


def _quiet_stretch(fit: Fit) -> slice | None:
    """One that looks like noise alone, and that the fit calls clutter."""
    envelope = power_envelope(fit.records.cleaned)
    span, profile = quiet_span(envelope), fit.impairments.profile
    rows, learned = fit.records.cleaned[..., span], fit.stated_noise.mean()
    learned *= 1 if profile is None else profile[span].mean()
    if rows.size < _FEWEST_NOISE_SAMPLES or rows.shape[2] < _FEWEST_NOISE_SAMPLES**0.5:
        return None
    returns = abs(np.sum(rows[:, 1:] * rows[:, :-1].conj())) > _ECHO_LIKE * power(rows).sum()
    return (
        span
        if not returns and 2 * learned < envelope[span].mean() < envelope.mean() / UNEVEN
        else None
    )


def _shows_colour(fit: Fit) -> bool:
    found = fit.impairments
    told = found.noise.level is not None or fit.records.conditioning.order
    settled = (
        told or fit.records.conditioning.rotation is not None or found.distortion or found.limited
    )
    return not settled and bool(np.abs(fit.residual.along_frequency).max() > 1)


def _with_colour(fit: Fit, rows: Array, span: slice) -> Fit | None:
    noise = measure(rows, min(rows.shape[2] // 4, fit.records.cleaned.shape[2] // 8))
    noise = guard_stopband(noise, fit.records.plain_model.every_waveform, fit.records.cleaned)
    if len(noise.whitener.taps) == 1:
        return None
    if not (span.stop or noise.guarded):  # a residual shows the colour, but understates the level
        noise = KnownNoise(noise.whitener)
    return fit.but(noise=noise, colour_from=span, local_profile=None, channels=None)


def coloured_where_quiet(fit: Fit) -> Fit | None:
    span = _shows_colour(fit) and _quiet_stretch(fit)
    return _with_colour(fit, fit.records.cleaned[..., span], span) if span else None


def _is_mostly_noise(fit: Fit) -> bool:
    return bool(fit.spare_samples.sum() > _MOSTLY_NOISE * fit.records.cleaned.size)


def coloured_in_residual(fit: Fit) -> Fit | None:
    sparse = _is_mostly_noise(fit)
    if fit.is_crowded or not (sparse and _shows_colour(fit)):
        return None
    return _with_colour(fit, fit.left * fit.stated_noise[:, None, None] ** 0.5, slice(None))


def _may_be_coloured(fit: Fit) -> bool:
    """Not if the caller described the noise. Nor behind a limiter, whose distortion it is."""
    found = fit.impairments
    told = fit.records.conditioning.order and not found.colour_from
    return not (told or found.noise.level is not None or found.limited)


def _with_spectrum(fit: Fit, excess: Array, level: float) -> Impairments:
    """With noise whose spectrum is `excess` times the present one, of that `level`."""
    before = fit.impairments.noise.whitener
    spectrum = excess * before.gain / power(fft.fft(before.taps, len(excess)))
    lags = fft.ifft(np.maximum(spectrum, 1e-7 * spectrum.max()))[: min(_LAGS, len(excess) // 8)]
    noise = KnownNoise(from_autocorrelation(lags), np.array([level * lags[0].real]), 0.05)
    noise = guard_stopband(noise, fit.records.plain_model.every_waveform, fit.records.cleaned)
    noise = noise if noise.guarded else KnownNoise(noise.whitener)
    return replace(fit.impairments, noise=noise, colour_from=slice(None))


def strongly_coloured(fit: Fit) -> Fit | None:
    """A fit may take much of such noise for clutter, so its residual is set beside a drawn one."""
    found = fit.impairments
    if fit.is_crowded or np.abs(fit.residual.along_frequency).max() < _STRONG:
        return None
    if _is_mostly_noise(fit):
        return coloured_in_residual(fit)
    plain = fit.records.conditioning.rotation is None and found.profile is None
    if not (plain and _may_be_coloured(fit)):
        return None
    coloured = _with_spectrum(fit, fit.residual.spectrum, fit.stated_noise.min())
    return fit.under(coloured)


class Colour(Impairment):
    name = "colour"
    alternatives = (
        Alternative("coloured noise, where it is quiet", Rank.SPECIFIC, coloured_where_quiet),
        Alternative("strongly coloured noise", Rank.STRUCTURAL, strongly_coloured),
        Alternative("coloured noise, in the residual", Rank.FAINT, coloured_in_residual),
    )

    def fields(self, found: Impairments, live: Live) -> dict[str, Any]:
        span = found.colour_from
        quiet = np.array([span.start, span.stop]) if span and span.stop else None
        return {"quiet_span": quiet, "stopband_guarded": found.noise.guarded or None}

    def describe(self, result: Result, found: Impairments) -> Iterator[str]:
        if span := found.colour_from:
            where = (
                f"the quiet samples {span.start} to {span.stop}"
                if span.stop
                else "the cells that clutter leaves"
            )
            yield f"Coloured noise, measured on {where}."
        if found.noise.guarded:
            yield "A receiver filter, whose stopband is not trusted to hold echoes."
