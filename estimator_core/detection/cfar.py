"""Cell-averaging CFAR on the output of the optimum filter.

For a point's echo s and the residual e = σ²C⁻¹y, the output z = sᴴe has the variance σ⁴·sᴴC⁻¹s if
the model is right. |z|² over that is the adaptive matched filter's test (Robey, Fuhrmann, Kelly and
Nitzberg, IEEE Trans. AES 28, 1992). The model is trusted only for how this variance changes from
cell to cell. Its level is measured at the ranges around, in the same beam and Doppler filter:

    variance = σ²·sᴴs · level · shape + spread

`shape` comes from the model's `ClutterFilter`. `spread` is what the Doppler filters
beside the cell show at its own range, beyond the noise.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array, power, summit
from ..numerics.kernels.beams import Unevenness, at
from ..signals import sidelobes
from ..signals.array import Antennas
from . import imaging
from .aperture import Aperture
from .points import Points
from .tail import Kind

_TRAINING, _GUARD = 36, 2.5  # resolution cells on either side of a cell under test
_DOPPLER_TRAINING = 16  # filters on either side, two to a cell
_CENSORED = 8.0  # times the background; so another target does not hide this one
_MAIN_LOBE = 0.3  # of the strongest beam
IN_CLUTTER = 0.5  # the share of an echo that passes where clutter is as strong as the noise
_LEAST_LEVEL = 0.4  # of the model's own forecast; any lower is an accident of the training cells


class Shares(NamedTuple):
    """For T cells in each of some beams, over what white noise would give."""

    passed: Array  # (T, beams, bins) σ²·sᴴC⁻¹s / sᴴs, the share of an echo that passes
    shape: Array  # (T, beams, bins) of the output's variance: that, and what a notch lets through
    exposed: Array  # (T, beams) share of the model's errors that reaches the output


class ClutterFilter:
    """What σ²C⁻¹ does to a point's echo. This one passes an (R,) share at any angle and Doppler.

    Cells are given by their `rows` among the 2K Doppler filters, and `beams` are (T or 1, beams,
    N · M) vectors over the white channels.
    """

    exposed = 1.0  # share of the model's errors that reaches the output

    def __init__(self, aperture: Aperture, antennas: Antennas, noise: float, passed: Array) -> None:
        self.aperture, self.antennas, self.noise = aperture, antennas, noise
        self._passed = passed.astype(aperture.real)

    def shares(self, rows: Array, around: Array, beams: Array) -> Shares:
        """At the (T, bins) ranges `around` each cell."""
        passed = np.repeat(self._passed[around][:, None], beams.shape[1], 1)
        return Shares(passed, passed, np.full(passed.shape[:2], self.exposed))

    def leaked(self, rows: Array, bins: Array) -> Array:
        """(T,) power over the noise that the clutter in each cell puts into every beam."""
        return np.zeros(len(rows))

    def from_the_ground(self, points: Points) -> Array:
        """(T,) cells from where an echo that stands still would be."""
        return np.asarray(np.abs(points.dopplers) * self.aperture.length)

    def kinds(self, points: Points, outputs: Array) -> Array:
        """(T,) the `Kind` of each point's cell.

        `outputs` are the points' powers at the filter's output, over the noise.
        """
        dimmed = self._passed[np.round(points.bins).astype(int)] < IN_CLUTTER
        return np.where(dimmed, Kind.DIMMED, Kind.CLEAR)

    def leftovers(self, points: Points) -> Array:
        """(T,) the most power over the noise that a lone, bright echo may put at each point."""
        return np.zeros(len(points))

    def unevenness(self, beams: Array) -> Unevenness | None:
        """Of the background in these (beams, N · M) vectors, unless that is even along range."""
        filters = np.zeros(2 * self.aperture.length, int)
        return Unevenness(np.ones((len(beams), 1)), self._passed[None, None], filters)


class Tests(NamedTuple):
    """For T cells."""

    outputs: Array  # (T, bins) z along range, with the cell in the middle
    variance: Array  # (T,) of the cell's own output
    passed: Array  # (T,) share of an echo's energy that the clutter's filter lets through
    shift: Array  # (T,) filters from the cell to its summit in Doppler
    rise: Array  # (T,) that summit's height over the cell's


class Background:
    def __init__(self, clutter: ClutterFilter, outputs: Array) -> None:
        """`outputs` are those of `Aperture.filtered` for the residual."""
        self._clutter, self._outputs, self._aperture = clutter, outputs, clutter.aperture
        model = clutter.aperture.model
        self._cell = max(model.redundancy(model.length, across_transmitters=False), 1)  # in bins
        # Where the sidelobes are high, other targets fill many cells, so all of them are needed.
        spread = self._cell if sidelobes.rival_the_peak(model) else self._cell**0.5
        self.reach, self._guard = round(_TRAINING * spread), round(_GUARD * self._cell)

    def equivalent(self, ratios: Array) -> Array:
        """The heights that would be as rare if the background were known exactly.

        A ratio t to the mean of n cells is passed at the rate (1 + t / n)⁻ⁿ.
        """
        cells = min(2 * (self.reach - self._guard), self._outputs.shape[2] - 2 * self._guard)
        snapshots = max(cells / self._cell, 1)
        return np.asarray(snapshots * np.log1p(ratios / snapshots))

    def forecast(self, rows: Array, bins: Array, beams: Array) -> Array:
        """(T, beams) each cell's power over the variance that the model alone gives it."""
        shape = self._clutter.shares(rows, bins[:, None], beams).shape
        seen = power(beams[0].conj() @ self._outputs[rows, :, bins].T).T
        seen = seen / imaging.beam_energy(self._aperture, beams)
        # The notch pushes an echo's peak aside, but never by as much as a sidelobe is weaker.
        seen *= seen > _MAIN_LOBE * seen.max(1, keepdims=True)
        return np.asarray(seen / shape[..., 0])

    def tests(self, rows: Array, bins: Array, beams: Array) -> Tests:
        """Each cell has one of the (T, N · M) `beams`, here and below."""
        aperture, offsets = self._aperture, np.arange(-self.reach, self.reach + 1)
        around = bins[:, None] + offsets
        inside = (around >= 0) & (around < self._outputs.shape[2])
        around = around.clip(0, self._outputs.shape[2] - 1)
        outputs = at(self._outputs, beams.conj(), rows[:, None], around) * inside
        passed, shape, exposed = (
            v[:, 0] for v in self._clutter.shares(rows, around, beams[:, None])
        )
        energy = np.maximum(aperture.energy[around], 1e-6)
        white = (imaging.beam_energy(aperture, beams) * self._clutter.noise).astype(energy.dtype)
        ratios = power(outputs) / (white[..., None] * energy * shape)
        level = _censored_mean(ratios, inside & (np.abs(offsets) > self._guard))
        white = white * energy[..., self.reach]
        # What a model gets wrong in the first and last pulses spreads over Doppler at one range.
        shift, rise = summit(*np.abs(self._along_doppler(rows, bins, beams, np.arange(-1, 2))).T)
        spread = 2 * np.maximum(self._across_doppler(rows, bins, beams, shift) - 1.5 * white, 0)
        errors = spread * exposed + white * self._clutter.leaked(rows, bins)
        variance = white * np.maximum(level, _LEAST_LEVEL) * shape[..., self.reach] + errors
        # A bin that passes more is on another scale, and its noise would pass for the cell's peak.
        outputs *= np.minimum(shape[..., self.reach, None] / shape, 1)
        passed = passed[:, self.reach] * level.clip(_LEAST_LEVEL, 1)
        return Tests(outputs, variance, passed, shift, rise)

    def _along_doppler(self, rows: Array, bins: Array, beams: Array, offsets: Array) -> Array:
        around = (rows[:, None] + offsets) % len(self._outputs)
        return at(self._outputs, beams.conj(), around, bins[:, None])

    def _across_doppler(self, rows: Array, bins: Array, beams: Array, shift: Array) -> Array:
        """(T,) typical output in the Doppler filters around each cell, at its own range.

        The cell's own sidelobes are taken out, or a strong target would raise its own threshold.
        """
        filters = len(self._outputs)
        reach = min(_DOPPLER_TRAINING, filters // 2)
        offsets = np.array([0, *([row for row in range(-reach, reach) if abs(row) > 2] or [reach])])
        seen = self._along_doppler(rows, bins, beams, offsets)
        apart = (rows[:, None] + offsets) % filters - (rows + shift)[:, None]
        weights = self._aperture.between_beams(beams, beams)
        own = self._aperture.timing.response(
            -apart / filters, None if weights is None else weights.real
        )
        heights = power(seen - seen[:, :1] / own[:, :1] * own)[:, 1:]
        return np.asarray(np.sort(heights)[:, heights.shape[1] // 2] / np.log(2))


def _censored_mean(ratios: Array, training: Array) -> Array:
    """(T,) of (T, bins) values, over the cells that are for `training`."""
    weights = training / np.maximum(training.sum(1, keepdims=True), 1).astype(ratios.dtype)
    # The geometric mean is a start that a few targets hardly move.
    logarithms = np.log(ratios + np.finfo(ratios.dtype).tiny)
    level = np.exp(np.vecdot(logarithms, weights) + np.euler_gamma)
    for _ in range(2):
        level = np.vecdot(np.minimum(ratios, _CENSORED * level[:, None]), weights)
    return np.asarray(level)
