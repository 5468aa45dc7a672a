"""Finds the point echoes in each bin's snapshot: a likelihood ratio over angle and Doppler."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import linalg

from ...numerics import rice
from ...numerics.arrays import Array, power, ratio, row_energy
from ...numerics.polling import Poll
from ...signals.steering import Steering
from .prior import AngleDopplerPrior, Modes, Point

_STRADDLE = 0.85  # the least share of a peak that the grid shows
_COARSE_STRADDLE = 0.8  # the same of two Doppler cells for each pulse
_MOST_IN_A_BIN = 4
_ZOOM_STEPS, _ZOOM = 4, 0.15
_COARSE_ENOUGH = 500.0  # each step leaves less than the inverse of this of a point
_BIASING = 100.0
_FLOOR_NATS, _LEAST_FLOOR = 8.0, 0.25  # noise reaches the first in 1 bin of 30 000
_COMPARED_BINS = 25  # on either side, as far as a spectrum is shared
_LEFT_BY_POINTS = 3e-3  # of a bin, as with gain errors of 5 %; a ridge leaves far more
_OTHER_TARGETS = 2  # bins among those that may hold the same angle and Doppler


def threshold(steering: Steering, false_alarm_rate: float) -> float:
    axes = (len(steering.sines) > 1) + (len(steering.dopplers) > 1)
    return rice.threshold(axes, false_alarm_rate)


def _cautious(absorbed: Array, caution: float) -> Array:
    """What a filter's output variance lacks of each mode, for `caution` times the clutter."""
    left = 1 - absorbed
    return np.asarray(1 - left**2 - caution * left * absorbed)


