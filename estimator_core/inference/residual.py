"""The tests of a residual, for every model: each is set beside that of a dwell drawn from the fit.

Both have been through the same filter, so whatever shape the fit itself gives a residual cancels.
"""

import weakref
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import fft, ndimage

from ..conditioning import channels, hops
from ..numerics.arrays import Array, power, ratio, row_energy
from .records import Records

_BANDS = 16
STANDARD_ERRORS = 6.0
_MIRROR_NATS = 12.0  # passed by chance once in 100,000 receivers


class Comparison(NamedTuple):
    """(rows, P) residuals on one scale."""

    real: Array
    drawn: Array


class _Fitted(Protocol):
    """The members of a `Fit` that the tests read."""

    records: Records

    @property
    def tolerated_misfit(self) -> float: ...
    @property
    def noise(self) -> Array: ...
    @property
    def left(self) -> Array: ...
    @property
    def glance(self) -> Array: ...
    @property
    def comparison(self) -> Comparison: ...
    @property
    def spare_samples(self) -> Array: ...


class Residual:
    """Each measure is in units of what chance allows: above 1, the model does not fit."""

    def __init__(self, fit: _Fitted) -> None:
        # It is kept by its fit, and a cycle would hold both until the collector runs.
        self._fit: _Fitted = weakref.proxy(fit)
        self._records, samples = fit.records, fit.records.model.samples
        width = max(samples // _BANDS, 1)
        self.bands = [slice(b * width, (b + 1) * width) for b in range(min(_BANDS, samples))]

    @cached_property
    def power(self) -> Array:
        """(M, K, P) over the noise."""
        return power(self._fit.left)

    def unexpected(self, rows: Comparison, spans: list[slice], *, echoes: bool = False) -> Array:
        """Log of the real rows' power over the drawn ones' in each span, over what chance allows.

        A few `echoes` fade as one, however many samples they fill.
        """
        shares = [
            np.array([side[:, span].mean() for span in spans]) / max(float(side.mean()), 1e-300)
            for side in rows
        ]
        scatter = 1 / np.array([span.stop - span.start for span in spans])
        if echoes:
            means = np.array([rows.drawn[:, span].mean(1) for span in spans])
            scatter = np.maximum(scatter, ratio(means.var(1, ddof=1), means.mean(1) ** 2))
        spread = np.sqrt((1 / len(rows.real) + 1 / len(rows.drawn)) * scatter)
        surplus = np.log((shares[0] + 1e-3) / (shares[1] + 1e-3))
        return np.asarray(surplus / (np.log(self._fit.tolerated_misfit) + STANDARD_ERRORS * spread))

    @cached_property
    def _powers(self) -> Comparison:
        return Comparison(*map(power, self._fit.comparison))

    @cached_property
    def _spectra(self) -> Comparison:
        return Comparison(*(power(fft.fft(side)) for side in self._fit.comparison))

    @cached_property
    def at_edges(self) -> Array:
        """At the start and at the end."""
        samples, edge = self._records.model.samples, max(self._records.model.length // 4, 1)
        return self.unexpected(self._powers, [slice(0, edge), slice(samples - edge, samples)])

    @cached_property
    def along_record(self) -> Array:
        return self.unexpected(self._powers, self.bands)

    @cached_property
    def along_frequency(self) -> Array:
        return self.unexpected(self._spectra, self.bands)

    @cached_property
    def from_pulse_to_pulse(self) -> float:
        """Whether some band is far louder in some records than in others."""
        rows, width = self._spectra.real, self.bands[0].stop
        levels = rows[:, : len(self.bands) * width].reshape(len(rows), -1, width).mean(2)
        return float(ratio(levels.max(0), hops.floor(levels, width, 0)).max() / hops.chance(width))

    @property
    def spectrum(self) -> Array:
        """The noise's power spectrum over the one that was assumed, smoothed over half a band."""
        width = self._records.model.samples // (2 * _BANDS) + 1
        means = (side.mean(0, dtype=float) for side in self._spectra)
        return ratio(*(ndimage.uniform_filter1d(each, width, mode="wrap") for each in means))

    @cached_property
    def across_receivers(self) -> float:
        """Whether some direction is louder. Distortion is not Gaussian, and is left out."""
        share, spare = self._records.distorted, np.maximum(self._fit.spare_samples, 1)
        left = self._fit.glance[..., slice(None) if share is None else share < 0.5]
        return channels.spread(left * (spare**-0.5)[:, None, None]) / channels.ALIKE

    @cached_property
    def in_balance(self) -> float:
        """Whether the residual holds a mirror image of the records."""
        fit, records = self._fit, self._records
        solved = records.conditioning.adjoint(fit.glance * fit.noise[:, None, None] ** -0.5)
        products = (solved * records.cleaned[:, : solved.shape[1]]).reshape(len(solved), -1)
        score = ratio(power(products.sum(1)), 2 * row_energy(products))
        return float(np.max(score) / _MIRROR_NATS)
