"""What a lone, bright echo leaves in the residual. It is too rare for that to be measured."""

from functools import cached_property

import numpy as np

from ...detection.points import Points
from ...numerics.arrays import Array, wrapped
from . import variances

_TOWER_SNR = 1e3  # the skirt of a weaker one lies under the noise
_LEFT = 1e-3  # of its power, as much as a few cells fail to fit of one point
_PATCH = 0.15  # of a tower's effect, since the map's smoothing fits a patch better
# A tower between two bins raises its own surroundings, and stands only so far above them.
_LONE, _NEAR_TOWER, _NEAR_PATCH = 4.0, 1.2, 0.8  # times, and cells from the ground
# What is left has the shape of a sinc's slope, whose second lobes are two bins off and 8 dB down.
_ALONG_RANGE = np.array([0.15, 1, 1, 1, 0.15])
_CORE = 7  # Doppler cells
_SKIRT = 2.5  # times that; further off, the Doppler filters around a cell have measured it


class Towers:
    def __init__(self, snr: Array) -> None:
        """Of the map's (D, R) cells."""
        bright = np.flatnonzero(snr.max(1) > _TOWER_SNR)
        self._snr, self._count, self._dopplers = snr[bright], len(snr), bright / len(snr)

    @cached_property
    def _contrast(self) -> Array:
        return np.asarray(self._snr / variances.surroundings(self._snr))

    def _at_range_of(self, points: Points, reach: int = 1) -> tuple[Array, Array]:
        """(Dopplers, T, bins) power and contrast."""
        bins = variances.bins_around(points.bins, self._snr.shape[1], reach)
        return self._snr[:, bins], self._contrast[:, bins]

    def share_range_with(self, points: Points) -> Array:
        snr, contrast = self._at_range_of(points)
        return np.asarray(np.any((snr > _TOWER_SNR) & (contrast > variances.DISCRETE), (0, 2)))

    def leftovers(self, points: Points, from_the_ground: Array) -> Array:
        """(T,) the most power over the noise that they may put at each point.

        The dwell's ends give each a skirt, which falls as the square of the distance. Near the
        ridge, any bright patch counts. Its error lasts, and no tail would show it.
        """
        (snr, contrast), ground = self._at_range_of(points, 2), from_the_ground[:, None]
        apart = np.abs(wrapped(self._dopplers[:, None] - points.dopplers)) * self._count / _CORE
        snr = snr * _ALONG_RANGE
        skirts = np.max(snr * (contrast > variances.DISCRETE), 2) / np.maximum(apart, 1) ** 2
        skirts *= apart < _SKIRT
        lone = (contrast > _LONE) & (ground < _NEAR_TOWER)
        patches = np.max((snr * np.where(lone, 1, _PATCH * (ground < _NEAR_PATCH)))[..., 1:-1], 2)
        return np.asarray(_LEFT * np.maximum(skirts, patches * (apart < 0.5)).max(0, initial=0))
