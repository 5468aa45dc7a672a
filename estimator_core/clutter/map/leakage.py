"""The share of bright clutter that reaches the other beams of its own Doppler filter and range.

An array's errors are in proportion to what it receives, so a bright patch leaves more than the
ranges around it would suggest. The share is measured where the map is brightest.
"""

from functools import cached_property

import numpy as np
from scipy import fft

from ...detection import imaging
from ...numerics.arrays import Array, power
from .posterior import Solution
from .variances import bins_around

_BRIGHTEST_BINS = 0.25  # fainter ones would measure only the noise
_QUANTILE = 0.75  # of their worst beams; the rest may hold targets
_OF_THE_WORST = 0.35  # the ranges around a cell have measured the rest already


class Leakage:
    def __init__(self, solution: Solution, outputs: Array) -> None:
        """`outputs` are those of `Aperture.filtered` for the solution's residual."""
        self._operator, self._noise = solution.posterior.operator, solution.posterior.noise
        self._cells, self._outputs = solution.cells, outputs

    def at(self, rows: Array, bins: Array) -> Array:
        """(T,) power over the noise in these Doppler filters and bins."""
        around = bins_around(bins, self._outputs.shape[2])
        return np.asarray(self._share * self._clutter(rows[:, None], around).max(1))

    @cached_property
    def _energy(self) -> Array:
        """(R, D) of the fitted cells, over the noise."""
        return np.asarray(np.sum(power(self._cells) * self._operator.energy, 1).T / self._noise)

    @cached_property
    def _overlaps(self) -> Array:
        """(2K, D) share of each cell's energy that each Doppler filter takes."""
        aperture, filters = self._operator.aperture, len(self._outputs)
        apart = (np.arange(filters) / filters - 0.5)[:, None] - fft.fftfreq(aperture.dopplers)
        return np.asarray(power(aperture.timing.response(apart)) * aperture.filled)

    def _clutter(self, rows: Array, bins: Array) -> Array:
        return np.asarray(np.vecdot(self._overlaps[rows], self._energy[bins]))

    @cached_property
    def _share(self) -> float:
        antennas, energy = self._operator.antennas, self._energy
        bins = np.argsort(-energy.max(1))[: max(round(_BRIGHTEST_BINS * len(energy)), 1)]
        rows = self._overlaps.argmax(0)[energy[bins].argmax(1)]
        beams = antennas.steering(antennas.sines(imaging.BEAMS))
        white = imaging.beam_energy(self._operator.aperture, beams) * self._noise
        worst = np.max(power(np.vecdot(beams, self._outputs[rows, None, :, bins])) / white, 1)
        shares = np.maximum(worst - 1, 0) / np.maximum(self._clutter(rows, bins), 1)
        return _OF_THE_WORST * float(np.quantile(shares, _QUANTILE))
