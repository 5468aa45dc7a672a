"""The E-step under a map: conjugate gradients on all its cells at once, with no covariance.

The posterior mean solves (AᴴA + σ²Ψ⁻¹) x = Aᴴy, and leaves the residual y - Ax = σ²C⁻¹y, where
C = AΨAᴴ + σ²I. A step of length α raises the log posterior by α·rᴴM⁻¹r / σ², for the equations'
remainder r and the preconditioner M (Hestenes and Stiefel, J. Res. NBS 49, 1952).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...numerics.arrays import TINY, Array
from ...numerics.kernels import descent
from .operator import MapOperator
from .preconditioner import Preconditioner

_IN_BAND = 0.02  # of the mean density; strong cells side by side share the band above this
_BLUR = 0.01  # of the echoes; relief and turning points leave up to 0.003 of a ridge
_BRISK = 12  # steps, as 30 dB of clutter takes; a longer solve has more to come than two steps show
_CLOSE = 3e-4  # of the least gain; the channel's error is then within 1 dB of its end


@dataclass(frozen=True)
class Effort:
    """A solve may end when two steps together raise the log posterior by under `least_gain` nats.

    That serves the variances and the detector. But much of the channel's error lies where the
    records show little, as at frequencies where waveforms cancel each other, and falls far later.
    So the solve goes on to a far smaller gain, for as long as its `spare_work` lasts.
    """

    least_gain: float
    max_steps: int
    interrupted: Callable[[], bool] = lambda: False
    spare_work: float = 0.0  # in an operator's `work`, which is that of one step

    def times(self, factor: float) -> "Effort":
        return replace(self, least_gain=self.least_gain * factor)

    def allows(self, steps: int) -> bool:
        """The first step is always taken, so that there is an estimate to return."""
        return steps < self.max_steps and not (self.interrupted() and steps)


@dataclass(frozen=True, eq=False)
class Solution:
    posterior: "MapPosterior"
    cells: Array  # (D, J, R) posterior mean
    echo: Array  # (D, M, F) spectra of the cells
    unexplained: Array  # of what the cells leave
    residual: Array  # the same less any points' echoes, which is σ²C⁻¹y
    gradient: Array  # (D, J, R) what is left of the equations
    steps: int
    solved: bool

    @cached_property
    def echo_energy(self) -> float:
        return float(channel_energy(self.echo).sum())

    @cached_property
    def residual_energy(self) -> Array:
        """(M,)"""
        return channel_energy(self.residual)

    @property
    def share_left(self) -> float:
        """The residual's energy over the echoes'."""
        return float(self.residual_energy.sum()) / max(self.echo_energy, TINY)

    @property
    def is_close(self) -> bool:
        return self.share_left < _BLUR


@dataclass(frozen=True, eq=False)
class MapPosterior:
    """For (D, J, R) variances Ψ, and white noise of variance σ²."""

    operator: MapOperator
    variance: Array
    noise: float

    @cached_property
    def snr(self) -> Array:
        return np.asarray(self.variance * self.operator.energy * (1 / self.noise))

    @cached_property
    def determined(self) -> Array:
        """About γ = 1 - posterior / prior variance, the share of each cell that the data determine.

        A cell alone has ρ / (1 + ρ) at the signal-to-noise ratio ρ. Strong neighbours have only
        their waveform's band to share, and only the observed pulses.
        """
        band = self.operator.band
        width = np.mean(
            band > _IN_BAND * band.mean(2, keepdims=True), 2, keepdims=True, dtype=band.dtype
        )
        return np.asarray(self.operator.aperture.filled * self.snr / (1 + self.snr / width))

    @cached_property
    def precision(self) -> Array:
        return np.asarray(self.noise / self.variance, self.operator.aperture.real)

    @cached_property
    def precondition(self) -> Preconditioner:
        return Preconditioner(self.operator, self.variance * (1 / self.noise), self.snr)

    def prepare(self) -> None:
        """Work out what every solve shares, before two threads would both do so."""
        _ = self.precision, self.precondition

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Cells, and the spectra of noise. Random signs serve, since only second moments count."""
        operator, aperture = self.operator, self.operator.aperture
        quadrants: Array = np.array([1, 1j, -1, -1j], aperture.dtype)

        def signs(*shape: int) -> Array:
            return quadrants.take(rng.integers(4, size=shape, dtype=np.uint8))

        cells = signs(*operator.shape) * np.sqrt(self.variance)
        noise = signs(len(operator.antennas.mix), len(aperture.times), aperture.model.samples)
        return cells, aperture.spectra(noise * self.noise**0.5)

    def solve(
        self,
        spectra: Array,
        effort: Effort,
        start: Solution | None = None,
        blind: Callable[[Array], Array] | None = None,
    ) -> Solution:
        """From a `start`, or else from nothing. `blind` takes out what other unknowns explain."""
        return Descent(self, spectra, start, blind).run(effort).solution()


class Descent:
    """One solve by preconditioned conjugate gradients, which can be taken further."""

    def __init__(
        self,
        posterior: MapPosterior,
        spectra: Array,
        start: Solution | None = None,
        blind: Callable[[Array], Array] | None = None,
    ) -> None:
        self._posterior, self._spectra, self._blind = posterior, spectra, blind
        operator, self._free = posterior.operator, blind or (lambda spectra: spectra)
        self.cells = (
            np.zeros(operator.shape, spectra.dtype) if start is None else start.cells.copy()
        )
        if start is None or start.posterior.operator is not operator:
            unexplained = spectra if start is None else spectra - operator.forward(self.cells)
        else:
            unexplained = start.unexplained
        self._left = operator.adjoint(self._free(unexplained))
        if start is not None:
            self._left -= posterior.precision * self.cells
        self._direction: Array | None = None
        self._energy = 0.0
        self.steps, self._gains, self.solved = 0, (np.inf, np.inf), False

    def run(self, effort: Effort) -> "Descent":
        def is_enough() -> bool:
            spent = (self.steps + 1) * self._posterior.operator.work > effort.spare_work
            slow = min(max(self.steps / _BRISK, 1), 3) ** 2 if effort.spare_work else 1
            small = sum(self._gains) * slow < effort.least_gain * (1 if spent else _CLOSE)
            return bool(small or not self._gains[1])

        while not is_enough() and effort.allows(self.steps):
            self._step()
        self.solved = sum(self._gains) < effort.least_gain or is_enough()
        return self

    def _step(self) -> None:
        posterior, operator = self._posterior, self._posterior.operator
        search = posterior.precondition(self._left)
        self._energy = descent.conjugated(self._left, search, self._direction, self._energy)
        if not self._energy > 0:
            self._gains = 0.0, 0.0
            return
        if self._blind:
            image = operator.adjoint(self._blind(operator.forward(search)))
        else:
            image = operator.gram(search)
        length = descent.advanced(
            self.cells, self._left, search, image, posterior.precision, self._energy
        )
        self._direction, self.steps = search, self.steps + 1
        self._gains = self._gains[1], length * self._energy / posterior.noise

    def solution(self) -> Solution:
        echo = self._posterior.operator.forward(self.cells)
        unexplained = self._spectra - echo
        parts = self.cells, echo, unexplained, self._free(unexplained), self._left
        return Solution(self._posterior, *parts, self.steps, self.solved)


def channel_energy(spectra: Array) -> Array:
    """(M,) of (D, M, F) spectra."""
    return np.asarray(np.vecdot(spectra, spectra).real.sum(0, dtype=float))
