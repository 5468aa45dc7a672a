"""Holds a model's list of targets against the witness, and takes its word where it is clear."""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array, power, row_energy
from . import angles, sample_matrix
from .listing import Listing
from .points import Points
from .witness import Peaks

_FEWEST_PULSES, _FEWEST_LOOKS = 8, 16  # with fewer, clutter that fades passes for a tone
_CLEARLY = 3.0  # times the witness's own threshold
_COMPACT = 0.1  # of a peak, at most, may stand a few cells from it in range; more is a patch
_BESIDE = np.array([-5, -4, 4, 5])  # cells
_SAME, _GROUND = 2.5, 1.0  # cells from an entry, and from the ground, within which it is theirs
_NOTCH = 0.1  # of an echo's energy
_ABSENT = 0.05  # of what an entry should give; tapers, straddling and a blur leave four times that


class Testimony(NamedTuple):
    points: Points
    added: int  # movers that only the witness saw
    dropped: int  # strong entries of which it saw nothing


def checked(listing: Listing, points: Points) -> Testimony:
    view = listing.view
    pulses, channels = len(view.aperture.times), view.antennas.places.size
    too_few = pulses < _FEWEST_PULSES or pulses * channels < _FEWEST_LOOKS
    if listing.is_witnessed or too_few or not view.has_witness:
        return Testimony(points, 0, 0)
    witness, image = view.witness, view.tapered
    steering = row_energy(view.antennas.steering(points.sines))
    due = power(points.amplitudes) * steering / channels * witness.point_gain
    due *= view.aperture.energy[np.round(points.bins).astype(int)] ** 2
    moves = np.abs(points.dopplers) * view.aperture.length > _GROUND
    seen = image.highest_near(points.bins, points.dopplers, 1.0)
    absent = moves & (seen < _ABSENT * due) & (_ABSENT * due > image.threshold * view.noise)

    peaks = view.peaks
    peaks = peaks.only(peaks.levels > _CLEARLY * image.threshold * peaks.backgrounds)
    listed = witness.apart(*peaks[:2], (points.bins, points.dopplers)).max(0) < _SAME
    peaks = peaks.only(~listed.any(1))
    around = [
        image.highest_near(peaks.bins + step * witness.cell, peaks.dopplers, 0.5)
        for step in _BESIDE
    ]
    more = _as_points(listing, peaks.only(np.max(around, 0) < _COMPACT * peaks.levels))
    # Cancelling the mean leaves an echo's remains on either side of zero Doppler.
    more = more[np.abs(more.dopplers) * view.aperture.length > 2 * _GROUND]
    if listing.is_blurred:
        known, adapted = points + more, sample_matrix.movers(view)
        apart = witness.apart(adapted.bins, adapted.dopplers, (known.bins, known.dopplers))
        more += adapted[~(apart.max(0) < _SAME).any(1)]
    if len(more) and listing.from_the_ground:
        more = more[listing.from_the_ground(more) > _GROUND]
    # Deep in the notch an amplitude is a guess, and a wrong one shows no fault of the model.
    dropped = np.count_nonzero(absent & (points.passed > _NOTCH))
    return Testimony(points[~absent] + more, len(more), int(dropped))


def _as_points(listing: Listing, peaks: Peaks) -> Points:
    view, witness = listing.view, listing.view.witness
    bins = np.round(peaks.bins).astype(int)
    tones = np.exp(-2j * np.pi * np.outer(witness.points.times, peaks.dopplers))
    profiles = view.tapered_profiles[..., bins]
    vectors: Array = np.einsum("kt,kct->tc", tones * witness.slow_taper[:, None], profiles)
    sines = angles.strongest(view.antennas, vectors)[0]
    channels = row_energy(view.antennas.steering(sines))
    sizes = np.sqrt(peaks.levels / witness.point_gain * witness.channels / channels)
    zeros, passed = (
        np.zeros(len(sines)),
        np.minimum(view.noise / np.maximum(view.tapered.noise[bins], view.noise), 1),
    )
    heights = peaks.levels / peaks.backgrounds
    return Points(peaks.bins, peaks.dopplers, sines, sizes, passed, heights, zeros > 0, zeros)
