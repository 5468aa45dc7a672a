"""Phases across the array and the pulses, on a grid of angles and Dopplers and between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, linalg

from ..numerics import blas
from ..numerics.arrays import Array, column_energy, power

HALF_WAVELENGTH = 0.5

_MOST_SINES = 64  # for each element; beyond that a sparse array's grid would fill the memory
_BATCH_CELLS = 1 << 18  # a batch stays in the cache
_SMALL = 128  # of N · M · K; a finer grid is then cheap


def _oversampling(size: int) -> int:
    """Of the resolution. Six gains 2 dB over four for a target beside a ridge."""
    return 6 if size <= _SMALL else 4


def positions(
    transmitters: int, receivers: int, spacing: float | None, wide: float | None
) -> Array:
    """(N, M) place in wavelengths of each pair's virtual element."""
    spacing = spacing or HALF_WAVELENGTH
    wide = wide or receivers * spacing
    return np.asarray(np.add.outer(wide * np.arange(transmitters), spacing * np.arange(receivers)))


def array_phases(places: Array, sines: Array | float) -> Array:
    """exp(-2πj · place · sine), with the axes of `sines` and then those of `places`."""
    return np.asarray(np.exp(-2j * np.pi * np.multiply.outer(sines, places)))


def sine_grid(places: Array, pulses: int) -> Array:
    if places.size == 1:
        return np.zeros(1)
    half = int(
        np.ceil(
            _oversampling(places.size * pulses) * np.ptp(places) * places.size / (places.size - 1)
            - 1e-9
        )
    )
    return np.linspace(-1, 1, 2 * int(np.clip(half, 1, _MOST_SINES * places.size // 2)) + 1)


def doppler_grid(pulses: int, antennas: int) -> Array:
    """Cycles per pulse, ascending. One antenna has only Doppler to tell clutter by."""
    count = pulses * (8 if antennas == 1 else _oversampling(antennas * pulses)) if pulses > 1 else 1
    return np.fft.fftshift(np.fft.fftfreq(count))


def white_mix(transmit_mix: Array, noise: Array, rotation: Array | None) -> Array:
    """The mix of a `Steering`, for receivers whose noise has these eigenvalues and vectors."""
    directions = np.eye(len(noise)) if rotation is None else rotation
    return np.kron(transmit_mix, (directions * noise**-0.5).conj().T).astype(complex)


@dataclass(frozen=True, eq=False)
class Steering:
    """Vectors are (N · M · K), pulses last: mix · (gains · exp(-2πj · place · sine)) ⊗ tone."""

    places: Array  # (N, M)
    times: Array  # (K,) pulse numbers
    sines: Array
    dopplers: Array
    gains: Array  # (M,)
    mix: Array  # (N · M, N · M), which makes the noise white

    @property
    def size(self) -> int:
        return self.places.size * len(self.times)

    @property
    def steps(self) -> Array:
        """Of the grid in sine and in Doppler; zero along an axis that is not resolved."""
        return np.array([np.ptp(axis[:2]) for axis in (self.sines, self.dopplers)])

    def place_of(self, cell: int) -> Array:
        row, column = divmod(cell, len(self.dopplers))
        return np.array([self.sines[row], self.dopplers[column]])

    def wrapped(self, sine: float, doppler: float) -> tuple[float, float]:
        """The same phases in the grid's span. At half-wavelength spacing the sine wraps too."""
        if abs(sine) > 1 and np.allclose(2 * self.places, np.round(2 * self.places)):
            sine = (sine + 1) % 2 - 1
        return float(np.clip(sine, -1, 1)), float((doppler + 0.5) % 1 - 0.5)

    def mixed(self, ccir: Array) -> Array:
        """An (N, M, K, R) channel as (R, N · M · K), in the space of the vectors."""
        flat = blas.mix_rows(self.mix, ccir.reshape(-1, *ccir.shape[2:]))
        return np.ascontiguousarray(flat.reshape(self.size, -1).T)

    def unmixed(self, channel: Array) -> Array:
        flat = blas.mix_rows(linalg.inv(self.mix), channel.T.reshape(self.places.size, -1))
        return flat.reshape(*self.places.shape, -1, len(channel))

    def spatial(self, sines: Array) -> Array:
        """(sines, N · M)."""
        phases = array_phases(self.places, sines) * self.gains
        return np.asarray(
            np.einsum("ab,sb->sa", self.mix, phases.reshape(len(sines), self.places.size))
        )

    def vectors(self, sines: Array, dopplers: Array) -> Array:
        """(points, N · M · K)."""
        tones = np.exp(2j * np.pi * np.multiply.outer(dopplers, self.times))
        return np.asarray(self.spatial(sines)[:, :, None] * tones[:, None]).reshape(
            len(sines), self.size
        )

    @cached_property
    def _beams(self) -> Array:
        return self.spatial(self.sines)

    @cached_property
    def _tones(self) -> Array:
        return np.asarray(np.exp(2j * np.pi * np.multiply.outer(self.dopplers, self.times)))

    @cached_property
    def energy(self) -> Array:
        """(sines · dopplers) of the vectors on the grid."""
        return np.repeat(power(self._beams).sum(1) * len(self.times), len(self.dopplers))

    def covariance(self, spectrum: Array) -> Array:
        """Σ spectrum · a aᴴ over the (sines, dopplers) grid."""
        span, beams = int(np.ptp(self.times)), self._beams
        lags = fft.ifft(fft.ifftshift(spectrum, 1), axis=1, norm="forward")
        lags = lags.take(np.arange(-span, span + 1), axis=1, mode="wrap")
        pairs = (beams[:, :, None] * beams[:, None].conj()).reshape(len(beams), -1)
        table = blas.product(lags.T, pairs).T.reshape(beams.shape[1], beams.shape[1], -1)
        blocks = table[:, :, span + np.subtract.outer(self.times, self.times)]
        return np.asarray(blocks.transpose(0, 2, 1, 3).reshape(self.size, self.size))

    def power(self, rows: Array) -> Array:
        """(rows, sines · dopplers) |aᴴ row|², in the precision of the rows."""
        if not len(rows):
            return np.zeros((0, self.energy.size))
        beams, tones = (side.conj().astype(rows.dtype) for side in (self._beams, self._tones))
        split = rows.reshape(len(rows), -1, len(self.times)).swapaxes(0, 1)
        along = blas.product(split.reshape(len(split), -1).T, beams.T).T
        spectra = blas.product(tones, along.reshape(-1, len(self.times)).T).T
        levels = power(spectra).reshape(len(self.sines), len(rows), len(self.dopplers))
        return levels.swapaxes(0, 1).reshape(len(rows), self.energy.size)

    def peaks(self, rows: Array, cells: int, above: float = 0.0) -> Array:
        """(rows, cells) |aᴴ row|² / aᴴa at the best angle, for Dopplers that begin at -0.5.

        It has the precision of the rows, and may be zero wherever it is not `above` that.
        """
        pulses, out = len(self.times), np.zeros((len(rows), cells), rows.real.dtype)
        beams = self._beams.conj() * self.energy[:: len(self.dopplers), None] ** -0.5
        beams, turn = np.asfortranarray(beams.T, rows.dtype), ((-1) ** self.times).astype(out.dtype)
        step = max(_BATCH_CELLS // (len(self.sines) * cells), 1)
        for start in range(0, len(rows), step):
            part = rows[start : start + step].reshape(-1, len(beams), pulses).swapaxes(0, 1)
            padded = np.zeros((*part.shape[:2], cells), rows.dtype)
            padded[..., self.times if self.times[-1] >= pulses else slice(pulses)] = part * turn
            spectra = fft.fft(padded, overwrite_x=True).reshape(len(beams), -1)
            # No beam holds more than all the antennas do.
            kept = np.flatnonzero(column_energy(spectra) > above * pulses) if above else slice(None)
            if (spectra := spectra[:, kept]).size:
                heights = np.abs(blas.product(spectra.T, beams)).max(1) ** 2
                out[start : start + step].reshape(-1)[kept] = heights
        return out
