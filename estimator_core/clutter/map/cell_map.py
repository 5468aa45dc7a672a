"""A stored map in the caller's units, from which filters are made and the next frame starts."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ...inference.covariance import Observation
from ...inference.task import Task
from ...numerics.arrays import Array, power
from ...numerics.polling import Poll
from ...result import PointEcho, Result, WarmStart
from ...signals.array import Mismatch, phases
from .components import Components, components, doppler_cells
from .covariance import MapCovariance
from .fit import PROBE_FRAMES
from .ridge import Ridge
from .ridge_search import Cells, ridge_through

_NO_MISMATCH = Mismatch()


@dataclass(frozen=True, eq=False)
class CellMap:
    ridge: Ridge | None
    gains: Array  # (M,), zero for a dead receiver
    variance: Array  # (D, J, R) of each cell's amplitude, with Doppler in the order of an FFT
    places: Array  # (N, M)
    points: tuple[PointEcho, ...] = ()
    mismatch: Mismatch = _NO_MISMATCH

    @classmethod
    def of(cls, stored: Result | WarmStart, places: Array) -> "CellMap | None":
        if stored.map_variance is None or stored.receiver_gains is None:
            return None
        alive = np.count_nonzero(stored.receiver_gains) * len(places)
        variance = fft.ifftshift(stored.map_variance.swapaxes(0, 1), 0)
        return cls(
            None if stored.ridge is None else Ridge(*map(float, stored.ridge)),
            stored.receiver_gains,
            variance * (len(variance) * int(alive)),
            places,
            stored.point_echoes or (),
            Mismatch(stored.receiver_coupling, stored.receiver_taps),
        )

    @classmethod
    def from_spectra(cls, stored: WarmStart, task: Task) -> "CellMap | None":
        """For a result of an earlier release, which had a spectrum for each span of bins.

        Each cell takes the spectrum's power at its Dopplers, as far as it lies along its component.
        """
        spectra, levels, gains = (
            stored.angle_doppler_spectrum,
            stored.spectrum_levels,
            stored.receiver_gains,
        )
        if spectra is None or levels is None or gains is None:
            return None
        (spans, angles, fine), places, bins = spectra.shape, task.places, len(levels)
        sines = np.linspace(-1, 1, angles) if angles > 1 else np.zeros(1)
        dopplers, span = fft.fftshift(fft.fftfreq(fine)), np.arange(bins) * spans // bins
        seen = np.nonzero(spectra.max(1) > spectra.max((1, 2))[:, None] / 100)
        strong = Cells(sines[spectra.argmax(1)[seen]], dopplers[seen[1]], (seen[0] + 0.5) / spans)
        ridge = ridge_through(strong, task.timing.length) if places.size > 1 else None
        cells = doppler_cells(ridge, places, task.timing.length)
        along = components(ridge, places, task.timing.length, cells, bins, places.shape[1])
        nearest = np.round(dopplers * cells).astype(int) % cells == np.arange(cells)[:, None]
        shares = power(along.vectors @ phases(places, sines).conj().T)
        blocks = np.arange(bins) // along.block
        variance = np.einsum("djru,rud->djr", shares[:, :, blocks], (spectra @ nearest.T)[span])
        return cls(ridge, gains, variance * (cells * levels), places, stored.point_echoes or ())

    @property
    def alive(self) -> Array:
        return np.flatnonzero(self.gains)

    def components(self, pulses: int) -> Components:
        """Over the receivers that are alive."""
        dopplers, count, bins = self.variance.shape
        return components(self.ridge, self.places[:, self.alive], pulses, dopplers, bins, count)

    def covariance(self, seen: Observation, poll: Poll) -> MapCovariance:
        return MapCovariance.of_next_dwell(
            seen,
            self.places,
            self.gains,
            self.mismatch,
            self.components(seen.timing.length),
            self.variance,
            self.points,
            poll,
        )


@dataclass(frozen=True, eq=False)
class MapStart:
    cells: CellMap
    probe_age: int
    calibration: Array | None

    @classmethod
    def of(cls, stored: WarmStart, task: Task) -> "MapStart | None":
        """None unless it is of the same receivers, and of a dwell like this one."""
        cells = CellMap.of(stored, task.places) or CellMap.from_spectra(stored, task)
        if cells is None or not np.array_equal(cells.alive, task.live.receivers):
            return None
        dopplers, count, _ = cells.variance.shape
        if not (
            task.timing.length <= dopplers <= 3 * task.timing.length + 16
            and count <= task.places.size
        ):
            return None
        if stored.map_calibration is None:
            return cls(cells, PROBE_FRAMES, None)
        return cls(cells, int(stored.map_calibration[0]), stored.map_calibration[1:])
