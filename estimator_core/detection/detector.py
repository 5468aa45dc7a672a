"""The search of a residual for point targets, under every model of the clutter and every signal.

A coarse image proposes cells. Each is refined in angle, Doppler and range, and then tested against
its `Background`. Of those that pass, any that a stronger one's sidelobes could explain are dropped.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..numerics.arrays import Array, power, wrapped
from ..numerics.kernels import algebra
from ..signals import sidelobes
from . import imaging, tail
from .cfar import Background, ClutterFilter
from .points import Points

_CANDIDATE = 0.62  # of the threshold; the image's grid and its rougher background lose no more
_MOST_CANDIDATES = 20_000  # a few seconds' work
_BATCH_CELLS = 1 << 18  # a batch of candidates stays in the cache
_BATCH_POINTS = 64  # that are compared with all the others at once
_BEAMS = 3  # to a beamwidth; a parabola then finds the angle to a hundredth of one
_SIDELOBE_MARGIN = 2.5  # in amplitude, for noise and for the clutter's filter
# Of the size, for twins that a code leaves alike. Noise parts them by a few per cent, and the
# interpolation of a peak by up to a tenth.
_FOR_THE_SLOWER, _FOR_THE_GROUND = 0.1, 0.2
_LEFT_OF_KNOWN = 0.03  # in amplitude, since no real target is quite a point
_FINE, _TAPS = np.linspace(-0.5, 0.5, 17), np.arange(-8, 9)  # bins, for interpolation in range


class Detector:
    """t = |sᴴe|² / its variance, for a point's echo s and the residual e = σ²C⁻¹y."""

    def __init__(self, clutter: ClutterFilter, outputs: Array) -> None:
        """`outputs` are those of `Aperture.filtered` for the residual."""
        self._clutter, self._outputs, self._noise = clutter, outputs, clutter.noise
        self._aperture, self._antennas = clutter.aperture, clutter.antennas
        self._background = Background(clutter, outputs)

    @cached_property
    def image(self) -> Array:
        """(2K, R) the test at its best angle, with Doppler from -0.5."""
        beams = self._antennas.steering(self._antennas.sines(imaging.BEAMS))
        uneven = self._clutter.unevenness(beams)
        return imaging.image(self._aperture, beams, self._outputs, cfar=True, uneven=uneven)

    def _cell_of(self, points: Points) -> tuple[Array, Array]:
        rows = np.round((points.dopplers + 0.5) * len(self._outputs)).astype(int)
        return rows % len(self._outputs), np.round(points.bins).astype(int)

    def _gain(self, points: Points) -> Array:
        """σ² · sᴴC⁻¹s for each point's echo at unit amplitude."""
        whole = imaging.beam_energy(self._aperture, self._antennas.steering(points.sines))
        return np.asarray(whole * self._aperture.energy[self._cell_of(points)[1]] * points.passed)

    def snr(self, points: Points) -> Array:
        """Of each point at the output of its own filter."""
        return np.asarray(power(points.amplitudes) * self._gain(points) / self._noise)

    def retested(self, points: Points) -> Points:
        """With the heights that this residual gives points which were taken out of it."""
        if not len(points):
            return points
        tests = self._background.tests(
            *self._cell_of(points), self._antennas.steering(points.sines)
        )
        points, variance = replace(points, passed=tests.passed), tests.variance
        output = power(points.amplitudes) * self._gain(points) ** 2
        return replace(points, heights=self._background.equivalent(output / variance))

    def candidates(self, level: float, known: Points) -> Points:
        """The cells whose test passes `level`, strongest first, without each other's sidelobes.

        What lies in the main lobe of a `known` point is the error in that point's place.
        """
        if not np.isfinite(level):
            return Points.none()
        (rows, bins), found = self._peaks(_CANDIDATE * level), Points.none()
        step = max(_BATCH_CELLS // (self._outputs.shape[1] * self._background.reach), 1)
        for start in range(0, len(rows), step):
            points = self._measured(rows[start : start + step], bins[start : start + step])
            found += points[points.heights > tail.LOWEST * level]
        found = self._over_the_tail(self._without_sidelobes(found, known, level), level)
        found = found[self.snr(found) * found.passed > self._clutter.leftovers(found)]
        found = found[np.asarray(~self._in_main_lobe(found, known).any(1))]
        kept = np.ones(len(found), bool)
        for start in range(0, len(found), _BATCH_POINTS):
            batch = slice(start, start + _BATCH_POINTS)
            kept[batch] = ~np.tril(self._in_main_lobe(found[batch], found), start - 1).any(1)
        return found[kept]

    def _over_the_tail(self, points: Points, level: float) -> Points:
        """Those that pass, with their heights lowered as far as their kind of cell is spiky."""
        kinds = self._clutter.kinds(points, self.snr(points) * points.passed)
        raised = tail.thresholds(points.heights, kinds, level)
        heights = points.heights * (level / raised)
        return replace(points, heights=heights)[heights > level]

    @cached_property
    def _main_lobe(self) -> float:
        return sidelobes.main_lobe(self._aperture.model)

    def _in_main_lobe(self, points: Points, others: Points) -> Array:
        """(points, others) whether the two are one echo, of a target that is not quite a point."""
        model = self._aperture.model
        apart = model.apart(points.bins[:, None] - others.bins) / self._main_lobe
        cells = np.abs(wrapped(points.dopplers[:, None] - others.dopplers)) * self._aperture.length
        return np.asarray(np.hypot(apart, cells / 1.5) <= 1)

    def _peaks(self, level: float) -> tuple[Array, Array]:
        heights = self.image
        rows, bins = np.divmod(np.flatnonzero(heights > level), heights.shape[1])
        own, top = heights[rows, bins], np.ones(len(rows), bool)
        for step in (-1, 1):
            top &= own >= heights[(rows + step) % len(heights), bins]
            # The background steps from block to block, so a close call is judged later.
            top &= own >= 0.7 * heights[rows, np.clip(bins + step, 0, heights.shape[1] - 1)]
        kept = np.flatnonzero(top)[np.argsort(-own[top])[:_MOST_CANDIDATES]]
        return rows[kept], bins[kept]

    def _best_sines(self, rows: Array, bins: Array) -> Array:
        if len(sines := self._antennas.sines(_BEAMS)) == 1:
            return np.zeros(len(rows))
        # By the map alone, since an echo's own sidelobes would flatten a measured test over angle.
        heights = self._background.forecast(rows, bins, self._antennas.steering(sines)[None])
        return self._antennas.peaks(heights, _BEAMS, 1e-3)

    def _measured(self, rows: Array, bins: Array) -> Points:
        """Each cell's point, refined in angle, Doppler and range."""
        sines, background = self._best_sines(rows, bins), self._background
        beams = self._antennas.steering(sines)
        outputs, variance, passed, shift, rise = background.tests(rows, bins, beams)
        along = algebra.product(outputs[:, background.reach + _TAPS], self._interpolator)
        fine = np.abs(along).argmax(1)
        peak = along[np.arange(len(rows)), fine] * rise
        points = Points(
            np.clip(bins + _FINE[fine], -0.49, self._outputs.shape[2] - 0.51),
            wrapped((rows + shift) / len(self._outputs) - 0.5),
            sines,
            peak,
            passed,
            background.equivalent(power(peak) / variance),
            walking=np.zeros(len(rows), bool),
            walk_amplitudes=np.zeros(len(rows)),
        )
        return replace(points, amplitudes=peak / np.maximum(self._gain(points), 1e-30))

    @cached_property
    def _interpolator(self) -> Array:
        """(taps, fine) a windowed sinc around the middle of the waveforms' band."""
        centre = -self._aperture.model.frequencies[0]
        apart = _FINE - _TAPS[:, None]
        return np.asarray(
            np.sinc(apart) * np.sinc(apart / 10) * np.exp(-2j * np.pi * centre * _TAPS[:, None])
        )

    @cached_property
    def _envelope(self) -> Array:
        """The most that an echo leaks to each distance in range, in amplitude."""
        envelope = np.maximum.accumulate(sidelobes.envelope(self._aperture.model)[::-1])[::-1]
        # An echo between bins has tails that fall as the inverse of the distance.
        envelope[1:-1] = np.maximum(envelope[1:-1], 1 / (np.pi * np.arange(1, len(envelope) - 1)))
        return envelope

    def _leaks(self, source: Points, points: Points) -> Array:
        """The share of one point's amplitude that its sidelobes may have at each of others."""
        apart = self._aperture.model.apart(points.bins - source.bins).astype(int)
        share = self._envelope.take(apart, mode="clip") * self._along_doppler(source, points)
        return np.asarray(_SIDELOBE_MARGIN * share)

    def _along_doppler(self, source: Points, points: Points) -> Array:
        cells = np.abs(wrapped(points.dopplers - source.dopplers)) * self._aperture.length
        return np.asarray(1 / np.maximum(np.pi * cells, 1))

    def _ghosts(self, source: Points, points: Points) -> Array:
        """The same for the ghosts at other Dopplers that codes and uneven times give an echo."""
        aperture, apart = self._aperture, source.dopplers - points.dopplers
        own, others = (self._antennas.steering(each.sines) for each in (source, points))
        if (overlap := aperture.between_beams(others, own)) is None:
            share = np.abs(aperture.timing.response(apart))
        else:
            tones = np.exp(-2j * np.pi * np.outer(apart, aperture.times))
            share = np.abs(np.vecdot(tones, overlap)) / imaging.beam_energy(aperture, others)
        bins = aperture.model.apart(points.bins - source.bins).astype(int)
        return np.asarray(share * self._envelope.take(bins, mode="clip"))

    def _preference(self, points: Points) -> Array:
        """Of twins, the ground is likelier than a mover, and a slow mover than a fast one."""
        cells = self._clutter.from_the_ground(points)
        slow = 1 - np.minimum(2 * cells / self._aperture.length, 1)
        return np.asarray(1 + _FOR_THE_SLOWER * slow + _FOR_THE_GROUND * (cells < 1))

    def _without_sidelobes(self, points: Points, known: Points, level: float) -> Points:
        """Sizes are those at the filter's output, where an echo deep in the notch is small."""
        # A ghost is a share of the output itself, whatever passes where the ghost lies.
        size = np.abs(points.amplitudes) * points.passed ** (
            0.5 if self._aperture.is_regular else 1
        )
        order = np.argsort(-size * (1 if self._aperture.is_regular else self._preference(points)))
        points, size = points[order], size[order]
        kept = np.ones(len(points), bool)
        # A point's channel ends with the window, so there its whole tail is left.
        model, last = self._aperture.model, self._outputs.shape[2] - 1
        at_end = (np.minimum(points.bins, last - points.bins) < 1) & (not model.wraps)
        for index in range(len(known)):
            source = known[index : index + 1]
            tails = at_end / np.maximum(np.abs(points.bins - source.bins), 1)
            leaks = np.maximum(
                _LEFT_OF_KNOWN * self._leaks(source, points),
                tails * self._along_doppler(source, points),
            )
            kept &= np.abs(points.amplitudes) > leaks * np.abs(source.amplitudes)
        for index in np.flatnonzero(points.heights > level).tolist():
            if kept[index]:
                source, rest, sizes = (
                    points[index : index + 1],
                    points[index + 1 :],
                    size[index + 1 :],
                )
                kept[index + 1 :] &= sizes > self._leaks(source, rest) * size[index]
                if not self._aperture.is_regular:
                    # What a ghost cannot account for must pass the threshold on its own.
                    own = np.maximum(1 - self._ghosts(source, rest) * size[index] / sizes, 0)
                    kept[index + 1 :] &= (own**2 * rest.heights > level) | (rest.heights <= level)
        found = points[kept]
        return found[np.argsort(-found.heights)]
