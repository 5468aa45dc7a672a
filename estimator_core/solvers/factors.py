"""An angle-Doppler prior's covariance as F·Fᴴ, with few columns for each bin."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..clutter.angle_doppler.prior import AngleDopplerPrior, Modes
from ..numerics import blas
from ..numerics.arrays import Array, power, row_energy


class _Block(NamedTuple):
    bins: Array
    amplitudes: Array  # (bins, J)
    modes: Modes


class Factors:
    """Channels are (R, N · M · K), in the space of the steering vectors."""

    def __init__(self, clutter: AngleDopplerPrior) -> None:
        self.clutter, self._blocks = clutter, list[_Block]()
        for window, span in enumerate(clutter.windows):
            modes, floored = clutter.modes(window), clutter.floors[span] > 0
            if len(modes.powers):
                self._add(span.start + np.flatnonzero((clutter.levels[span] > 0) & ~floored), modes)
            if floored.any():
                self._add(span.start + np.flatnonzero(floored), modes.completed())
        owners = [np.repeat(bins, amplitudes.shape[1]) for bins, amplitudes, _ in self._blocks]
        self.bins = np.concatenate([*owners, clutter.point_bins])  # of each column
        energies = [block.amplitudes.ravel() ** 2 for block in self._blocks]
        self.energy = np.concatenate([*energies, row_energy(clutter.point_vectors)])

    def _add(self, bins: Array, modes: Modes) -> None:
        if len(bins):
            variances = (
                np.outer(self.clutter.levels[bins], modes.powers) + self.clutter.floors[bins, None]
            )
            self._blocks.append(_Block(bins, np.sqrt(variances), modes))

    def channel(self, unknowns: Array) -> Array:
        """F·u."""
        clutter, start = self.clutter, 0
        channel = np.zeros((len(clutter.levels), clutter.steering.size), complex)
        for bins, amplitudes, modes in self._blocks:
            own = unknowns[start : start + amplitudes.size].reshape(amplitudes.shape)
            channel[bins], start = modes.combined(own * amplitudes), start + amplitudes.size
        np.add.at(channel, clutter.point_bins, unknowns[start:, None] * clutter.point_vectors)
        return channel

    def project(self, channel: Array) -> Array:
        """Fᴴ of a channel."""
        parts = [
            (modes.along(channel[bins]) * amplitudes).ravel()
            for bins, amplitudes, modes in self._blocks
        ]
        points = np.einsum(
            "pd,pd->p", self.clutter.point_vectors.conj(), channel[self.clutter.point_bins]
        )
        return np.concatenate([*parts, points])

    def antenna_power(self, variances: Array | float = 1.0) -> Array:
        """(N, M, R) mean power per pulse in the array's own space, for independent unknowns."""
        clutter, start = self.clutter, 0
        steering, variances = clutter.steering, np.broadcast_to(variances, self.bins.shape)
        unmix = linalg.inv(steering.mix)
        total = np.zeros((len(clutter.levels), steering.places.size))

        def at_antennas(rows: Array) -> Array:
            split = rows.reshape(len(rows), len(unmix), len(steering.times)).swapaxes(0, 1)
            return np.asarray(power(blas.mix_rows(unmix, split)).mean(2).T)

        for bins, amplitudes, modes in self._blocks:
            own = variances[start : start + amplitudes.size].reshape(amplitudes.shape)
            total[bins] = blas.real_product(own * amplitudes**2, at_antennas(modes.vectors.T))
            start += amplitudes.size
        np.add.at(
            total, clutter.point_bins, variances[start:, None] * at_antennas(clutter.point_vectors)
        )
        return total.T.reshape(*steering.places.shape, -1)
