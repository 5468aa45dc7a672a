"""Learns a `AngleDopplerPrior` from a snapshot of each bin: its channel, seen in white noise."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from ...numerics import blas
from ...numerics.arrays import Array, power, ratio
from ...numerics.polling import Poll
from ...signals.steering import Steering
from .prior import AngleDopplerPrior, Modes

# What one bin alone holds, such as a target, must stay out of the spectrum and the levels. So no
# bin may claim more than this many times its due, nor this many times the most that others claim.
_MOST_CLAIM, _MOST_LEAD = 6.0, 2.0
_FEWEST_OTHERS = 3
_LEVEL_STEPS = 4
_LIT_NATS = 3.0  # that a bin's clutter must explain
_GAIN_SPREAD = 0.2  # RMS error of a receiver's gain that is expected beforehand
_NEWS = 0.1  # share of a carried spectrum that the new periodogram gets, so that it can change
_FLOOR = 1e-9  # of a spectrum's mean, so that an empty cell can come back


def window_starts(bins: int, steering: Steering) -> Array:
    """Windows lengthen with the snapshots' size, which keeps the work per bin at size².

    A ridge moves with range, so an array's may be shorter than one antenna's.
    """
    shortest = 14 if steering.places.size == 1 else 8
    return np.arange(0, bins, int(np.clip(steering.size // 4 - 12, shortest, 96)))


def first_guess(
    clutter: AngleDopplerPrior, rows: Array, precision: Array, earlier: AngleDopplerPrior | None
) -> AngleDopplerPrior:
    """Periodograms of the snapshots, each weighted as its level deserves; or an earlier frame's."""
    spectra, steering, snr = clutter.spectra.copy(), clutter.steering, clutter.levels * precision
    for window in range(len(spectra)):
        weights = clutter.weights(window) * snr / (1 + snr) ** 2
        if len(near := np.flatnonzero(weights)):
            seen = (
                np.einsum("r,rg->g", weights[near], steering.power(rows[near])) / steering.energy**2
            )
            spectra[window] = (seen / max(seen.sum(), 1e-300)).reshape(spectra.shape[1:])
    if earlier:
        known = earlier.spectra.any((1, 2), keepdims=True)
        spectra = np.where(known, (1 - _NEWS) * earlier.spectra + _NEWS * spectra, spectra)
        steering = replace(steering, gains=earlier.steering.gains)
    return replace(clutter, steering=steering, spectra=spectra, known_modes={})


def _fit_levels(seen: Array, modes: Modes, snr: Array) -> tuple[Array, Array]:
    """Each row's level over the noise, from its power in each mode; and the nats that it gains."""
    powers = modes.powers
    snr = np.maximum(snr, 0.3 / powers.max())
    for _ in range(_LEVEL_STEPS):
        total = 1 + snr[:, None] * powers
        snr = (
            snr
            * (powers * np.minimum(seen / total, _MOST_CLAIM) / total).sum(1)
            / (powers / total).sum(1)
        )
    total = 1 + snr[:, None] * powers
    return snr, (seen * (1 - 1 / total) - np.log(total)).sum(1)


def _restrained(claims: Array, bins: Array, guard: int) -> Array:
    """(bins, cells) claims, with each cell's highest held to those outside its guard bins."""
    apart = np.abs(bins[:, None] - bins) > guard
    leader = claims.argmax(0)
    others = np.max(claims * apart[leader].T, 0)
    most = np.where(apart.sum(1)[leader] >= _FEWEST_OTHERS, _MOST_LEAD * others, np.inf)
    return np.asarray(np.minimum(claims, np.minimum(most, _MOST_CLAIM)))


def _next_spectrum(
    clutter: AngleDopplerPrior,
    modes: Modes,
    rows: Array,
    snr: Array,
    weights: Array,
    bins: Array,
    guard: int,
) -> Array:
    """The fixed-point rule's factor on each cell."""
    steering, absorbed = clutter.steering, modes.absorbed(snr)
    observed = steering.power(modes.without(rows, absorbed))
    expected = modes.left_of(steering, absorbed)
    claims = observed / expected
    peaks = claims.max(1)
    weights = weights * snr * (peaks <= _MOST_LEAD * np.median(peaks))
    claims = _restrained(claims, bins, guard) * expected
    return ratio(
        np.einsum("r,rg->g", weights, claims), np.einsum("r,rg->g", weights, expected), 1.0
    )


