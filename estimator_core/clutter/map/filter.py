"""What the inverse of a map's covariance does to a point's echo, cell by cell.

A component of signal-to-noise ratio ρ takes ρ / (1 + ρ) of an echo that lies along it. So

    passed = 1 - Σⱼ cos²(beam, component j) · ρⱼ / (1 + ρⱼ)

in the echo's own Doppler cell, if the other cells and ranges are taken as orthogonal to it.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...detection.cfar import IN_CLUTTER, ClutterFilter, Shares
from ...detection.detector import Detector
from ...detection.listing import STILL
from ...detection.points import Points
from ...detection.tail import Kind
from ...numerics.arrays import Array, power, row_energy
from ...numerics.kernels.beams import Unevenness
from . import variances
from .leakage import Leakage
from .posterior import MapPosterior, Solution
from .towers import Towers

_DEEPEST_NOTCH = 0.1  # on the ground's own direction; below it, the map's errors are seen
# Cells. The notch pushes the peak of what it misses to about half of one, and few reach the second.
_BESIDE_GROUND, _NEAR_GROUND = 0.68, 0.8
_MOST_LEFT = 0.03  # of the ground beside it; a stronger peak is no leftover, even in wind
_NEAR_CELLS = np.arange(-3, 4)


def detector_for(solution: Solution, from_the_ground: Callable[[Points], Array]) -> Detector:
    posterior, operator = solution.posterior, solution.posterior.operator
    outputs = operator.aperture.filtered(solution.residual)
    if not operator.components.along_ridge:
        # In strong clutter the solver's error swamps the residual, but not the amplitudes,
        # which at convergence are proportional to it.
        excess = solution.gradient * (posterior.snr / (1 + posterior.snr))
        aperture = operator.aperture
        outputs -= aperture.doppler_filters(aperture.timing.to_pulses(operator.as_matched(excess)))
    return Detector(MapFilter(posterior, from_the_ground, Leakage(solution, outputs)), outputs)


class MapFilter(ClutterFilter):
    def __init__(
        self, posterior: MapPosterior, from_the_ground: Callable[[Points], Array], leakage: Leakage
    ) -> None:
        operator, self._from_the_ground = posterior.operator, from_the_ground
        super().__init__(operator.aperture, operator.antennas, posterior.noise, np.ones(1))
        self._posterior, self._components, self._leakage = posterior, operator.components, leakage
        dopplers, filters = len(posterior.snr), 2 * operator.aperture.length
        # The map's Doppler cell that is nearest to each filter.
        self._cells = (
            np.round((np.arange(filters) / filters - 0.5) * dopplers).astype(int) % dopplers
        )

    def unevenness(self, beams: Array) -> Unevenness | None:
        """Fixed beams hold weather, which comes and goes along range. A ridge stays."""
        if self._components.along_ridge:
            return None
        vectors = self.antennas.received(self._components.vectors[:1, :, 0])
        alike = _likeness(beams[None], vectors, 1)[0]
        return Unevenness(alike, 1 / (1 + self._posterior.snr), self._cells)

    def shares(self, rows: Array, around: Array, beams: Array) -> Shares:
        middle, cells = around.shape[1] // 2, self._cells[rows]
        components, bins = self._components, around[:, middle]
        blocks, transmitters = bins // components.block, len(self.antennas.places)
        vectors = self.antennas.received(components.vectors[cells, :, blocks])
        snr = self._posterior.snr[cells[:, None], :, around].swapaxes(1, 2)
        alike, share = _likeness(beams, vectors, 1).astype(snr.dtype), snr / (1 + snr)
        passed = np.maximum(1 - alike @ share, 1e-5)
        ground = components.stationary[cells, :, blocks]
        moving = np.sum(
            alike * (~self._near_ground[cells, :, blocks] * share[..., middle])[:, None], 2
        )
        leak = 1.0 if components.along_ridge else self._open_beside(cells, around, ground)
        notched = _DEEPEST_NOTCH * alike @ (share * leak)
        off_ground = np.maximum(1 - moving, 1e-5)
        if transmitters == 1:
            return Shares(passed, passed + notched, off_ground)
        # Other ranges' clutter takes what differs only in the transmitters' phases.
        taken = (_likeness(beams, vectors, transmitters) - alike) / np.maximum(1 - alike, 1e-6)
        crowding = self.aperture.coherence * self._crowding[cells, None, :, bins]
        left = np.prod(1 - taken.clip(0, 1) * crowding, 2, keepdims=True)
        left = left.astype(snr.dtype)
        return Shares(passed * left, (passed + notched) * left, off_ground)

    def leaked(self, rows: Array, bins: Array) -> Array:
        """Components that fill the array take up its errors themselves."""
        filled = self._components.count >= self.antennas.places.size
        return (super().leaked if filled else self._leakage.at)(rows, bins)

    def _open_beside(self, cells: Array, around: Array, ground: Array) -> Array:
        """(T, J, bins) what the Doppler cells on either side pass, since a filter overlaps them."""
        snr = self._posterior.snr
        sides = [snr[(cells[:, None] + step) % len(snr), :, around] for step in (-1, 1)]
        return np.maximum(1 / (1 + np.minimum(*sides).swapaxes(1, 2)), ground[..., None])

    @cached_property
    def _near_ground(self) -> Array:
        return variances.around(self._components.stationary)

    @cached_property
    def _crowding(self) -> Array:
        """(D, J, R) share of the band that clutter within a waveform's length takes up."""
        share = self._posterior.determined * (1 / self.aperture.filled)
        return np.asarray(
            ndimage.uniform_filter1d(share, self.aperture.model.length, mode="constant")
        )

    def from_the_ground(self, points: Points) -> Array:
        return self._from_the_ground(points)

    def kinds(self, points: Points, outputs: Array) -> Array:
        snr = self._posterior.snr
        cells = np.round(points.dopplers * len(snr)).astype(int)[:, None] + _NEAR_CELLS
        bins = variances.bins_around(points.bins, snr.shape[2])
        cells, bins = cells[..., None] % len(snr), bins[:, None]
        other = snr[cells, :, bins] > 1
        if self._components.along_ridge:
            other &= ~self._near_ground[cells, :, bins // self._components.block]
        apart = self._from_the_ground(points)
        # A ridge's spread in angle fills most cells, but matters only in the beams that it dims.
        dimmed = (points.passed < IN_CLUTTER) | (not self._components.along_ridge)
        leftover = outputs < _MOST_LEFT * self._cell_snr[cells, bins].max((1, 2), initial=0)
        tests = [
            (Kind.UNSORTED, (apart < STILL) | (apart < _NEAR_GROUND) & ~leftover),
            (Kind.BESIDE_GROUND, apart < _BESIDE_GROUND),
            (Kind.NEAR_GROUND, apart < _NEAR_GROUND),
            (Kind.AT_A_TOWER, self._towers.share_range_with(points)),
            (Kind.CLEAR, ~other.any((1, 2, 3))),
            (Kind.DEEP, points.passed < _DEEPEST_NOTCH),
            (Kind.DIMMED, dimmed),
        ]
        return np.select([test for _, test in tests], [kind for kind, _ in tests], Kind.UNSORTED)

    @cached_property
    def _cell_snr(self) -> Array:
        """(D, R) over the components."""
        return np.asarray(self._posterior.snr.sum(1))

    @cached_property
    def _towers(self) -> Towers:
        return Towers(self._cell_snr)

    def leftovers(self, points: Points) -> Array:
        return self._towers.leftovers(points, self._from_the_ground(points))


def _likeness(beams: Array, vectors: Array, transmitters: int) -> Array:
    """(T, beams, J) squared cosines: over the receivers alone, if split by `transmitters`."""
    first, second = (v.reshape(*v.shape[:2], transmitters, -1) for v in (beams, vectors))
    first, rows = first[:, :, 0], second.reshape(len(second), -1, second.shape[3])
    products = power(first.conj() @ rows.swapaxes(1, 2))
    total = products.reshape(*products.shape[:2], -1, transmitters).sum(3)
    return np.asarray(
        total / np.maximum(row_energy(first)[..., None] * row_energy(vectors)[:, None], 1e-30)
    )
