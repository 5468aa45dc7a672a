"""The directions from which each Doppler cell's clutter comes, most likely first."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from ...numerics.arrays import Array, row_energy, wrapped
from ...signals.array import beam_height, phases
from ...signals.steering import has_height
from .ridge import Ridge

# Pulses past the dwell's end, over which the model is free to bend back to its start. With fewer
# than the array's own length in pulses and these, strong clutter leaks across Doppler.
_FREE_PULSES = 8
PHASE_ERROR = 0.01  # RMS radians over a block, which leaves a null of -40 dB
_SHORTEST_BLOCK, _MOST_BLOCKS = 8, 48  # the ground's own relief outweighs any finer steps
_OWN_BRANCH = 0.3  # of a direction's energy that earlier ones lack; with less it only widens them
_COMMON_BRANCH = 0.15  # of the cells; a rarer branch waits until the residual asks for it
_RELIEF = 0.03  # the weight of a direction half a beam over or under the ground
_Rows = tuple[tuple[complex, ...], ...]


@dataclass(frozen=True, eq=False)
class Components:
    """J orthonormal vectors over the ideal array, for D Dopplers and B blocks of range.

    Dopplers are in the order of an FFT.
    """

    vectors: Array  # (D, J, B, N · M)
    sines: Array  # (D, J, B) of the direction that each was made from
    stationary: Array  # (D, J, B) whether ground that stands still can be there
    block: int  # bins in each
    along_ridge: bool = False

    @property
    def count(self) -> int:
        return int(self.vectors.shape[1])

    @property
    def branches(self) -> int:
        """How many the ridge itself needs: more than one where it folds or turns back."""
        return max(int(np.sum(self.stationary.mean((0, 2)) > _COMMON_BRANCH)), 1)

    def by_bin(self, values: Array, bins: int) -> Array:
        """(D, J, B) values as (D, J, R), or as they are if that broadcasts."""
        return values if values.shape[2] == 1 else values.repeat(self.block, 2)[..., :bins]


def doppler_cells(ridge: Ridge | None, places: Array, pulses: int) -> int:
    """D, the length of the extended dwell. It is even, so that a stored map starts at -0.5."""
    if pulses == 1:
        return 1
    aperture = min(np.ptp(places.real) / ridge.speed, 2 * pulses) if ridge else 0
    least = pulses + max(pulses / 4, aperture + _FREE_PULSES)
    return 2 * int(fft.next_fast_len(int(np.ceil(least / 2)), real=True))


def components(
    ridge: Ridge | None, places: Array, pulses: int, dopplers: int, bins: int, count: int
) -> Components:
    """The first `count` along a ridge. Without one, they are N · M fixed beams."""
    rows = tuple(map(tuple, places))
    if ridge is None:
        return _beams(rows, pulses, dopplers, bins)
    return _along(ridge, rows, pulses, dopplers, bins, count)


@lru_cache(maxsize=2)
def _beams(rows: _Rows, pulses: int, dopplers: int, bins: int) -> Components:
    places = np.array(rows)
    count, shape = places.size, (dopplers, places.size, 1)
    turns = fft.fftshift(fft.fftfreq(count))
    vectors = np.exp(-2j * np.pi * np.outer(turns, np.arange(count))) / count**0.5
    spacing = np.ptp(places.real) / max(count - 1, 1) or 1.0
    at_rest = np.abs(fft.fftfreq(dopplers)) * pulses < 0.5
    return Components(
        np.broadcast_to(vectors[:, None], (*shape, count)),
        np.broadcast_to(np.clip(turns / spacing, -1, 1)[:, None], shape),
        np.broadcast_to(at_rest[:, None, None], shape),
        bins,
    )


def _block_length(ridge: Ridge, places: Array, bins: int) -> int:
    """Bins over which the ridge stays put. It moves fastest at the nearest range."""
    start = np.array([0, 1 / bins])
    sideways = places.real.std() * np.ptp(ridge.doppler(np.zeros(1), start)) / ridge.speed
    turn = 2 * np.pi * np.hypot(sideways, places.imag.std() * np.ptp(ridge.rise(start)))  # a bin
    blocks = np.clip(np.ceil(bins * turn / (4 * PHASE_ERROR)), 1, _MOST_BLOCKS)
    return min(max(int(np.ceil(bins / blocks)), _SHORTEST_BLOCK), bins)


@lru_cache(maxsize=4)  # a loop's frames, and the filters made from each, share one ridge
def _along(
    ridge: Ridge,
    rows: _Rows,
    pulses: int,
    dopplers: int,
    bins: int,
    count: int,
) -> Components:
    """Gram-Schmidt with pivoting on steering vectors, each weighted by its nearness to the ridge.

    The ridge's own crossings come first. Their neighbours follow, and take up the spread in angle
    that relief, wind and a ridge's turning point give.
    """
    places = np.array(rows)
    block = _block_length(ridge, places, bins)
    depth = np.minimum((np.arange(0, bins, block) + block / 2) / bins, 1)
    frequency, depth = np.broadcast_arrays(fft.fftfreq(dopplers)[:, None], depth)
    sines, misses = ridge.crossings(frequency, depth)
    nearest = np.argsort(misses, -1)[..., : 2 * int(ridge.speed + 1.5)]
    sines, misses = (np.take_along_axis(each, nearest, -1) for each in (sines, misses))
    weights = 1 / (1 + (misses * pulses) ** 2) ** 2
    if count > 1:
        grid = np.linspace(-1, 1, 2 * places.size, endpoint=False) + 0.5 / places.size
        apart = wrapped(ridge.doppler(grid, depth[..., None]) - frequency[..., None])
        sines = np.concatenate([sines, np.broadcast_to(grid, apart.shape)], -1)
        misses = np.concatenate([misses, np.full(apart.shape, np.inf)], -1)
        weights = np.concatenate([weights, 0.02 / (1 + (apart * pulses) ** 2) ** 2], -1)
    # Elements see most at broadside. The tilt keeps a ridge's two halves in one order.
    weights *= 1.1 - sines**2 + 0.02 * sines
    if has_height(places):
        sines, misses, weights = _at_rises(ridge.rise(depth), places, count, sines, misses, weights)
    left = (phases(places, sines) * places.size**-0.5).astype(np.complex64)
    chosen = []
    for _ in range(count):
        energy = row_energy(left)
        best = np.argmax(weights * energy * (energy > 1e-8), -1)[..., None]
        own, sine, miss = (np.take_along_axis(v, best, 2)[..., 0] for v in (energy, sines, misses))
        vector = np.take_along_axis(left, best[..., None], 2)
        vector /= np.sqrt(np.maximum(own, 1e-8))[..., None, None]
        chosen.append((vector[:, :, 0], sine, (miss * pulses < 1) & (own > _OWN_BRANCH)))
        left -= (left @ vector.conj().swapaxes(2, 3)) * vector
    vectors, directions, stationary = (np.stack(part, 1) for part in zip(*chosen, strict=True))
    return Components(vectors, directions, stationary, block, along_ridge=True)


def _at_rises(
    ground: Array, places: Array, count: int, sines: Array, misses: Array, weights: Array
) -> tuple[Array, Array, Array]:
    """The same candidates at the rise of flat ground, and then over and under it, for relief."""
    rows = min(int(np.ceil(2 / beam_height(places))), len(np.unique(places.imag)))
    steps = 2 * fft.fftfreq(2 * rows) if count > 1 else np.zeros(1)
    return (
        np.concatenate([sines + 1j * (ground[..., None] + step) for step in steps], -1),
        np.concatenate([misses + (np.inf if step else 0) for step in steps], -1),
        np.concatenate([weights * _RELIEF ** (abs(step) * rows) for step in steps], -1),
    )
