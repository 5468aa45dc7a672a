"""What other waveforms would give in mapped clutter, cheaply enough to search among them.

The clutter is taken as stationary along range, at its level around each place. Fast-time
frequencies then decouple (Szegő's theorem), and each needs only the receivers' small covariance.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from ...inference.covariance import TargetEcho
from ...numerics.arrays import Array, power
from ...numerics.kernels import algebra
from .posterior import MapPosterior

_NEAR_BINS = 4  # on either side, about as far as a range sidelobe is worth cancelling
_LEVELS = (0.15, 0.5, 0.85, 0.98)  # quantiles that stand for a row of the map
_LEVEL_SHARES = np.array([0.3, 0.4, 0.26, 0.04])
_MOST_ROWS = 48


class MapForecast:
    """Each method gives its values, and their gradients in conj(waveforms)."""

    def __init__(
        self, posterior: MapPosterior, noise: Array, energy: float, echoes: Sequence[TargetEcho]
    ) -> None:
        """The posterior is for noise of unit variance, and waveforms over the root of `energy`."""
        operator, variance = posterior.operator, posterior.variance / energy
        components, model, (dopplers, _, bins) = (
            operator.components,
            operator.aperture.model,
            operator.shape,
        )
        self._size, self._pulses = (
            fft.next_fast_len(2 * (model.length + 1)),
            operator.aperture.length,
        )

        def split(vectors: Array) -> Array:
            """(..., M, N) from waveforms to white channels."""
            seen = operator.antennas.received(vectors)
            return np.asarray(
                seen.reshape(*seen.shape[:-1], model.transmitters, -1).swapaxes(-1, -2)
            )

        self._targets, self._clutter = list[Array](), list[Array]()
        for echo in echoes:
            inside = model.column_energy[:, echo.bin].sum() / power(model.waveforms).sum()
            receive = echo.receive * (inside / noise) ** 0.5
            self._targets.append(np.outer(receive, echo.channel[:, echo.bin]))
            cell = round(echo.doppler * dopplers) % dopplers
            near = variance[cell, :, max(echo.bin - _NEAR_BINS, 0) : echo.bin + _NEAR_BINS + 1]
            vectors = components.vectors[cell, :, echo.bin // components.block]
            self._clutter.append(split(vectors * np.sqrt(near.mean(1))[:, None]))

        rows = variance.reshape(-1, bins)
        chosen = np.argsort(-rows.sum(1))[: 2 * dopplers]
        chosen = chosen[:: max(len(chosen) // _MOST_ROWS, 1)]
        self._levels = np.quantile(rows[chosen, :: max(bins // 256, 1)], _LEVELS, axis=1)
        middle = components.vectors[:, :, components.vectors.shape[2] // 2]
        mixes = split(middle.reshape(len(rows), -1)[chosen])
        self._grams = (mixes.conj().swapaxes(1, 2) @ mixes).reshape(len(chosen), -1)

    def gains(self, waveforms: Array) -> tuple[Array, Array]:
        """(T,) K · mean over frequency of sᴴ(I + Σ ψ v vᴴ)⁻¹s, and its (T, N, L) gradients."""
        if not self._targets:
            return np.zeros(0), np.zeros((0, *waveforms.shape))
        spectra = fft.fft(waveforms, self._size)
        mixes = np.array(self._targets)
        sources = np.array(self._clutter)
        echo, clutter = mixes @ spectra, sources @ spectra  # (T, M, F) and (T, J, M, F)
        solved, rest = echo.copy(), clutter.copy()
        for j in range(clutter.shape[1]):  # Sherman and Morrison, one component at a time
            own, along = clutter[:, j].conj(), rest[:, j].copy()
            along /= 1 + np.sum(own * along, 1, keepdims=True).real
            solved -= along * np.sum(own * solved, 1, keepdims=True)
            rest -= along[:, None] * np.sum(own[:, None] * rest, 2, keepdims=True)
        taken = np.sum(clutter * solved[:, None].conj(), 2, keepdims=True)
        slopes = mixes.conj().swapaxes(1, 2) @ solved
        slopes -= np.sum((sources.conj().swapaxes(2, 3) @ solved[:, None]) * taken, 1)
        gains = np.sum(echo.conj() * solved, 1).real.mean(1)
        return self._pulses * gains, self._pulses * fft.ifft(slopes)[..., : waveforms.shape[1]]

    def error(self, waveforms: Array) -> tuple[float, Array]:
        """The next estimate's bound, up to a factor: the mean of ψ / (1 + ψ · band)."""
        spectra = fft.fft(waveforms, self._size)
        pairs = (spectra.conj()[:, None] * spectra).reshape(-1, self._size)
        band = np.ascontiguousarray(algebra.product(self._grams, pairs).real)
        errors = self._levels[..., None] / (1 + self._levels[..., None] * band)
        weights = np.einsum("l,lrf,lrf->rf", _LEVEL_SHARES, errors, errors)
        mix = algebra.product(self._grams.T, weights).reshape(len(spectra), len(spectra), -1)
        slopes = -np.sum(mix * spectra, 1)
        return float(_LEVEL_SHARES @ errors.mean(2).sum(1)), fft.ifft(slopes)[
            :, : waveforms.shape[1]
        ]
