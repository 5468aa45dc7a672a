"""What a radar can send: a band with notches, low range sidelobes, and perhaps one magnitude."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, linalg, optimize

from ..numerics.arrays import Array, decibels, power, row_energy
from ..numerics.kernels import algebra
from ..numerics.polling import Poll

Band = tuple[float, float]  # cycles per sample
Loss = Callable[[Array], tuple[float, Array]]  # a value, and its gradient in conj(waveforms)

_CELLS_PER_SAMPLE = 8  # of the spectrum; its mean over a band is then right to a tenth of a dB
_MARGIN = 0.93  # in amplitude; a penalty stops just short of its aim, so it aims this far inside
_STIFFNESS = (30.0, 300.0, 3e3, 1e5)  # each is tried only if the one before left a limit broken
_STEPS = 300
_LONGEST_SOLVED = 512  # samples; the modes of a longer waveform take more time than a descent
_MULTIPLIERS = np.geomspace(1e-3, 1e9, 97)
_SOLVED_MARGIN = 0.99  # for the interpolation between those


@dataclass(frozen=True, eq=False)
class Shape:
    """Waveforms of given energies as a function of free real numbers."""

    size: Array  # (N, 1) root of each one's energy
    constant_modulus: bool

    def point(self, waveforms: Array) -> Array:
        free = np.angle(waveforms) if self.constant_modulus else (waveforms / self.size).view(float)
        return np.asarray(free.ravel())

    def waveforms(self, point: Array) -> Array:
        rows = np.ascontiguousarray(point).reshape(len(self.size), -1)
        if self.constant_modulus:
            return np.asarray(np.exp(1j * rows) / rows.shape[1] ** 0.5 * self.size)
        free = rows.view(complex)
        return np.asarray(free / np.sqrt(row_energy(free))[:, None] * self.size)

    def nearest(self, aim: Array) -> Array:
        """`aim` itself if it has this shape, so that rounding does not make it another."""
        shaped = self.waveforms(self.point(aim))
        return aim if np.allclose(shaped, aim, rtol=1e-6, atol=0) else shaped

    def descend(self, loss: Loss, start: Array, steps: int) -> tuple[Array, int]:
        """L-BFGS from `start`: where it ends, and after how many steps."""

        def of_point(point: Array) -> tuple[float, Array]:
            waveforms = self.waveforms(point)
            value, gradient = loss(waveforms)
            slope = 2 * gradient
            if self.constant_modulus:
                return value, (slope * waveforms.conj()).imag.ravel()
            length = np.sqrt((point.reshape(len(self.size), -1) ** 2).sum(1))[:, None]
            along = (slope * waveforms.conj()).real.sum(1, keepdims=True) / self.size**2
            return value, ((slope - along * waveforms) * self.size / length).view(float).ravel()

        options = {"maxiter": steps, "gtol": 1e-7, "ftol": 1e-6}
        best = optimize.minimize(
            of_point, self.point(start), jac=True, method="L-BFGS-B", options=options
        )
        return self.waveforms(best.x), int(best.nit)


def _inside(band: Band, cells: int) -> Array:
    """The share of each cell of an FFT that lies in a band, which may wrap."""
    width, centre = (band[1] - band[0]) * cells, (band[0] + band[1]) / 2 * cells
    distance = np.abs((np.arange(cells) - centre + cells / 2) % cells - cells / 2)
    return (
        np.ones(cells) if width >= cells else np.clip(width / 2 + 0.5 - distance, 0, min(width, 1))
    )


@lru_cache(maxsize=2)  # a loop's frames share their limits
def _modes_in(stopband: bytes, length: int) -> tuple[Array, Array]:
    """Each of Slepian's sequences' share of energy in a band, and those sequences as columns."""
    shares, modes = linalg.eigh(linalg.toeplitz(fft.ifft(np.frombuffer(stopband))[:length]))
    return shares.clip(0), np.ascontiguousarray(modes)


def _filtered(waveforms: Array, stopband: Array, most: float) -> Array:
    """The nearest in direction with at most this share of their energy, xᴴSx / xᴴx, in one band.

    They are (I + λS)⁻¹x, for the least multiplier λ that is enough.
    """
    shares, modes = _modes_in(stopband.tobytes(), waveforms.shape[1])
    parts = algebra.product(waveforms.conj(), modes).conj()
    for own in parts:
        if (energy := power(own)) @ shares > most * energy.sum():
            left = energy / (1 + np.outer(_MULTIPLIERS, shares)) ** 2
            leaks = np.log(np.vecdot(left, shares) / left.sum(1) + 1e-300)
            own /= 1 + np.exp(np.interp(-np.log(most), -leaks, np.log(_MULTIPLIERS))) * shares
    return np.ascontiguousarray(algebra.product(modes, parts.T).T)


class Limits:
    """On each waveform's density in the stopbands, and its autocorrelation past the main lobe."""

    def __init__(
        self,
        present: Array,
        passband: Band | None,
        notches: Sequence[Band],
        stopband_db: float,
        max_sidelobe_db: float | None,
    ) -> None:
        length = present.shape[1]
        self._cells = cells = fft.next_fast_len(_CELLS_PER_SAMPLE * length)
        allowed = np.ones(cells) if passband is None else _inside(passband, cells)
        stops = {"outside the passband": 1 - allowed}
        stops |= {f"in notch {n}": _inside(band, cells) for n, band in enumerate(notches)}
        stops = {name: mask for name, mask in stops.items() if mask.any()}
        self._names, self._stops = list(stops), np.reshape(list(stops.values()), (-1, cells))
        self.open = 1 - self._stops.max(0, initial=0)  # the share of each cell that may be used
        open_share = self.open.mean()
        self.has_passband = passband is not None
        if open_share * length < 1:
            raise ValueError(
                "passband: expected room for a waveform, at least the inverse of its length "
                "once the notches are taken out"
            )
        self._stopband_db, self._sidelobe_db = stopband_db, max_sidelobe_db
        self._stop_limits = 10 ** (stopband_db / 20) * np.sqrt(self._stops.mean(1) / open_share)
        if passband is None:
            spectra = power(fft.fft(present, cells))
            width = spectra.mean(1, keepdims=True) ** 2 / (spectra**2).mean(1, keepdims=True)
        else:
            width = allowed.mean(keepdims=True)[None]
        # A taper that lowers the sidelobes widens the main lobe to twice the inverse bandwidth.
        self._far = np.abs(fft.fftfreq(cells, 1 / cells)) >= np.round(2 / width, 6)

    def _measured(self, unit: Array) -> tuple[Array, Array, Array]:
        """The spectra, the (N, stopbands) root of the energy in each, and the far correlations."""
        spectra = fft.fft(unit, self._cells)
        density = power(spectra)
        leaks = np.sqrt(np.einsum("nf,sf->ns", density, self._stops) / self._cells)
        lags = np.zeros((1, 1)) if self._sidelobe_db is None else fft.ifft(density) * self._far
        return spectra, leaks, lags

    def _penalty(self, unit: Array) -> tuple[float, Array]:
        """About the squared distance from waveforms of unit energy to the nearest allowed ones."""
        spectra, leaks, lags = self._measured(unit)
        over = np.maximum(leaks - _MARGIN * self._stop_limits, 0)
        value = np.sum(over**2)
        weights = np.einsum("ns,sf->nf", over / np.maximum(leaks, 1e-30), self._stops)
        if self._sidelobe_db is not None:
            heights = np.abs(lags)
            over = np.maximum(heights - _MARGIN * 10 ** (self._sidelobe_db / 20), 0)
            value += np.sum(over**2)
            weights += 2 * fft.fft(lags * (over / np.maximum(heights, 1e-30))).real
        return float(value), fft.ifft(weights * spectra)[:, : unit.shape[1]]

    def broken(self, waveforms: Array) -> Iterator[str]:
        _, leaks, lags = self._measured(waveforms / np.sqrt(row_energy(waveforms))[:, None])
        for name, excess in zip(self._names, leaks.max(0) / self._stop_limits, strict=True):
            if excess > 1:
                yield (
                    "The designed waveforms reach "
                    f"{self._stopband_db + decibels(excess**2):.1f} dB "
                    f"{name}, above the {self._stopband_db:g} dB asked for. Ease the limits."
                )
        peak = decibels(power(lags).max())
        if self._sidelobe_db is not None and peak > self._sidelobe_db:
            yield (
                f"The designed waveforms have range sidelobes of {peak:.1f} dB, above the "
                f"{self._sidelobe_db:g} dB asked for. Ease the limits."
            )

    def nearest(self, shape: Shape, aim: Array, poll: Poll) -> Array:
        """Waveforms near `aim` that keep the limits, if any are found."""
        found = aim = shape.nearest(aim)
        solvable = len(self._stops) == 1 and aim.shape[1] <= _LONGEST_SOLVED
        if solvable and not shape.constant_modulus and any(self.broken(aim)):
            most = float(_SOLVED_MARGIN * self._stop_limits[0]) ** 2
            found = shape.nearest(_filtered(aim, self._stops[0], most))
        for stiffness in _STIFFNESS:
            if not any(self.broken(found)):
                break

            def loss(waveforms: Array, stiffness: float = stiffness) -> tuple[float, Array]:
                poll()
                value, gradient = self._penalty(waveforms / shape.size)
                moved = (waveforms - aim) / shape.size
                return power(moved).sum() + stiffness * value, (
                    moved + stiffness * gradient
                ) / shape.size

            found = shape.descend(loss, found, _STEPS)[0]
        return found
