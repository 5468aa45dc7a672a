"""What a sparse fit leaves of the records, and of a few rows that are drawn from it."""

from functools import cached_property

import numpy as np

from ...conditioning.channels import LEAST_SAMPLES
from ...inference.residual import Comparison
from ...numerics.arrays import Array, power, some
from .hypothesis import Hypothesis
from .solvers.expectation import Part

ROWS = 8  # real and drawn; enough to see a misfit of 2 dB in one band of the residual's tests
_LOUDEST_RECORD = 4.0  # standard errors; a burst with less energy does next to no harm


class Leftovers:
    def __init__(self, hypothesis: Hypothesis) -> None:
        self.hypothesis = hypothesis
        parts, noise = hypothesis.optimum.step.parts, hypothesis.optimum.state.noise
        # The strongest pulse modes of the quietest receivers show a misfit best.
        self.part, self.posterior = min(
            parts, key=lambda p: (p[0].pulse_class, noise[p[0].receivers.start])
        )
        self.model = self.part.records.model

    @property
    def _is_by_pulse(self) -> bool:
        """Whether each part's rows are all of its receivers' own records."""
        independent = self.hypothesis.optimum.state.basis.vectors is None
        return independent and not self.hypothesis.problem.model.is_agile

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.hypothesis.task.options["seed"])

    @cached_property
    def by_part(self) -> list[tuple[Part, Array]]:
        """Each part's residual rows, over their noise amplitude."""
        found = []
        for part, posterior in self.hypothesis.optimum.step.parts:
            left = part.records.model.echoes(posterior.support, posterior.mean)
            np.subtract(part.records.rows, left, out=left)
            left *= self.hypothesis.covariance.noise(part) ** -0.5
            found.append((part, left))
        return found

    def _dwell(self, pieces: list[tuple[Part, Array]]) -> Array:
        basis, shape = self.hypothesis.optimum.state.basis, self.hypothesis.problem.samples.shape
        if len(pieces) == 1:
            return basis.to_pulses(pieces[0][1].reshape(shape))
        modes = np.empty(shape, complex)
        for part, rows in pieces:
            modes[part.receivers, part.modes] = rows.reshape(part.records.receivers, -1, shape[2])
        return basis.to_pulses(modes)

    @cached_property
    def left(self) -> Array:
        """(M, K, P) residual of the conditioned records, over the noise amplitude."""
        return self._dwell(self.by_part)

    @cached_property
    def glance(self) -> Array:
        """`left` for the first few pulses, which costs little when they are independent."""
        hypothesis, shape = self.hypothesis, self.hypothesis.problem.samples.shape
        count = max(ROWS // shape[0], 2, -(-2 * LEAST_SAMPLES * shape[0] // shape[2]))
        if not self._is_by_pulse or count >= shape[1]:
            return self.left[:, :count]
        left = hypothesis.problem.samples[:, :count].copy()
        for part, posterior in hypothesis.optimum.step.parts:
            mean = posterior.mean.reshape(part.records.receivers, shape[1], -1)[:, :count]
            echoes = self.model.echoes(posterior.support, mean.reshape(len(mean) * count, -1))
            left[part.receivers] -= echoes.reshape(-1, count, shape[2])
        return np.asarray(left * hypothesis.optimum.state.noise[:, None, None] ** -0.5)

    @cached_property
    def in_some_records(self) -> float:
        """Whether some records' residual has more energy than the others'."""
        step, count = self.hypothesis.optimum.step, self.hypothesis.problem.pulses
        if not self._is_by_pulse or count < ROWS:
            return np.inf  # their energies cannot tell
        worst = 0.0
        for part, posterior in step.parts:
            energy = posterior.residual_energy / self.hypothesis.covariance.noise(part)
            worst = max(
                worst, (energy.max() - np.median(energy)) / max(posterior.spare_samples, 1) ** 0.5
            )
        return worst / _LOUDEST_RECORD

    @cached_property
    def solved(self) -> Array:
        """(M, K, P) C⁻¹y, along the records as they were received."""
        hypothesis, left = self.hypothesis, self.left
        if self.part.weights is not None:
            left = self._dwell([(part, part.weigh(rows)) for part, rows in self.by_part])
        scale = (hypothesis.optimum.state.noise * hypothesis.records.record_power) ** -0.5
        return hypothesis.records.conditioning.adjoint(left * scale[:, None, None])

    def spare(self, part: Part) -> Array:
        """(P,) expected power of a part's residual rows, from rows drawn from the fit."""
        covariance = self.hypothesis.covariance
        left = covariance.residuals(part)(covariance.rows_like(part, ROWS, self.rng))
        return np.asarray(power(left).mean(0) / covariance.noise(part))

    @cached_property
    def rows(self) -> Comparison:
        """Some real records, and some drawn ones."""
        drawn = self.hypothesis.covariance.rows_like(self.part, ROWS, self.rng)
        return Comparison(some(self.part.records.rows, ROWS), drawn)

    @cached_property
    def comparison(self) -> Comparison:
        """The residuals of those `rows`."""
        left = self.hypothesis.covariance.residuals(self.part)(np.vstack(self.rows))
        return Comparison(*np.split(left, [len(self.rows.real)]))
