"""Noise that follows the echoes: σ²(p) = σ₀² + ε · envelope(p).

No echo matches its replica exactly, so each is trusted only to the relative power ε.
"""

import numpy as np
from scipy import ndimage

from ..numerics.arrays import Array, power, runs

# Starting high leaves distortion in the residual. From below, ghost bins would take it first.
FIRST_GUESS = 0.03
_WIDEST_RANGE = 1e13  # of the profile; beyond it rounding would pass for noise
_LOOKS = 32  # that the envelope is averaged over, which makes it good to 1 dB
_BODY = 0.01  # of the peak power; an echo's own envelope shows the stronger part well
_STEPS = 50


def envelope(records: Array) -> Array:
    """(P,) power of (M, K, P) records, smoothed, and widened so that it covers an echo's edges."""
    width = max(_LOOKS // (records.shape[0] * records.shape[1]), 8) | 1
    # A direct sum, since a running one carries a loud stretch's rounding into a quiet one.
    smooth = ndimage.correlate1d(power(records).mean((0, 1)), np.full(width, 1 / width))
    return np.asarray(ndimage.maximum_filter1d(smooth, width))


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


def quiet_level(envelope: Array) -> float:
    return float(np.quantile(envelope[envelope > 0], 0.05))


def least_noise(envelope: Array) -> float:
    """The quiet stretches are taken to be mostly noise. Widening lifts them by up to 3 dB."""
    return quiet_level(envelope) / 2


def profile(envelope: Array, floor: float, share: float) -> Array:
    """(P,) distortion over σ₀²."""
    return np.asarray(np.minimum(share * envelope / floor, _WIDEST_RANGE))


def mode_weights(distorted: Array, loudness: float | Array) -> Array:
    """Distortion follows the echoes across pulses too: a mode that holds none has none.

    These (P,) weights take noise that is even on average to noise that is even in such a mode.
    """
    return np.asarray((1 - distorted + loudness * distorted) ** -0.5)


def fit(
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


def quiet_span(envelope: Array) -> slice:
    """The longest stretch that stays within 3 dB of the quiet level."""
    level = quiet_level(envelope)
    spans = runs((envelope < 2 * level) & (envelope > level / 2))
    return slice(*spans[np.argmax(spans[:, 1] - spans[:, 0])].tolist())
