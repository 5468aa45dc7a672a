"""The virtual array, with its phase centre in the middle."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array, row_energy, summit
from .steering import array_phases, has_height, within_sight

_JAMMED = 30.0  # times the noise of the quietest channel


def phases(places: Array, sines: Array) -> Array:
    """(..., N · M) exp(-2πj · place · sine), for (N, M) places in wavelengths."""
    return array_phases((places - places.mean()).ravel(), sines)


def _width(coordinates: Array, count: int) -> float:
    extent = np.ptp(coordinates)
    return float((count - 1) / count / extent) if extent else np.inf


def beamwidth(places: Array) -> float:
    """In sine. One antenna has none."""
    return _width(places.real, len(np.unique(places.real)) if has_height(places) else places.size)


def beam_height(places: Array) -> float:
    """The same in rise."""
    return _width(places.imag, len(np.unique(places.imag))) if has_height(places) else np.inf


def _axis(steps: float) -> Array:
    half = math.ceil(steps / 2 - 1e-9)
    return np.arange(-half, half + 1) / max(half, 1)


class Mismatch(NamedTuple):
    """How the receivers depart from their gains. None stands for zeros."""

    coupling: Array | None = None  # (M, M) amplitude that each element takes from each other
    taps: Array | None = None  # (M, T) added to each receiver's impulse response, about its middle

    def of(self, receivers: Array) -> "Mismatch":
        return Mismatch(
            None if self.coupling is None else self.coupling[np.ix_(receivers, receivers)],
            None if self.taps is None else self.taps[receivers],
        )

    def coupled(self, gains: Array) -> Array:
        """(M, M) from the ideal elements to the real ones."""
        own = np.eye(len(gains))
        return np.asarray((own if self.coupling is None else own + self.coupling) * gains)


def delay_spectra(count: int, size: int) -> Array:
    """(count, size) transforms of that many whole delays about zero."""
    return np.exp(-2j * np.pi * np.outer(np.arange(count) - count // 2, np.fft.fftfreq(size)))


@dataclass(frozen=True, eq=False)
class Antennas:
    """The receivers have `gains` and a `mismatch`, and `mix` then makes their noise white."""

    places: Array  # (N, M) in wavelengths
    gains: Array  # (M,)
    mix: Array  # (M, M)
    mismatch: Mismatch = field(default_factory=Mismatch)  # whose taps are of the white channels

    @classmethod
    def whitened(
        cls, places: Array, gains: Array, noise: Array, rotation: Array | None
    ) -> "Antennas":
        """For noise of these (M,) levels along the columns of `rotation`, or at the receivers."""
        directions = np.eye(len(noise)) if rotation is None else rotation
        return cls(places, gains, (directions * noise**-0.5).conj().T)

    @cached_property
    def beamwidth(self) -> float:
        return beamwidth(self.places)

    def _axes(self, per_beamwidth: int) -> tuple[Array, Array]:
        """Of rises and of sines."""
        most = 8 * self.places.size  # beams; a sparse array's grid would otherwise fill the memory
        widths = beam_height(self.places), self.beamwidth
        rises, sines = (_axis(per_beamwidth * min(2 / width, most)) for width in widths)
        return rises, sines

    def sines(self, per_beamwidth: int) -> Array:
        """An even grid over every direction."""
        rises, sines = self._axes(per_beamwidth)
        return np.add.outer(1j * rises, sines).ravel() if len(rises) > 1 else sines

    def peaks(self, heights: Array, per_beamwidth: int, bias: float) -> Array:
        """(T,) directions between the grid's, of the highest in each row of (T, grid) heights.

        A grating lobe loses to broadside, by the share `bias` at a sine of 1.
        """
        axes, grid = self._axes(per_beamwidth), self.sines(per_beamwidth)
        best = np.argmax(heights * (1 - bias * np.abs(grid) ** 2), 1)
        found, each = grid[best], np.arange(len(best))
        for axis, stride, unit in zip(axes, (len(axes[1]), 1), (1j, 1), strict=True):
            if len(axis) > 1:
                own = best // stride % len(axis)
                inward = own.clip(1, len(axis) - 2) - own
                sides = [heights[each, best + (inward + step) * stride] for step in (-1, 0, 1)]
                found = found + unit * (inward + summit(*sides)[0]) * (axis[1] - axis[0])
        return within_sight(found)

    @cached_property
    def response(self) -> Array:
        """(M, M) from the ideal receivers to the white channels."""
        return np.asarray(self.mix @ self.mismatch.coupled(self.gains))

    @property
    def quiet(self) -> Array:
        """(M,) whether each channel is free of a jammer, and so shows the clutter."""
        return np.asarray(row_energy(self.mix + 0j) > 1 / _JAMMED)

    def received(self, vectors: Array) -> Array:
        """(..., N · M) vectors over the ideal array, as the white channels hold them."""
        rows = vectors.reshape(-1, len(self.gains))
        return np.asarray(rows @ self.response.T).reshape(
            *vectors.shape[:-1], len(self.places) * len(self.mix)
        )

    def at_receivers(self, vectors: Array) -> Array:
        """The same, as the receivers hold them."""
        rows = vectors.reshape(-1, len(self.gains)) @ self.mismatch.coupled(self.gains).T
        return np.asarray(rows).reshape(vectors.shape)

    def across_band(self, size: int, dtype: type) -> Array | None:
        """(M, size) each channel's frequency response, unless all are flat."""
        if (taps := self.mismatch.taps) is None:
            return None
        return np.asarray(1 + taps @ delay_spectra(taps.shape[1], size), dtype)

    def steering(self, sines: Array) -> Array:
        return self.received(phases(self.places, sines))
