"""The noise as a curve over range, from what the clear movers leave."""

from functools import cached_property

import numpy as np
from scipy import ndimage, special

from ...detection.cfar import ClutterFilter
from ...detection.detector import Detector
from ...numerics.arrays import Array, column_energy
from ...signals.turns import aligned
from .movers import Search

_CURVE_LOOKS = 400  # the curve is then good to 6 %
_CURVE_CELLS = 5, 17  # wider than a wall's main lobe, and narrow enough to follow a slope
_STANDARD_ERRORS = 2.5


class RangeNoise:
    """Each level is the variance per sample of white noise that would leave as much."""

    def __init__(self, search: Search, reported: slice) -> None:
        self._search, self._channels = search, search.witness.channels
        left = aligned(search.left, search.lags, 0)
        self._outputs = search.aperture.filtered(search.aperture.from_pulses(left))
        self.looks = self._channels * search.spare_pulses / 2  # a median is worth half its values
        self.typical = float(np.median(self.curve[reported]))

    @cached_property
    def level(self) -> Array:
        """(R,) the median over the Dopplers that the canceller leaves."""
        search, count = self._search, len(self._outputs)
        passed = search.canceller.passed(np.arange(count) / count - 0.5)
        rows = np.flatnonzero(passed > passed.max() / 2)
        cells = column_energy(self._outputs.swapaxes(0, 1))[rows] / passed[rows, None]
        median = np.sort(cells, 0)[[(len(rows) - 1) // 2, len(rows) // 2]].mean(0)
        gain = len(search.left) * np.maximum(search.aperture.energy, 1e-6)
        level = median / gain / special.gammaincinv(self._channels, 0.5)
        return np.asarray(np.maximum(level, search.least_noise))

    @cached_property
    def curve(self) -> Array:
        """(R,) that level without the few ranges at which it stands out."""
        cells = np.clip(_CURVE_LOOKS / self.looks, *_CURVE_CELLS)
        width = round(cells * self._search.witness.cell) | 1
        return np.asarray(ndimage.median_filter(self.level, width, mode="mirror"))

    @cached_property
    def background(self) -> Array:
        """(R,) the curve, and what chance cannot explain above it, which may all be in one beam."""
        excess = self.level - self.curve * (1 + _STANDARD_ERRORS * self.looks**-0.5)
        excess = ndimage.maximum_filter1d(excess.clip(0), 3) / np.log(2)
        return np.asarray(self.curve + self._channels * excess)

    @cached_property
    def detector(self) -> Detector:
        """On outputs whose background has been brought to the `typical` level at every range."""
        aperture, antennas = self._search.aperture, self._search.antennas
        even = self._outputs * np.sqrt(self.typical / self.background).astype(aperture.real)
        clutter = ClutterFilter(aperture, antennas, self.typical, np.ones(even.shape[2]))
        clutter.exposed = 0.0  # the background has measured the errors, over every Doppler
        return Detector(clutter, even)
