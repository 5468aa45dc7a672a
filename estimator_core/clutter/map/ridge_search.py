"""Finds the ridge in the data alone, near enough for the map to refine it."""

from typing import NamedTuple

import numpy as np
from scipy import fft, optimize

from ...numerics.arrays import Array, power, some, wrapped
from ...signals import sidelobes
from ...signals.array import Antennas
from ...signals.operator import SignalOperator
from ...signals.steering import has_height
from ...signals.timing import Timing
from .ridge import Ridge

FEWEST_PULSES = 8  # with fewer, a taper leaves no Doppler cell apart from the others
_CELLS, _FEWEST_CELLS = 2000, 30  # the first places a ridge to 0.002 in sine
_FEWEST_ECHOES = 12  # a ridge can be drawn through any three, and a few movers are no ground
_OVER_SIDELOBES = 2.0  # in amplitude, for an echo that lies between the bins
_HOUGH_CELLS, _BEAMS = 800, 8
_RELIEF = 0.05  # by which hills move the rise of a cell
_OVER_NOISE = 8.0  # the strongest of some tens of noise cells stays below it
_FASTEST, _SPEED_STEP = 2.5, 0.04  # cycles per pulse; a step turns no cell by over an eighth
_DEPRESSIONS = ((0.1, 0.04), (0.3, 0.12), (0.5, 0.1), (0.75, 0.15))  # from far off to steep
_LEAST_SLOPE = 0.1  # Doppler for each unit of sine; nearer a turning point, Doppler's error counts
_HARMONICS = 3  # of the Doppler's phase, which sharpen a ridge against grating lobes
# A ridge must gather this share of the cells, and leave out at most this share of those that the
# best single Doppler does. A fixed radar has that share of them at zero Doppler.
_LEAST_GATHERED, _TIGHTER, _AT_REST = 0.3, 0.8, 0.25
# That a ridge must remove. One echo's range sidelobes fit any ridge through it.
_LEAST_SPREAD = 0.02
_USUAL = np.array([0, 0.2, 0.4])  # offset, near depression, and the far one's share of that
_SHALLOWEST = 0.1, 0.3  # of those two; its effect goes as its square, so less could not grow again
_OFFSET_SPREAD = 0.003  # that is expected of data which nobody has shifted in Doppler


class Cells(NamedTuple):
    """Strong range-Doppler cells. Each one's centroid in sine and in Doppler is on the ridge."""

    sines: Array
    dopplers: Array
    depths: Array
    rises: Array | None = None  # where the array has height


