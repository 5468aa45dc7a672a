"""A file that gives the frequency of each sample holds a sweep."""

import numpy as np

from estimator_core.numerics.arrays import Array

from .layout import Layout
from .variables import Contents

_MOST_UNEVEN = 0.05  # of a step, which turns the farthest echo by 18 degrees
UNEVEN = (
    "The file's frequencies are not evenly spaced, so the delays will be wrong. Measure a "
    'linear sweep, or keep one of its segments by the layout\'s "samples".'
)


def note_frequencies(contents: Contents, frequencies_hz: Array) -> None:
    contents.signal, contents.frequencies_hz = "frequency", frequencies_hz


def units_of(frequencies_hz: Array, layout: Layout) -> dict[str, float] | None:
    """Of the samples that the layout keeps. None if they are uneven."""
    kept = frequencies_hz[layout.offset_samples :][: layout.pri_samples]
    kept = kept[slice(*layout.samples)] if layout.samples else kept
    if len(kept) < 2:
        return {}
    first, last = float(kept[0]), float(kept[-1])
    step = (last - first) / (len(kept) - 1)
    if not np.abs(kept - np.linspace(first, last, len(kept))).max() < _MOST_UNEVEN * abs(step):
        return None
    carrier = {"carrier_hz": (first + last) / 2} if min(first, last) > 0 else {}
    return {"frequency_step_hz": float(f"{step:.12g}"), **carrier}
