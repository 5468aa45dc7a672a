"""The one or two directions from which a mover's echo comes, by least squares over the array."""

import numpy as np

from ..numerics.arrays import Array, power, row_energy, wrapped
from ..signals.array import Antennas, beam_height
from ..signals.turns import phases_over

_BEAMS = 12  # to a beamwidth
_FEWEST_CHANNELS = 4  # two directions fit any three
_WEAKEST_SECOND = 0.1  # of the first's power; errors of 18° in an array's phases leave as much
_EXPLAINED = 0.1  # of what one direction leaves, at most, may two leave
_RESOLVED = 0.7  # beamwidths
# Of what the slowest Doppler leaves, and under it. Two targets in a cell seldom fit a fold so well.
_FOLDED, _FOLDED_NATS = 0.5, 4.0
_TURNS = 6  # each refines both directions, as in RELAX (Li and Stoica, IEEE Trans. SP 44, 1996)


def directions(
    antennas: Antennas, vectors: Array, errors: Array, level: float
) -> tuple[Array, Array, Array]:
    """For each direction in (T, C) vectors: the vector's number, the sine and the amplitude.

    `errors` are the (T,) variances of their elements, over which a second one must pass `level`.
    """
    each, (sines, amplitudes) = np.arange(len(vectors)), strongest(antennas, vectors)
    left = row_energy(vectors - amplitudes[:, None] * antennas.steering(sines))
    doubted = np.flatnonzero(left > level * errors)
    if vectors.shape[1] < _FEWEST_CHANNELS or not len(doubted):
        return each, sines, amplitudes
    pair, sizes, rest = _pair(antennas, vectors[doubted], sines[doubted], amplitudes[doubted])
    noise = (2 * vectors.shape[1] + level / 2) * errors[doubted]
    two = (rest < np.maximum(_EXPLAINED * left[doubted], noise)) & (
        left[doubted] - rest > level * errors[doubted]
    )
    two &= power(sizes).min(0) > _WEAKEST_SECOND * power(sizes).max(0)
    apart = pair[0] - pair[1]
    widths = apart.real / antennas.beamwidth, apart.imag / beam_height(antennas.places)
    two &= np.hypot(*widths) > _RESOLVED
    sines[doubted[two]], amplitudes[doubted[two]] = pair[0, two], sizes[0, two]
    return (
        np.append(each, doubted[two]),
        np.append(sines, pair[1, two]),
        np.append(amplitudes, sizes[1, two]),
    )


def strongest(antennas: Antennas, vectors: Array) -> tuple[Array, Array]:
    """The sine and the amplitude of the one direction that fits each of (T, C) vectors best."""
    beams = antennas.steering(antennas.sines(_BEAMS))
    sines = antennas.peaks(power(vectors @ beams.conj().T) / row_energy(beams), _BEAMS, 1e-2)
    beams = antennas.steering(sines)
    return sines, np.vecdot(beams, vectors) / row_energy(beams)


def unfolded(
    antennas: Antennas, vectors: Array, dopplers: Array, errors: Array, lags: Array, turns: int
) -> tuple[Array, Array]:
    """The (T,) Dopplers that the phases between turns show, and the vectors without those phases.

    The (M,) channels have these `lags`. Of the Dopplers that fold to the one given, only the true
    one leaves the phases of a single direction.
    """
    if not (lags.any() and len(vectors)):
        return dopplers, vectors
    each = np.arange(len(vectors))
    tried = turns * wrapped((dopplers + np.arange(turns)[:, None]) / turns)
    mended = vectors * np.tile(phases_over(lags, -tried), len(antennas.places))
    left = np.array([_left_by_one(antennas, own) for own in mended])
    best = left.argmin(0)
    best *= left[best, each] < np.minimum(_FOLDED * left[0], left[0] - _FOLDED_NATS * errors)
    return tried[best, each], mended[best, each]


def _left_by_one(antennas: Antennas, vectors: Array) -> Array:
    sines, amplitudes = strongest(antennas, vectors)
    return row_energy(vectors - amplitudes[:, None] * antennas.steering(sines))


def _pair(
    antennas: Antennas, vectors: Array, sines: Array, amplitudes: Array
) -> tuple[Array, Array, Array]:
    """(2, T) sines and amplitudes, and the (T,) energy that they leave."""
    pair, sizes = np.array([sines, sines]), np.array([amplitudes, 0 * amplitudes])
    for own in [1, 0] * _TURNS:
        others = vectors - sizes[1 - own, :, None] * antennas.steering(pair[1 - own])
        pair[own], sizes[own] = strongest(antennas, others)
    return pair, sizes, row_energy(others - sizes[0, :, None] * antennas.steering(pair[0]))