def _strong_cells(
    model: SignalOperator, records: Array, timing: Timing, antennas: Antennas, noise: float
) -> Cells:
    receivers, pulses, bins = len(records), timing.span, model.range_bins
    compressed = np.stack([model.adjoint(rows, np.complex64) for rows in records], 2)
    compressed = compressed.reshape(len(compressed), -1, bins)
    taper = np.hanning(pulses + 1)[1:-1]
    # The same transform one pulse later gives each cell's Doppler between the bins.
    tapers = (timing.sampled(taper, late) for late in (0, 1))
    early, late = (timing.filters(pulses, each)(compressed) for each in tapers)
    late *= np.exp(2j * np.pi * fft.fftfreq(pulses)).astype(np.complex64)[:, None, None]
    level = power(early).mean(1) / (noise * np.sum(timing.sampled(taper) ** 2))
    width = min(max(pulses * bins // _CELLS, 4), bins)
    stretches = level[:, : bins // width * width].reshape(pulses, -1, width)
    row, stretch = np.nonzero(stretches.max(2) > _OVER_NOISE)
    place = stretches[row, stretch].argmax(1) + width * stretch
    # A taper's sidelobes repeat the strongest cell of their range.
    own = level[row, place] > 1e-3 * level.max(0)[place]
    if _distinct(model, level, row[own], place[own]) < _FEWEST_ECHOES:
        own[:] = False
    early, late = early[row[own], :, place[own]], late[row[own], :, place[own]]

    beams = antennas.steering(antennas.sines(_BEAMS)).conj()
    gram = np.kron(model.correlations[:, :, model.length], np.eye(receivers))
    energy = np.einsum("ua,ab,ub->u", beams, gram.conj(), beams.conj()).real
    found = antennas.peaks((power(early @ beams.T) + power(late @ beams.T)) / energy, _BEAMS, 0.05)
    beam = antennas.steering(found).conj()
    turn = np.sum(late * beam, 1) * np.sum(early * beam, 1).conj()
    rises = found.imag if has_height(antennas.places) else None
    return Cells(found.real, np.angle(turn) / (2 * np.pi), place[own] / bins, rises)


def _distinct(model: SignalOperator, level: Array, rows: Array, bins: Array) -> int:
    """How many of them are peaks in Doppler, and no sidelobes of their row's strongest."""
    own, strongest = level[rows, bins], level.argmax(1)[rows]
    top = (own >= level[rows - 1, bins]) & (own >= level[(rows + 1) % len(level), bins])
    envelope = np.maximum.accumulate(sidelobes.envelope(model)[::-1])[::-1]
    leak = envelope.take(model.apart(bins - strongest).astype(int), mode="clip")
    return int(
        np.count_nonzero(top & (own > (_OVER_SIDELOBES * leak) ** 2 * level[rows, strongest]))
    )


def _gathered(apart: Array) -> Array:
    """About the share of (..., cells) Doppler differences that are near zero."""
    turns = 2 * np.pi * apart[..., None] * np.arange(1, _HARMONICS + 1)
    return np.asarray(np.cos(turns).mean((-2, -1)))


def share_on(ridge: Ridge, cells: Cells) -> float:
    return float(_gathered(ridge.doppler(cells.sines, cells.depths) - cells.dopplers))


def _hough(cells: Cells) -> Ridge:
    """The ridge that gathers most cells, from a grid on which that sum is a matrix product."""
    speeds = np.arange(-_FASTEST, _FASTEST + _SPEED_STEP / 2, _SPEED_STEP)
    sines, dopplers, depths = (some(each, _HOUGH_CELLS) for each in cells[:3])

    def turned(cycles: Array) -> Array:
        angle = (2 * np.pi * wrapped(cycles)).astype(np.float32)
        angle = np.concatenate([angle * order for order in range(1, _HARMONICS + 1)], 1)
        return np.concatenate([np.cos(angle), np.sin(angle)], 1)

    along, candidates = turned(dopplers - np.outer(speeds, sines)), []
    for near, far in _DEPRESSIONS:
        sums = along @ turned(np.outer(speeds, Ridge(0, 1, 0, near, far).doppler(sines, depths))).T
        row, column = np.unravel_index(sums.argmax(), sums.shape)
        candidates.append(
            (sums.max(), Ridge(float(speeds[row]), float(speeds[column]), 0, near, far))
        )
    return max(candidates, key=lambda candidate: candidate[0])[1]


def _fitted(cells: Cells, start: Ridge) -> Ridge:
    """Robust least squares on the cells' distances across the ridge."""

    def ridge(values: Array) -> Ridge:
        numbers = np.append(values[:4], values[3] * values[4])
        return Ridge.nearest_valid(numbers, has_height=cells.rises is not None)

    def apart(values: Array) -> Array:
        return wrapped(ridge(values).doppler(cells.sines, cells.depths) - cells.dopplers)

    values = np.append(start.as_array()[:4], start.far_depression / start.near_depression)
    limits = ([-np.inf, -np.inf, -0.5, 0.01, 0.01], [np.inf, np.inf, 0.5, 0.98, 1])
    for _ in range(3):
        # The slopes stay fixed within a fit, or a ridge would gain by being steep.
        curve = ridge(values)
        ahead, behind = (curve.doppler(cells.sines + step, cells.depths) for step in (0.05, -0.05))
        slopes = np.hypot((ahead - behind) / 0.1, _LEAST_SLOPE)
        scale = slopes * max(1.5 * float(np.median(np.abs(apart(values) / slopes))), 1e-4)

        def misfits(values: Array, scale: Array = scale) -> Array:
            expected = (values[2:] - _USUAL) / [_OFFSET_SPREAD * 8, 0.5, 0.5]
            if cells.rises is not None:
                over = (cells.rises - ridge(values).rise(cells.depths)) / _RELIEF
                expected = np.append(expected, over)
            return np.append(apart(values) / scale, expected)

        values = optimize.least_squares(misfits, values, bounds=limits, loss="cauchy", max_nfev=6).x
    # A depression at its limit has only cut the ridge short, and the cells beyond would be ghosts.
    if values[3] >= ridge(np.append(values[:3], [1, 1])).near_depression:
        values[3:] = _USUAL[1:]
    if values[3] < _SHALLOWEST[0] and cells.rises is None:
        values[3:] = np.maximum(values[3:], _SHALLOWEST)
    return ridge(values)


def find_ridge(
    model: SignalOperator, records: Array, timing: Timing, antennas: Antennas, noise: float
) -> Ridge | None:
    """In (M, K, P) records whose `noise` is white. None if Doppler does not follow the angle."""
    if np.isinf(antennas.beamwidth) or len(timing.times) < FEWEST_PULSES:
        return None
    return ridge_through(_strong_cells(model, records, timing, antennas, noise), timing.length)


def ridge_through(cells: Cells, pulses: int) -> Ridge | None:
    if len(cells.sines) < _FEWEST_CELLS:
        return None
    if np.mean(np.abs(cells.dopplers) * pulses < 0.25) > _AT_REST:
        return None
    single = _gathered(cells.dopplers - np.linspace(-0.5, 0.5, 33)[:, None]).max()

    def stands_out(ridge: Ridge) -> bool:
        gathered = share_on(ridge, cells)
        tighter = 1 - gathered + _LEAST_SPREAD < _TIGHTER * (1 - single)
        return bool(tighter and gathered > _LEAST_GATHERED and ridge.speed > _SPEED_STEP)

    if not stands_out(rough := _hough(cells)):
        return None
    return (
        ridge
        if stands_out(ridge := _fitted(cells, rough))
        else Ridge.nearest_valid(rough.as_array())
    )
