"""The outcome of a search for targets."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .detector import Detector
from .plain_view import PlainView
from .points import Points

STILL = 0.25  # of a resolution cell: over twice the error in the place of the weakest detection


class Listing(NamedTuple):
    view: PlainView
    detector: Detector
    points: Points | None  # that move and pass the threshold; None if the search was cut short
    calibration: Array | None = None  # that the next frame's search may reuse
    from_the_ground: Callable[[Points], Array] | None = None  # in cells, where there is a map
    is_witnessed: bool = False  # whether the search began from the witness's own peaks
    is_blurred: bool = False  # whether a ridge has spread over many directions, and may hide some
    is_unfolded: bool = False  # whether the Dopplers hold the whole cycles that turns have shown


def stands_still(dopplers: Array, pulses: int) -> Array:
    """Whether each echo is at rest before a fixed radar. If so it is clutter, however bright."""
    return np.asarray(np.abs(dopplers) * pulses < STILL)