def _gain_equations(
    clutter: AngleDopplerPrior, modes: Modes, rows: Array, snr: Array
) -> tuple[Array, Array]:
    """Gauss-Newton curvature and gradient of the log likelihood in each receiver's log gain."""
    steering, vectors = clutter.steering, modes.vectors
    (transmitters, receivers), pulses = steering.places.shape, len(steering.times)
    absorbed = modes.absorbed(snr)
    fitted = modes.combined(modes.along(rows) * absorbed)
    unmix = linalg.inv(steering.mix).reshape(transmitters, receivers, -1)
    own = np.einsum("anm,nmb->mab", steering.mix.reshape(-1, transmitters, receivers), unmix)
    slopes = np.einsum("mab,rbk->mrak", own, fitted.reshape(len(rows), -1, pulses)).reshape(
        receivers, len(rows), -1
    )
    along = modes.along(slopes.reshape(-1, steering.size)).reshape(receivers, len(rows), -1)
    flat = slopes.reshape(receivers, -1).T
    reduced = (along * np.sqrt(absorbed)).reshape(receivers, -1).T
    curvature = blas.product(flat, flat, adjoint_left=True) - blas.product(
        reduced, reduced, adjoint_left=True
    )
    gradient = np.einsum("mrd,rd->m", slopes.conj(), rows - fitted)
    spread = (vectors * np.sqrt(absorbed.sum(0))).reshape(len(own[0]), -1)
    return curvature, gradient - np.einsum(
        "mab,ab->m", own.conj(), blas.product(spread, spread, adjoint_right=True)
    )


def _next_gains(clutter: AngleDopplerPrior, curvature: Array, gradient: Array) -> Array:
    gains, places = clutter.steering.gains, clutter.steering.places[0]
    prior = _GAIN_SPREAD**-2
    step = linalg.solve(curvature + prior * np.eye(len(gains)), gradient - prior * np.log(gains))
    logs = np.log(gains) + step / max(np.abs(step).max() / _GAIN_SPREAD, 1)
    logs -= logs.mean()
    if len(clutter.steering.places) == 1:  # a phase slope would only turn every angle
        centred = places - places.mean()
        logs -= 1j * centred * np.sum(centred * logs.imag) / np.sum(centred**2)
    return np.asarray(np.exp(logs))


def step(
    clutter: AngleDopplerPrior,
    rows: Array,
    precision: Array,
    guard: int,
    poll: Poll,
    *,
    gains: bool,
) -> AngleDopplerPrior:
    """One update of the spectra, levels, and if asked the gains.

    `rows` are (R, N · M · K) snapshots scaled to unit noise, by the roots of (R,) `precision`.
    """
    spectra, levels = clutter.spectra.copy(), np.zeros_like(clutter.levels)
    receivers, snr = len(clutter.steering.gains), clutter.levels * precision
    curvature, gradient = np.zeros((receivers, receivers), complex), np.zeros(receivers, complex)
    for window, span in enumerate(clutter.windows):
        poll()
        weights = clutter.weights(window)
        near = np.flatnonzero(weights * snr)
        modes = clutter.modes(window, snr[near].max(initial=0))
        if not len(modes.powers):
            continue
        own, nats = _fit_levels(power(modes.along(rows[span])), modes, snr[span])
        lit = nats > _LIT_NATS
        if gains and lit.any():
            equations = _gain_equations(clutter, modes, rows[span][lit], own[lit])
            curvature, gradient = curvature + equations[0], gradient + equations[1]
        factor = _next_spectrum(clutter, modes, rows[near], snr[near], weights[near], near, guard)
        spectrum = spectra[window] * factor.reshape(spectra.shape[1:])
        spectra[window] = np.maximum(spectrum / max(spectrum.sum(), 1e-300), _FLOOR / spectrum.size)
        levels[span] = ratio(own * lit * spectrum.sum(), precision[span])
    steering = clutter.steering
    if gains:
        steering = replace(steering, gains=_next_gains(clutter, curvature, gradient))
    return replace(clutter, steering=steering, spectra=spectra, levels=levels, known_modes={})
