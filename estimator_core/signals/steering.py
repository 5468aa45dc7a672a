"""The places of an array's elements, and the phases that a direction gives them.

Where the array has height, a place is the complex number along + j · up, and a direction is
sine + j · rise, in which the rise is the sine of the elevation. On a line both are real.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array
from ..numerics.checks import numeric_array

HALF_WAVELENGTH = 0.5

_MOST_SINES = 64  # for each element; beyond that a sparse array's grid would fill the memory
_SMALL = 128  # of N · M · K; a finer grid is then cheap
_WIDEST = 1e4  # wavelengths; more is no array, and probably another unit


def _oversampling(size: int) -> int:
    """Of the resolution. Six gains 2 dB over four for a target beside a ridge."""
    return 6 if size <= _SMALL else 4


def as_rows(name: str, given: ArrayLike) -> Array:
    """(elements, 2) along and up. Bare numbers lie along a line."""
    rows = numeric_array(name, given, real=True)
    rows = np.column_stack([rows, 0 * rows]) if rows.ndim == 1 else rows
    if rows.ndim != 2 or rows.shape[1] != 2 or np.abs(rows).max() > _WIDEST:
        raise ValueError(
            f"{name}: expected a row of (along, up) for each antenna, in wavelengths and within "
            f"{_WIDEST:g}; got shape {rows.shape}"
        )
    return rows


class Geometry(NamedTuple):
    """What the options say of the antennas."""

    receiver_spacing: float | None = None
    transmitter_spacing: float | None = None
    receiver_positions: ArrayLike | None = None
    transmitter_positions: ArrayLike | None = None
    time_multiplexed: int | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Geometry":
        return cls(*(options[name] for name in cls._fields))

    def places(self, transmitters: int, receivers: int) -> Array:
        """(N, M) of each pair's virtual element. Turns count among the M receivers."""
        turns = self.time_multiplexed or 1
        if turns > 1 and self._lists_virtual_receivers(receivers):
            turns = 1
        spacing, real = self.receiver_spacing or HALF_WAVELENGTH, receivers // turns
        taking = self._side("receiver", real, spacing)
        sending = self._side(
            "transmitter", transmitters * turns, self.transmitter_spacing or real * spacing
        )
        places = np.add.outer(sending, taking).reshape(transmitters, receivers)
        return places if np.ptp(places.imag) else places.real

    def _lists_virtual_receivers(self, receivers: int) -> bool:
        listed = self.receiver_positions
        alone = self.transmitter_positions is None and self.transmitter_spacing is None
        return (
            listed is not None and alone and len(as_rows("receiver_positions", listed)) == receivers
        )

    def _side(self, role: str, count: int, spacing: float) -> Array:
        name, stated = f"{role}_positions", getattr(self, f"{role}_spacing")
        if (given := getattr(self, name)) is None:
            if count > 1 and stated is None and self.receiver_positions is not None:
                raise ValueError(
                    f"{name}: expected them, or transmitter_spacing, beside receiver_positions"
                )
            return spacing * np.arange(count)
        if stated is not None:
            raise ValueError(f"{name}: expected them or {role}_spacing; got both")
        if len(rows := as_rows(name, given)) != count:
            raise ValueError(f"{name}: expected {count} rows, one for each {role}; got {len(rows)}")
        return np.asarray(rows @ [1, 1j])


def positions(
    transmitters: int, receivers: int, spacing: float | None, wide: float | None
) -> Array:
    """(N, M) places of a uniform line."""
    return Geometry(spacing, wide).places(transmitters, receivers)


def has_height(places: Array) -> bool:
    return bool(np.iscomplexobj(places))


def array_phases(places: Array, sines: Array | complex) -> Array:
    """exp(-2πj · (along · sine + up · rise)), with the axes of `sines`, then of `places`."""
    turns = np.multiply.outer(np.real(sines), places.real)
    if has_height(places):
        turns = turns + np.multiply.outer(np.imag(sines), places.imag)
    return np.asarray(np.exp(-2j * np.pi * turns))


def within_sight(sines: Array) -> Array:
    """The nearest directions whose sine and rise are at most 1."""
    clipped = np.clip(sines.real, -1, 1)
    return np.asarray(clipped + 1j * np.clip(sines.imag, -1, 1) if has_height(sines) else clipped)


def sine_grid(places: Array, pulses: int) -> Array:
    if not (width := np.ptp(places.real)):
        return np.zeros(1)
    beams = width * places.size / (places.size - 1)
    half = int(np.ceil(_oversampling(places.size * pulses) * beams - 1e-9))
    return np.linspace(-1, 1, 2 * int(np.clip(half, 1, _MOST_SINES * places.size // 2)) + 1)
