"""Which range bins a record is taken to hold."""

from typing import Literal

import numpy as np

from ..numerics.arrays import Array

Window = Literal["full", "causal", "truncated"]


def window_geometry(window: Window, samples: int, length: int) -> tuple[int, int]:
    """The number of range bins and the first delay for a record and a waveform length."""
    if window == "full":
        return samples - length + 1, 0
    if window == "causal":
        return samples, 0
    return samples + length - 1, 1 - length


def record_length(window: Window, range_bins: int, length: int) -> int:
    """The record length at which `window` has `range_bins` bins."""
    return range_bins - window_geometry(window, 0, length)[0]


def with_cut_echoes(inside: Array, outside: Array, before: int) -> Array:
    """Values over every delay that reaches the record, from a window's and from the rest."""
    return np.concatenate([outside[..., :before], inside, outside[..., before:]], axis=-1)
