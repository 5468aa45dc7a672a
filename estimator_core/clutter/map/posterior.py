"""The E-step under a map: conjugate gradients on all its cells at once, with no covariance."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Array, power, ratio, row_energy
from .operator import MapOperator
from .preconditioner import Preconditioner

_IN_BAND = 0.02  # of the mean density; strong cells side by side share the band above this
_ERROR_BINS = 33  # over which a probe's error is averaged, to about 5 %


@dataclass(frozen=True)
class Effort:
    """A solve ends when two steps together raise the log posterior by under `least_gain` nats."""

    least_gain: float
    max_steps: int
    interrupted: Callable[[], bool] = lambda: False

    def allows(self, steps: int) -> bool:
        """The first step is always taken, so that there is an estimate to return."""
        return steps < self.max_steps and not (self.interrupted() and steps)


@dataclass(frozen=True, eq=False)
class Solution:
    posterior: "Posterior"
    cells: Array  # (D, J, R) posterior mean
    unexplained: Array  # (D, M, F) spectra of what the cells leave
    residual: Array  # the same less any points' echoes, which is σ²C⁻¹y
    gradient: Array  # (D, J, R) what is left of the equations
    steps: int
    solved: bool


@dataclass(frozen=True, eq=False)
class Probe:
    """How the solver fares on one dwell that is drawn from the model itself."""

    solution: Solution | None  # None where it is only a forecast
    spare_samples: Array  # (M,) that the fit leaves to each channel's noise: σ² tr C⁻¹
    error_variance: Array  # (N, M, R) of the channel, in each pulse
    calibration: Array  # its error, then each channel's freedom, over what the cells alone suggest


@dataclass(frozen=True, eq=False)
class Posterior:
    """(AᴴA + σ²Ψ⁻¹) x = Aᴴy, for (D, J, R) variances Ψ and white noise of variance σ²."""

    operator: MapOperator
    variance: Array
    noise: float

    @cached_property
    def snr(self) -> Array:
        return np.asarray(self.variance * self.operator.energy * (1 / self.noise))

    @cached_property
    def determined(self) -> Array:
        """About the share of each cell that the data determine: 1 - posterior / prior variance."""
        band = self.operator.band
        width = np.mean(
            band > _IN_BAND * band.mean(2, keepdims=True), 2, keepdims=True, dtype=band.dtype
        )
        return np.asarray(self.operator.aperture.filled * self.snr / (1 + self.snr / width))

    @cached_property
    def _precision(self) -> Array:
        return np.asarray(self.noise / self.variance, self.operator.aperture.dtype)

    @cached_property
    def _precondition(self) -> Preconditioner:
        return Preconditioner(self.operator, self.variance * (1 / self.noise), self.snr)

    def prepare(self) -> None:
        """Work out what every solve shares, before two threads would both do so."""
        _ = self._precision, self._precondition

    def solve(
        self,
        spectra: Array,
        effort: Effort,
        start: Solution | None = None,
        blind: Callable[[Array], Array] | None = None,
    ) -> Solution:
        """From a `start`, or else from nothing. `blind` takes out what other unknowns explain."""
        operator, free = self.operator, blind or (lambda spectra: spectra)
        precision = self._precision
        cells = np.zeros(operator.shape, spectra.dtype) if start is None else start.cells.copy()
        if start is None or start.posterior.operator is not operator:
            unexplained = spectra if start is None else spectra - operator.forward(cells)
        else:
            unexplained = start.unexplained
        left = operator.adjoint(free(unexplained)) - precision * cells
        direction = self._precondition(left)
        energy, steps, before, solved = float(np.vdot(left, direction).real), 0, np.inf, False
        while not (solved := solved or not energy > 0) and effort.allows(steps):
            image = precision * direction
            if blind:
                image += operator.adjoint(free(operator.forward(direction)))
            else:
                image += operator.gram(direction)
            length = energy / float(np.vdot(direction, image).real)
            cells += length * direction
            gain, steps = length * energy / self.noise, steps + 1
            solved, before = gain + before < effort.least_gain, gain
            left -= length * image
            if not solved:
                search = self._precondition(left)
                previous, energy = energy, float(np.vdot(left, search).real)
                direction *= energy / previous
                direction += search
        unexplained = spectra - operator.forward(cells)
        return Solution(self, cells, unexplained, free(unexplained), left, steps, solved)

    def probe(self, rng: np.random.Generator, effort: Effort, before: Probe | None = None) -> Probe:
        """Random signs stand in for the Gaussian draws, since only second moments count.

        It goes on from the one `before` it, as the data's solve does, so that both come as far.
        """
        operator, aperture = self.operator, self.operator.aperture
        quadrants: Array = np.array([1, 1j, -1, -1j], aperture.dtype)

        def signs(*shape: int) -> Array:
            return quadrants.take(rng.integers(4, size=shape, dtype=np.uint8))

        truth = signs(*operator.shape) * np.sqrt(self.variance)
        noise = signs(len(operator.antennas.gains), len(aperture.times), aperture.model.samples)
        noise = aperture.spectra(noise * self.noise**0.5)
        start = before and before.solution
        if start and start.cells.shape == truth.shape and start.cells.dtype == truth.dtype:
            start = replace(
                start, cells=start.cells * np.sqrt(self.variance / start.posterior.variance)
            )
        else:
            start = None
        found = self.solve(operator.forward(truth) + noise, effort, start)
        drawn = power(operator.channel(found.cells - truth)).mean(0, dtype=float)
        alone = self._error_alone
        # Each cell's own error gives the shape, and the probe what overlap adds to it.
        smooth = (
            ndimage.convolve1d(each.reshape(alone.shape), np.ones(_ERROR_BINS))
            for each in (drawn, alone)
        )
        error = np.minimum(alone * ratio(*smooth), operator.antenna_power(self.variance))
        spare = np.vecdot(noise, found.residual).real.sum(0, dtype=float) / self.noise
        freedom = (aperture.observed_samples - spare) / self.determined.sum(dtype=float)
        return Probe(found, spare, error, np.append(error.sum() / alone.sum(), freedom))

    def forecast(self, calibration: Array) -> Probe:
        """What a probe would give, from one under the same waveforms and nearly this map."""
        freedom = calibration[1:] * self.determined.sum(dtype=float)
        spare = self.operator.aperture.observed_samples - freedom
        return Probe(None, spare, calibration[0] * self._error_alone, calibration)

    @cached_property
    def _error_alone(self) -> Array:
        return self.operator.antenna_power(self.variance / (1 + self.snr))


def channel_energy(spectra: Array) -> Array:
    """(M,) of (D, M, F) spectra."""
    return np.asarray(row_energy(spectra).sum(0, dtype=float))
