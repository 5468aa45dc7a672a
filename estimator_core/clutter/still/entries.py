"""The list of targets: the clear movers, and the faint ones that only the detector finds."""

from dataclasses import replace

import numpy as np

from ...detection import angles
from ...detection.listing import stands_still
from ...detection.points import Points
from ...numerics.arrays import power, row_energy
from .echoes import Movers
from .movers import MOST_MOVERS, Search
from .noise import RangeNoise

_ABSENT = 0.25  # of what the witness should see; noise takes few echoes at the threshold so low
_FILLED = 2.0  # times the noise, which the median of a dozen cells of it seldom reaches


def listed(search: Search, noise: RangeNoise, level: float) -> Points:
    """All that pass this `level`. The faint ones are added to the search's movers."""
    clear, found = search.distinct, _faint(search, noise, level)
    few, rest = found[:MOST_MOVERS], found[MOST_MOVERS:]
    weak = _entries(search, noise, search.add_faint(few.bins, few.dopplers), np.inf)
    # The detector's few training cells may by chance lie under the noise that was measured.
    weak = replace(weak, heights=np.minimum(weak.heights, few.heights))
    points = _entries(search, noise, clear, level) + weak + rest
    points = points[points.heights > level]
    return points[~stands_still(points.dopplers, search.aperture.length)]


def _faint(search: Search, noise: RangeNoise, level: float) -> Points:
    """Strongest first."""
    found = noise.detector.candidates(level, Points.none())
    image, witness, snr = search.image, search.witness, noise.detector.snr(found)
    rows = np.round(found.dopplers * len(image.values)).astype(int) % len(image.values)
    bins = np.round(found.bins).astype(int)
    # What shows only without a taper is a sidelobe of something that the fit has missed.
    due = snr * noise.background[bins] * witness.point_gain / (len(search.left) * witness.channels)
    seen = image.highest_near(found.bins, found.dopplers, 0.5) > _ABSENT * due
    # Indoors, a mover's echoes from the walls fill its Dopplers at the ranges behind it.
    filled = image.along_range(rows, bins) / image.noise[bins]
    seen &= snr > level * filled * (filled > _FILLED)
    found = found[seen & ~search.is_in_a_blur(found.bins, found.dopplers)]
    found = found[np.argsort(-found.heights)]
    return found[search.are_their_own(found.bins, found.dopplers)]


def _entries(search: Search, noise: RangeNoise, movers: Movers, level: float) -> Points:
    """One for each direction. A second one in a cell must pass the `level` by itself."""
    bins, antennas = np.round(movers.bins).astype(int), search.antennas
    passed = search.canceller.passed(movers.dopplers) * noise.typical / noise.background[bins]
    gain = len(search.left) * search.aperture.energy[bins] * passed / noise.typical
    vectors = movers.amplitudes.reshape(len(movers), search.witness.channels)
    errors = 1 / np.maximum(gain, 1e-30)
    turns = search.lags, search.turns
    dopplers, vectors = angles.unfolded(antennas, vectors, movers.dopplers, errors, *turns)
    which, sines, sizes = angles.directions(antennas, vectors, errors, level)
    heights = power(sizes) * row_energy(antennas.steering(sines)) * gain[which]
    places, zeros = (movers.bins[which], dopplers[which], sines), np.zeros(len(which))
    return Points(*places, sizes, passed[which], heights, zeros > 0, zeros)
