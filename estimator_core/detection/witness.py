"""The textbook's image: Hann tapers in range and in Doppler, and the channels' powers summed.

It assumes nothing of the array or of a target's shape, and has no sidelobes to speak of. That costs
3.5 dB and more, so it speaks only for what it shows clearly (Harris, Proc. IEEE 66, 1978).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from ..numerics.arrays import Array, summit, wrapped
from .aperture import Aperture
from .points import PointModel

_CLEAR = 1e-9  # the odds that noise gives such a peak in a cell
_ROUGH_BACKGROUND = 1.5  # times that threshold, since the background rests on few cells
_LOBE = 1.5  # cells; each of Hann's sidelobes has a higher one this near
_ALONG_RANGE = 12  # cells on either side, most of which a blurred target leaves clear
_CROSS = np.array([[0, 0, 0, -1, 1], [0, -1, 1, 0, 0]])  # a cell and its four neighbours


class Peaks(NamedTuple):
    """Strongest first."""

    bins: Array
    dopplers: Array
    levels: Array  # of the image
    backgrounds: Array

    def only(self, chosen: Array | slice) -> "Peaks":
        return Peaks(*(values[chosen] for values in self))


class Witness:
    """*Pulses* are (K, M, F): the unitary transform of each record."""

    def __init__(self, points: PointModel) -> None:
        self.points, self.aperture = points, points.aperture
        aperture, model = self.aperture, self.aperture.model
        self.cell = max(model.redundancy(model.length, across_transmitters=False), 1)  # in bins
        self.channels = points.antennas.places.size
        self.slow_taper = aperture.timing.hann
        band, order = model.density.sum(0), np.argsort(points.frequencies)
        # The share of the energy below each frequency, along which any band is flat.
        self.along_band = np.empty(len(band))
        self.along_band[order] = (np.cumsum(band[order]) - band[order] / 2) / band.sum()
        self.fast_taper = np.sin(np.pi * self.along_band) ** 2
        self._gain = np.mean(band * self.fast_taper**2) / model.transmitters
        in_range = np.mean(band * self.fast_taper) ** 2 / self._gain / model.transmitters**2
        # Of the image, for a whole echo of unit amplitude in every channel.
        self.point_gain = in_range * self.slow_taper.sum() ** 2 / np.sum(self.slow_taper**2)

    def apart(self, bins: Array, dopplers: Array, others: tuple[Array, Array]) -> Array:
        """(2, points, others) distances in cells of range and of Doppler."""
        in_range = self.aperture.model.apart(bins[:, None] - others[0]) / self.cell
        in_doppler = np.abs(wrapped(dopplers[:, None] - others[1])) * self.aperture.length
        return np.array([in_range, in_doppler])

    def profiles(self, pulses: Array) -> Array:
        """(K, N · M, R) in which noise keeps its power."""
        aperture, taper = self.aperture, self.fast_taper * self._gain**-0.5
        if aperture.model.weights is not None:
            pulses = aperture.model.gated(pulses.copy())
        return aperture.compressed(pulses, taper)

    def image(self, profiles: Array) -> "Image":
        aperture, taper = self.aperture, self.slow_taper
        taper = taper * (self.channels * np.sum(taper**2)) ** -0.5
        return Image(self, aperture.timing.filters(2 * aperture.length, taper).power(profiles))


class Image:
    """(2K, R) mean power of the channels, with Doppler in the order of an FFT."""

    def __init__(self, witness: Witness, values: Array) -> None:
        self.values, self.witness = values, witness
        self._aperture: Aperture = witness.aperture

    def _as_mean(self, quantile: Array, share: float) -> Array:
        looks = self.witness.channels
        return np.asarray(quantile * (looks / special.gammaincinv(looks, share)))

    @cached_property
    def at_each_range(self) -> Array:
        """(R,) the level of the quieter Dopplers. Among 8 pulses, a target fills over half."""
        quartile = len(self.values) // 4
        return self._as_mean(np.sort(self.values.T.copy())[:, quartile], 0.25)

    @cached_property
    def noise(self) -> Array:
        """(R,) that level as a smooth curve."""
        width = 2 * round(_ALONG_RANGE * self.witness.cell) + 1
        return np.asarray(ndimage.median_filter(self.at_each_range, width, mode="mirror"))

    def along_range(self, rows: Array, bins: Array) -> Array:
        """The level in each of these cells' own Doppler filter."""
        steps = np.round(np.arange(-_ALONG_RANGE, _ALONG_RANGE + 1) * self.witness.cell)
        around = self._inside(bins[..., None] + steps.astype(int))
        values = np.sort(self.values.take(rows[..., None] * self.values.shape[1] + around))
        return self._as_mean(values[..., _ALONG_RANGE], 0.5)

    def _inside(self, bins: Array) -> Array:
        model, last = self._aperture.model, self.values.shape[1] - 1
        if model.wraps and model.range_bins == model.fft_size:
            return bins % model.range_bins
        return np.asarray((last - np.abs(last - np.abs(bins))).clip(0, last))

    def highest_near(self, bins: Array, dopplers: Array, cells: float) -> Array:
        rows, reach = len(self.values), round(cells * self.witness.cell)
        across = np.round(dopplers * rows)[:, None] + np.arange(-round(2 * cells), 2 * cells + 1)
        along = self._inside(np.round(bins).astype(int)[:, None] + np.arange(-reach, reach + 1))
        near = self.values[across.astype(int)[:, :, None] % rows, along[:, None]]
        return np.asarray(near.max((1, 2), initial=0))

    @cached_property
    def threshold(self) -> float:
        """Over the background."""
        looks = self.witness.channels
        return float(_ROUGH_BACKGROUND * special.gammainccinv(looks, _CLEAR) / looks)

    def peaks(self, least_noise: float) -> Peaks:
        """Those that stand clear of the noise, and of all else at their range or their Doppler."""
        values, count = self.values, len(self.values)
        # What one echo spreads over Doppler is alike in every channel, and so has only one look.
        one_look = np.log(_CLEAR) / np.log(0.75) / self._as_mean(np.ones(1), 0.25) / self.threshold
        own_range = one_look * np.maximum(self.at_each_range - 2 * self.noise, 0)
        floor = np.maximum(self.noise + own_range, least_noise)
        cells = np.flatnonzero(values > (self.threshold * floor).astype(values.dtype))
        for step in (-values.shape[1], values.shape[1]):  # most are the flanks of a ridge
            cells = cells[values.take(cells) >= values.take(cells + step, mode="wrap")]
        rows, bins = np.divmod(cells, values.shape[1])
        down, along = _CROSS[..., None]
        cross = values[(rows + down) % count, self._inside(bins + along)].astype(float)
        top = cross[0] >= cross.max(0)
        rows, bins, cross = rows[top], bins[top], cross[:, top]
        own, background = cross[0], np.maximum(floor[bins], self.along_range(rows, bins))
        clear = own > self.threshold * background
        clear[clear] = own[clear] >= self.highest_near(bins[clear], rows[clear] / count, _LOBE)
        logs = np.log(cross + 1e-300)  # that of Hann's main lobe is nearly a parabola
        in_range, in_doppler = summit(logs[1::2], logs[0], logs[2::2])[0]
        found = Peaks(bins + in_range, wrapped((rows + in_doppler) / count), own, background)
        return found.only(np.flatnonzero(clear)[np.argsort(-own[clear], kind="stable")])
