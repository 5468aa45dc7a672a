"""Soft saturation, which leaves no sample exactly at a rail."""

import numpy as np

from ..numerics.arrays import Array

_NEAR_TOP = 0.9
_LOUD = 0.3


def _top_heaviness(values: Array) -> float:
    """Of the loud values, the share that is near the largest."""
    size = np.abs(values)
    top = np.quantile(size[size > _LOUD * size.max()], 0.99)
    return float(np.count_nonzero(size > _NEAR_TOP * top) / np.count_nonzero(size > _LOUD * top))


def flat_top(received: Array, waveforms: Array) -> float | None:
    """The level at which I and Q pile up far more than a sinusoid's or the waveform's own do."""
    parts = received.view(float)
    if np.count_nonzero(np.abs(parts) > _LOUD * np.abs(parts).max()) < 100:
        return None
    # A sinusoid of any phase has 36 % of its loud values there.
    turned = waveforms[..., None] * np.exp(0.125j * np.pi * np.arange(4))
    usual = max(
        0.36, *(_top_heaviness(np.ascontiguousarray(turned[..., i]).view(float)) for i in range(4))
    )
    return float(np.abs(parts).max()) if _top_heaviness(parts) > 1.3 * usual else None
