"""The rules of detection that hold under every model of the clutter."""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .map.ridge import Ridge

# Of a resolution cell: over twice the error in the place of the weakest detection.
_STILL = 0.25


class Echo(NamedTuple):
    """A point that passed the test, in the units of the fit that found it."""

    bin: float
    sine: float
    doppler: float
    power: float
    scnr: float


def stands_still(
    ridge: Ridge | None, sines: Array, dopplers: Array, depths: Array, beamwidth: float, pulses: int
) -> Array:
    """Whether each echo is on the ridge, or with no ridge at zero Doppler. If so it is clutter."""
    if ridge is None:
        return np.asarray(np.abs(dopplers) * pulses < _STILL)
    return np.asarray(ridge.distance(sines, dopplers, depths, (beamwidth, 1 / pulses)) < _STILL)
