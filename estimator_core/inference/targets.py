"""Sets the detector up for a dwell's records."""

import numpy as np

from ..detection.aperture import aperture_for
from ..detection.cfar import ClutterFilter
from ..detection.detector import Detector
from ..detection.listing import Listing, stands_still
from ..detection.plain_view import PlainView
from ..detection.points import Points
from ..numerics.arrays import Array, ratio
from ..numerics.rice import threshold
from ..signals.steering import has_height
from .records import Records
from .task import Task

_RANGE_AXIS = 0.5  # peaks are refined between the bins, but only proposed on them


def level_for(task: Task, false_alarm_rate: float | None) -> float:
    """The detector's threshold, for a search over angle and Doppler without a grid."""
    axes = (task.places.size > 1) + has_height(task.places) + (task.pulses > 1) + _RANGE_AXIS
    return np.inf if false_alarm_rate is None else threshold(axes, false_alarm_rate)


def in_even_clutter(
    records: Records, noise: Array, left: Array, seen: Array, lift: Array | None = None
) -> Listing:
    """For clutter that is alike at every angle and Doppler.

    `left` is σC⁻¹y, and `seen` is the (R,) σ²xᴴC⁻¹x of each bin's echo x. An (N, M, R) `lift`
    gives back to each bin's output what C took of a target in it.
    """
    task, white, least = records.task, records.white(noise), float(noise.min())
    aperture = aperture_for(records.model, task.timing, task.timing.length, None, white.dtype.type)
    antennas = records.antennas(noise, np.ones(len(noise), complex))
    passed = ratio(seen, records.model.column_energy.mean(0), 1.0).clip(1e-12, 1)
    outputs = aperture.filtered(aperture.spectra(left * least**0.5))
    if lift is not None:
        outputs *= lift.reshape(outputs.shape[1:]).astype(aperture.real)
    detector = Detector(ClutterFilter(aperture, antennas, least, passed), outputs)
    task.budget.poll()
    points = detector.candidates(level_for(task, task.options["false_alarm_rate"]), Points.none())
    moving = points[~stands_still(points.dopplers, task.timing.length)]
    return Listing(PlainView(aperture, antennas, least, white), detector, moving)
