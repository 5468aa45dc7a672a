"""The search of a map's residual for moving targets: beams, Doppler filters and CFAR."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Array, power, row_energy
from ...priors import sidelobes
from . import imaging, variances
from .points import PointModel, Points
from .posterior import Posterior
from .ridge import wrapped

_TRAINING, _GUARD = 40, 3  # bins on either side of a cell under test
_DOPPLER_TRAINING = 16  # filters on either side, two to a cell
_CANDIDATE = 0.62  # of the threshold; the image's grid and its rougher background lose no more
_MOST_CANDIDATES = 4000
_CENSORED = 8.0  # times the background; so another target does not hide this one
_LEAST_PASSED = 0.1  # of an echo's energy; deeper in the notch, the map's own errors are seen
# The most that the map left of a strong cell over simulated hills, through relief, range walk and
# the dwell's ends. Within three Doppler cells: beside the ridge, and at any angle if the cell is a
# tower. Then at any Doppler.
_BESIDE_RIDGE, _BESIDE_TOWER, _AT_SAME_RANGE = 4e-5, 5e-4, 2e-6
_SIDELOBE_MARGIN = 2.5  # in amplitude, for noise and for the clutter's filter
_FINE = np.linspace(-0.5, 0.5, 17)  # bins


class Scan:
    """t = |sᴴe|² / its variance, for a point's echo s and the residual e = σ²C⁻¹y.

    The map says how that variance changes from cell to cell. Its level is measured in the same
    beam and Doppler filter at the ranges around, so the false-alarm rate holds where the map is
    wrong. This is cell-averaging CFAR on the output of the optimum filter.
    """

    def __init__(self, posterior: Posterior, residual: Array) -> None:
        self._posterior, self._pulses = posterior, posterior.operator.aperture.length
        self._aperture, self._antennas = posterior.operator.aperture, posterior.operator.antennas
        self._filtered = imaging.filtered(self._aperture, residual)
        self._model = PointModel(self._aperture, self._antennas)

    @cached_property
    def image(self) -> Array:
        """(2K, R) the test at its best angle, with Doppler from -0.5."""
        return imaging.image(self._aperture, self._antennas, self._filtered, cfar=True)

    @cached_property
    def _looks(self) -> float:
        """Independent cells among the training cells."""
        model = self._aperture.model
        cells = min(2 * (_TRAINING - _GUARD), max(model.range_bins - 2 * _GUARD, 1))
        return max(cells / model.redundancy(cells, across_transmitters=False) / 1.2, 1)

    def _equivalent(self, ratios: Array) -> Array:
        """The heights that would be as rare if the background were known exactly."""
        return np.asarray(self._looks * np.log1p(ratios / self._looks))

    def _passed(self, rows: Array, bins: Array, beams: Array) -> tuple[Array, Array]:
        """(T, beams, bins) share of an echo that clutter leaves, and its leakage over the noise."""
        posterior, components = self._posterior, self._posterior.operator.components
        dopplers = len(posterior.snr)
        cell = np.round((rows / (2 * self._pulses) - 0.5) * dopplers).astype(int) % dopplers
        block = np.minimum(
            bins[:, bins.shape[1] // 2] // components.block, components.vectors.shape[2] - 1
        )
        vectors = self._antennas.received(components.vectors[cell, :, block])
        alike, received = (
            _likeness(beams, vectors, count) for count in (1, len(self._antennas.places))
        )
        snr = posterior.snr[cell[:, None], :, bins].swapaxes(1, 2)
        passed = np.maximum(1 - alike.astype(snr.dtype) @ (snr / (1 + snr)), _LEAST_PASSED)
        if len(self._antennas.places) > 1:
            # Other ranges' clutter takes what differs only in the transmitters' phases.
            crowd = self._crowding[cell, :, bins[:, bins.shape[1] // 2]][:, None]
            taken = np.clip((received - alike) / np.maximum(1 - alike, 1e-6), 0, 1) * crowd
            passed *= np.prod(1 - taken, 2, keepdims=True).astype(snr.dtype)
        own = bins[:, bins.shape[1] // 2]
        nearest = power(beams.conj() @ self._beside_ridge(cell, block).swapaxes(1, 2)).max(2)
        ground, towers = (each[cell, own, None] for each in self._unmodelled)
        return passed, towers + ground * nearest / np.maximum(row_energy(beams), 1e-30)

    def _beside_ridge(self, cell: Array, block: Array) -> Array:
        """(T, 2J, N · M) unit vectors half a beamwidth to either side of the ground's directions."""
        components, half = self._posterior.operator.components, min(self._antennas.beamwidth, 1) / 2
        sines, still = (each[cell, :, block] for each in (components.sines, components.stationary))
        still[:, 0] |= components.along_ridge
        beams = self._antennas.steering(np.concatenate([sines - half, sines + half], 1))
        return np.asarray(beams * (np.tile(still, 2) / np.sqrt(row_energy(beams)))[..., None])

    @cached_property
    def _crowding(self) -> Array:
        """(D, J, R) share of the band that clutter within a waveform's length takes up."""
        snr, length = self._posterior.snr, self._aperture.model.length
        return np.asarray(ndimage.uniform_filter1d(snr / (1 + snr), length, mode="constant"))

    @cached_property
    def _unmodelled(self) -> tuple[Array, Array]:
        """(D, R) clutter that the map may leave, over the noise: beside the ridge, and anywhere."""
        snr = self._posterior.snr.sum(1)
        near, towers = variances.around(snr), variances.around(variances.discretes(snr))
        return _BESIDE_RIDGE * near, _BESIDE_TOWER * towers + _AT_SAME_RANGE * near.max(0)

    def _tests(self, rows: Array, bins: Array, beams: Array) -> tuple[Array, Array, Array]:
        """For T cells and (T or 1, beams, N · M) vectors: the outputs along range, their variance
        in each cell itself, and the share of an echo that passes there."""
        aperture, offsets = self._aperture, np.arange(-_TRAINING, _TRAINING + 1)
        around = bins[:, None] + offsets
        inside = (around >= 0) & (around < self._filtered.shape[2])
        around = around.clip(0, self._filtered.shape[2] - 1)
        snapshots = self._filtered[rows[:, None], :, around] * inside[..., None]
        outputs = beams.conj().astype(snapshots.dtype) @ snapshots.swapaxes(1, 2)
        passed, leakage = self._passed(rows, around, beams)
        energy = np.maximum(aperture.energy[around], 1e-6)[:, None]
        scale = (imaging.beam_energy(aperture, beams)[..., None] * self._posterior.noise).astype(
            energy.dtype
        )
        expected = scale * energy * passed
        ratios = power(outputs) / expected
        training = (inside & (np.abs(offsets) > _GUARD)).astype(ratios.dtype)
        training = (training / np.maximum(training.sum(1, keepdims=True), 1))[..., None]
        level = ratios @ training
        for _ in range(2):
            level = np.minimum(ratios, _CENSORED * level) @ training
        level = np.where(level > 0, level, 1)[..., 0]
        white = (scale * energy)[..., _TRAINING]
        variance = level * expected[..., _TRAINING] + leakage * white
        # What the map gets wrong in the first and last pulses spreads over Doppler at one range.
        variance += 2 * np.maximum(self._across_doppler(rows, bins, beams) - 1.5 * white, 0)
        return outputs, variance, passed[..., _TRAINING] * np.minimum(level, 1)

    def _across_doppler(self, rows: Array, bins: Array, beams: Array) -> Array:
        """(T, beams) mean output in the Doppler filters around each cell, at its own range."""
        reach = min(_DOPPLER_TRAINING, self._pulses)
        offsets = np.array([row for row in range(-reach, reach) if abs(row) > 2] or [reach])
        around = self._filtered[(rows[:, None] + offsets) % len(self._filtered), :, bins[:, None]]
        heights = power(beams.conj().astype(around.dtype) @ around.swapaxes(1, 2))
        return np.asarray(np.sort(heights)[..., len(offsets) // 2] / np.log(2))

    def _cell_of(self, points: Points) -> tuple[Array, Array]:
        rows = np.round((points.dopplers + 0.5) * 2 * self._pulses).astype(int)
        return rows % (2 * self._pulses), np.round(points.bins).astype(int)

    def energy(self, points: Points) -> Array:
        """Of each point's echo at unit amplitude."""
        whole = imaging.beam_energy(self._aperture, self._antennas.steering(points.sines))
        return np.asarray(whole * self._aperture.energy[self._cell_of(points)[1]])

    def snr(self, points: Points) -> Array:
        """Of each point at the output of its own filter."""
        passed = power(points.amplitudes) * self.energy(points) * points.passed
        return np.asarray(passed / self._posterior.noise)

    def retested(self, points: Points) -> Points:
        """With the heights and passed shares that this residual gives points that it lacks."""
        if not len(points):
            return points
        beams = self._antennas.steering(points.sines)[:, None]
        _, variance, passed = (v[:, 0] for v in self._tests(*self._cell_of(points), beams))
        output = power(points.amplitudes) * (self.energy(points) * passed) ** 2
        return replace(points, passed=passed, heights=self._equivalent(output / variance))

    def _peaks(self, level: float) -> tuple[Array, Array]:
        heights = self.image
        rows, bins = np.nonzero(heights > _CANDIDATE * level)
        own, top = heights[rows, bins], np.ones(len(rows), bool)
        # The background steps from block to block, so peaks along range are judged later.
        for step in (-1, 1):
            top &= own >= heights[(rows + step) % len(heights), bins]
        kept = np.flatnonzero(top)[np.argsort(-own[top])[:_MOST_CANDIDATES]]
        return rows[kept], bins[kept]

    def candidates(self, level: float, known: Points) -> Points:
        """The cells whose test passes `level`, without each other's sidelobes.

        What lies in the main lobe of a `known` point is the error in that point's place.
        """
        (rows, bins), found = self._peaks(level), Points.none()
        step = max(imaging.BATCH_CELLS // (len(self._antennas.sines(5)) * _TRAINING), 1)
        for start in range(0, len(rows), step):
            found += self._measured(rows[start : start + step], bins[start : start + step], level)
        found = self._without_sidelobes(found)
        apart = np.abs(found.bins[:, None] - known.bins) / sidelobes.main_lobe(self._aperture.model)
        cells = np.abs(wrapped(found.dopplers[:, None] - known.dopplers)) * self._pulses
        return found[np.all(np.hypot(apart, cells / 1.5) > 1, 1)]

    def _measured(self, rows: Array, bins: Array, level: float) -> Points:
        antennas, sines = self._antennas, self._antennas.sines(5)
        outputs, variance, _ = self._tests(rows, bins, antennas.steering(sines)[None])
        heights = power(outputs[..., _TRAINING]) / variance * (1 - 1e-3 * sines**2)
        best, each = heights.argmax(1), np.arange(len(rows))
        sides = [heights[each, np.clip(best + step, 0, len(sines) - 1)] for step in (-1, 0, 1)]
        sine = np.clip(sines[best] + _summit(*sides)[0] * np.ptp(sines[:2]), -1, 1)
        beams = antennas.steering(sine)
        outputs, variance, passed = (v[:, 0] for v in self._tests(rows, bins, beams[:, None]))
        sides = [
            np.abs(np.vecdot(beams, self._filtered[(rows + step) % len(self._filtered), :, bins]))
            for step in (-1, 0, 1)
        ]
        shift, rise = _summit(*sides)
        along = self._between_bins(outputs)
        fine = np.abs(along).argmax(1)
        peak = along[each, fine] * rise
        points = Points(
            np.clip(bins + _FINE[fine], -0.49, self._filtered.shape[2] - 0.51),
            (rows + shift) / len(self._filtered) - 0.5,
            sine,
            peak,
            passed,
            self._equivalent(power(peak) / variance),
        )
        points = replace(points, amplitudes=peak / (self.energy(points) * passed))
        return points[points.heights > level]

    def _between_bins(self, outputs: Array) -> Array:
        """(T, fine) band-limited interpolation of the outputs around their middle."""
        offsets = np.arange(-8, 9)
        apart, centre = _FINE - offsets[:, None], -self._model.frequencies[0]
        kernel = (
            np.sinc(apart) * np.sinc(apart / 10) * np.exp(-2j * np.pi * centre * offsets[:, None])
        )
        return np.asarray(outputs[:, _TRAINING + offsets] @ kernel)

    def _without_sidelobes(self, points: Points) -> Points:
        size = np.abs(points.amplitudes) * self.energy(points) * points.passed
        order = np.argsort(-size)
        points, size = points[order], size[order]
        envelope = sidelobes.envelope(self._aperture.model)
        envelope = np.maximum.accumulate(envelope[::-1])[::-1]
        kept = np.ones(len(points), bool)
        for index in range(len(points)):
            if kept[index]:
                later = slice(index + 1, None)
                apart = np.abs(points.bins[later] - points.bins[index])
                cells = (
                    np.abs(wrapped(points.dopplers[later] - points.dopplers[index])) * self._pulses
                )
                leak = np.maximum(
                    envelope.take(apart.astype(int), mode="clip"),
                    (apart < len(envelope)) / (np.pi * np.maximum(apart, 1)),
                )
                leak = leak / np.maximum(np.pi * cells, 1)
                kept[later] &= size[later] > _SIDELOBE_MARGIN * leak * size[index]
        return points[kept]


def _likeness(beams: Array, vectors: Array, transmitters: int) -> Array:
    """(T, beams, J) squared cosines: over the receivers alone, if split by `transmitters`."""
    first, second = (v.reshape(*v.shape[:2], transmitters, -1) for v in (beams, vectors))
    products = first[:, :, 0].conj() @ second.reshape(len(second), -1, second.shape[3]).swapaxes(
        1, 2
    )
    total = power(products).reshape(*products.shape[:2], -1, transmitters).sum(3)
    return np.asarray(
        total
        / np.maximum(row_energy(first[:, :, 0])[..., None] * row_energy(vectors)[:, None], 1e-30)
    )


def _summit(below: Array, top: Array, above: Array) -> tuple[Array, Array]:
    """Of the parabola through three values: its place from the middle, and its height over it."""
    shift = np.clip((above - below) / np.maximum(2 * top - above - below, 1e-30) / 2, -0.6, 0.6)
    return shift, 1 + shift * (above - below) / np.maximum(4 * top, 1e-30)
