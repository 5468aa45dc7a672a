"""A file that gives the frequency of each sample holds a sweep."""

import numpy as np

from estimator_core.numerics.arrays import Array

from .variables import Contents

_MOST_UNEVEN = 0.05  # of a step, which turns the farthest echo by 18 degrees


def note_frequencies(contents: Contents, frequencies_hz: Array) -> None:
    contents.signal = "frequency"
    first, last, count = float(frequencies_hz[0]), float(frequencies_hz[-1]), len(frequencies_hz)
    if count < 2:
        return
    step = (last - first) / (count - 1)
    if not np.abs(frequencies_hz - np.linspace(first, last, count)).max() < _MOST_UNEVEN * abs(
        step
    ):
        contents.warnings.append(
            "The file's frequencies are not evenly spaced, so the delays will be wrong. Measure a "
            'linear sweep, or keep one of its segments by the layout\'s "samples".'
        )
        return
    contents.stated["frequency_step_hz"] = float(f"{step:.12g}")
    if min(first, last) > 0:
        contents.stated["carrier_hz"] = (first + last) / 2