@dataclass(frozen=True)
class _Bin:
    """One bin's clutter in noise of unit variance."""

    index: int
    steering: Steering
    modes: Modes
    absorbed: Array  # (J,)
    caution: float = 1.0

    def solve(self, row: Array) -> Array:
        return np.asarray(self.modes.without(row[None], self.absorbed)[0])

    def gains(self, vectors: Array, absorbed: Array) -> Array:
        energy = row_energy(vectors)
        return np.asarray(
            np.maximum(
                energy - (power(self.modes.along(vectors)) * absorbed).sum(1), 1e-12 * energy
            )
        )

    def fit(self, solved: Array, place: Array) -> tuple[Point, Array, float]:
        """The point nearest to a (sine, Doppler), its vector, and its test statistic."""
        steering, steps = self.steering, self.steering.steps
        free = np.flatnonzero(steps)
        stencil = np.array([*product(*((-1, 0, 1) if step else (0,) for step in steps))])
        for zoom in range(_ZOOM_STEPS * bool(len(free))):
            vectors = steering.vectors(*(place + stencil * steps).T)
            heights = power(np.einsum("pd,d->p", vectors.conj(), solved)) / self.gains(
                vectors, self.absorbed
            )
            place = place.copy()
            place[free] += _summit(heights.reshape((3,) * len(free))) * steps[free]
            steps = steps * _ZOOM
            if heights.max() < _COARSE_ENOUGH ** (zoom + 1):
                break
        sine, doppler = steering.wrapped(*place)
        vector = steering.vectors(np.array([sine]), np.array([doppler]))
        seen, gain = np.vdot(vector, solved), self.gains(vector, self.absorbed)[0]
        point = Point(self.index, sine, doppler, complex(seen / gain), float(abs(seen) ** 2 / gain))
        return (
            point,
            point.amplitude * vector[0],
            float(abs(seen) ** 2 / self.gains(vector, _cautious(self.absorbed, self.caution))[0]),
        )

    def points(
        self, row: Array, spread: Array, level: float, admits: Callable[[int, Array], bool]
    ) -> tuple[list[tuple[Point, float]], Array]:
        """Points with their statistics, strongest first, and C⁻¹ of what they leave."""
        found, solved = list[tuple[Point, Array, float]](), self.solve(row)
        while len(found) < min(_MOST_IN_A_BIN, max(len(row) // 4, 1)):
            heights = self.steering.power(solved[None])[0] / spread
            cell = int(heights.argmax())
            if heights[cell] < _STRADDLE * level or not admits(cell, heights):
                break
            found.append(self.fit(solved, self.steering.place_of(cell)))
            solved = solved - self.solve(found[-1][1])
            # Each biased the others, which matters once it is well above the noise.
            rounds = (len(found) > 1) * int(np.log(found[-1][0].scnr + 1) / np.log(_BIASING))
            for index in [*range(len(found))] * rounds:
                point, vector, _ = found[index]
                solved = solved + self.solve(vector)
                found[index] = self.fit(solved, np.array([point.sine, point.doppler]))
                solved = solved - self.solve(found[index][1])
        return [(point, height) for point, _, height in found], solved


def _summit(heights: Array) -> Array:
    """Of the quadratic through a 3 or 3 by 3 stencil, or else the highest of its points."""
    middle, axes = (1,) * heights.ndim, np.eye(heights.ndim, dtype=int)
    ahead, behind = (
        np.array([heights[tuple(1 + sign * axis)] for axis in axes]) for sign in (1, -1)
    )
    bend = np.diag(2 * heights[middle] - ahead - behind)
    if heights.ndim == 2:
        bend[0, 1] = bend[1, 0] = (
            heights[0, 2] + heights[2, 0] - heights[0, 0] - heights[2, 2]
        ) / 4
    if bend[0, 0] > 0 and linalg.det(bend) > 0:
        return np.asarray(
            np.clip(np.einsum("ab,b->a", linalg.inv(bend), ahead - behind) / 2, -1, 1)
        )
    return np.array(np.unravel_index(heights.argmax(), heights.shape)) - 1.0


def isolated(
    steering: Steering, rows: Array, precision: Array, level: float, guard: int
) -> tuple[Point, ...]:
    """Points that stand out of their own bin and of its neighbours, before any spectrum is known.

    With no clutter around it, a target would otherwise be its window's whole spectrum.
    """
    found, none = list[Point](), Modes.none(steering.size)
    for index in np.flatnonzero(row_energy(rows) > level).tolist():
        near = np.arange(max(index - _COMPARED_BINS, 0), min(index + _COMPARED_BINS + 1, len(rows)))
        near = near[np.abs(near - index) > guard]

        def admits(cell: int, heights: Array, near: Array = near) -> bool:
            # A point's own sidelobes have a low median, as do those of two or three.
            if heights[cell] < level * min(np.median(heights) / np.log(2), heights.mean()):
                return False
            vector = steering.vectors(*steering.place_of(cell)[:, None])[0]
            others = np.sort(power(np.einsum("rd,d->r", rows[near], vector.conj())))[::-1]
            typical = others[_OTHER_TARGETS : _OTHER_TARGETS + 1].sum() / 3  # noise gives 1
            return bool(heights[cell] * steering.energy[cell] > level * typical)

        own, rest = _Bin(int(index), steering, none, none.powers).points(
            rows[index], steering.energy, level, admits
        )
        if power(rest).sum() < 2 * steering.size + _LEFT_BY_POINTS * power(rows[index]).sum():
            found += [_unscaled(point, precision) for point, height in own if height > level]
    return tuple(found)


def _unscaled(point: Point, precision: Array) -> Point:
    return point._replace(amplitude=point.amplitude / precision[point.bin] ** 0.5)


def with_floors(precision: Array, floors: Array) -> Array:
    return np.asarray(precision / (1 + precision * floors))


def _windows(
    clutter: AngleDopplerPrior, snapshots: Array, precision: Array, poll: Poll
) -> Iterator[tuple[slice, Modes, Array, Array]]:
    """Each window's bins, modes, shares absorbed, and whitened rows."""
    scale = np.sqrt(precision)[:, None].astype(snapshots.real.dtype)
    for window, span in enumerate(clutter.windows):
        poll()
        modes = clutter.modes(window)
        absorbed = modes.absorbed((clutter.levels * precision)[span])
        yield span, modes, absorbed, modes.without(snapshots[span] * scale[span], absorbed)


def statistic(
    clutter: AngleDopplerPrior, snapshots: Array, precision: Array, cells: int, poll: Poll
) -> Array:
    """(R, cells of Doppler) the test at its best angle; noise gives 1 at any one angle."""
    steering, parts, stride = clutter.steering, [], len(clutter.steering.dopplers) // cells
    net = with_floors(precision, clutter.floors)
    for _, modes, absorbed, solved in _windows(clutter, snapshots, net, poll):
        if len(modes.powers):
            heights = steering.power(solved) / modes.left_of(steering, _cautious(absorbed, 1))
            parts.append(
                heights.reshape(len(solved), len(steering.sines), -1)[..., ::stride].max(1)
            )
        else:
            parts.append(steering.peaks(solved, cells))
    return np.concatenate(parts)


def _likely(
    steering: Steering, modes: Modes, absorbed: Array, solved: Array, level: float
) -> list[tuple[int, Array]]:
    """The rows that may hold a point, each with the variance of its tests."""
    least = _STRADDLE * level
    if len(modes.powers):
        spread = modes.left_of(steering, absorbed)
        rows = np.flatnonzero((steering.power(solved) / spread).max(1) > least)
        return [(int(row), spread[row]) for row in rows]
    # With no ridge beside it no peak is narrower than a cell, so a coarse grid rules out most.
    rows, coarse = np.arange(len(solved)), 2 * (int(steering.times[-1]) + 1)
    for cells, bar in ((coarse, _COARSE_STRADDLE * least), (len(steering.dopplers), least)):
        rows = rows[steering.peaks(solved[rows], cells, bar).max(1) > bar]
    return [(int(row), steering.energy) for row in rows]


def search(
    clutter: AngleDopplerPrior,
    snapshots: Array,
    precision: Array,
    level: float,
    poll: Poll,
    caution: float = 1.0,
) -> AngleDopplerPrior:
    """The prior with the points that pass `level`, and the floors that they leave."""
    steering, points, floors = clutter.steering, list[Point](), np.zeros_like(clutter.floors)
    net = with_floors(precision, clutter.floors)
    for span, modes, absorbed, solved in _windows(clutter, snapshots, net, poll):
        found = {}
        for row, variances in _likely(steering, modes, _cautious(absorbed, caution), solved, level):
            index = span.start + int(row)
            own = _Bin(index, steering, modes, absorbed[row], caution)
            found[row], solved[row] = own.points(
                snapshots[index] * net[index] ** 0.5, variances, level, lambda *_: True
            )
        spare, blank = 1 - absorbed, steering.size - len(modes.powers)
        expected = blank + spare.sum(1)
        rise, count = row_energy(solved) / expected, expected**2 / (blank + (spare**2).sum(1))
        excess = np.maximum(rise * ratio(precision[span], net[span], 1.0) - 1, 0)
        raised = (excess > _LEAST_FLOOR) & (count * (excess - np.log1p(excess)) > _FLOOR_NATS)
        floors[span] = ratio(excess * raised, precision[span])
        change = (1 + floors[span] * precision[span]) / (1 + clutter.floors[span] * precision[span])
        for row, candidates in found.items():
            points += [
                _unscaled(p, net) for p, height in candidates if height > level * change[row]
            ]
    return replace(clutter, points=tuple(points), floors=floors)
