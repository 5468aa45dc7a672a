"""Splits the records into independent parts, and gathers their posteriors into one E-step."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..model.convolution import ConvolutionModel
from ..numerics.arrays import Array, ratio
from ..numerics.polling import Poll
from ..options import Options
from ..priors.pulses import PulseBasis
from . import cost
from .base import Posterior, Records, Scan, Solver, support_of
from .covariance_free import CovarianceFreeSolver
from .exact import ExactSolver


@dataclass(frozen=True)
class Part:
    """Records with one covariance: some receivers, and one class of pulse modes."""

    receivers: slice
    pulse_class: int
    records: Records


@dataclass(frozen=True)
class Scores:
    """Each coefficient's evidence with its own prior taken out, by class of pulse modes.

    At variance ψ a class adds modes · (power · ψs / (1 + ψs) - log(1 + ψs)) to the log evidence.
    `count`, `precision` and `excess` sum the classes up as one that matches them at small ψ.
    """

    modes: Array  # (classes, 1, 1, 1)
    class_precision: Array  # (classes, N, M, R) s
    class_excess: Array  # power seen over power expected; 1 for an empty bin

    @cached_property
    def _weights(self) -> Array:
        weights: Array = self.modes * self.class_precision
        return ratio(weights, weights.sum(0))

    def _mean(self, values: Array) -> Array:
        mean: Array = values[0] if len(values) == 1 else (self._weights * values).sum(0)
        return mean

    @cached_property
    def count(self) -> Array:
        """(N, M, R) independent looks."""
        return ratio((self.modes * self.class_precision).sum(0), self.precision)

    @cached_property
    def precision(self) -> Array:
        return self._mean(self.class_precision)

    @cached_property
    def excess(self) -> Array:
        return self._mean(self.class_excess)

    def gain(self, variance: Array) -> Array:
        snr = variance * self.class_precision
        gain: Array = (self.modes * (self.class_excess * snr / (1 + snr) - np.log1p(snr))).sum(0)
        return gain

    def in_less_noise(self, factor: Array) -> "Scores":
        return Scores(self.modes, self.class_precision * factor, self.class_excess * factor)


@dataclass(frozen=True)
class Expectation:
    """One E-step. The evidence's gradient in ψ is `observed - expected`, all (N, M, R)."""

    variance: Array
    modes: Array  # (classes, 1, 1, 1) pulse modes in each class
    class_observed: Array  # (classes, N, M, R)
    class_expected: Array
    parts: list[tuple[Part, Posterior]]
    probes: int | None  # None when `expected` is exact

    @cached_property
    def observed(self) -> Array:
        return np.asarray(self.class_observed.sum(0))

    @cached_property
    def expected(self) -> Array:
        return np.asarray(self.class_expected.sum(0))

    @cached_property
    def information(self) -> Array:
        """Fisher information of each ψ on its own."""
        return np.asarray((self.class_expected**2 / self.modes).sum(0))

    @cached_property
    def class_totals(self) -> tuple[Array, Array]:
        """`observed` and `expected` for the scale of each pulse class."""
        return (
            np.einsum("cnmr,nmr->c", self.class_observed, self.variance),
            np.einsum("cnmr,nmr->c", self.class_expected, self.variance),
        )

    @cached_property
    def freedom(self) -> Array:
        """(M,) degrees of freedom that the fit takes from each receiver's records."""
        total: Array = (self.variance * self.expected).sum((0, 2))
        return total

    @cached_property
    def residual_energy(self) -> Array:
        energy = np.zeros(self.variance.shape[1])
        for part, posterior in self.parts:
            energy[part.receivers] += posterior.residual_energy
        return energy

    @cached_property
    def spare_samples(self) -> Array:
        spare = np.zeros(self.variance.shape[1])
        for part, posterior in self.parts:
            spare[part.receivers] += part.records.pulses * posterior.spare_samples
        return spare

    @property
    def log_evidence(self) -> float | None:
        values = [posterior.log_evidence for _, posterior in self.parts]
        return None if None in values else sum(value or 0.0 for value in values)

    @property
    def cg_steps(self) -> int | None:
        steps = [posterior.cg_steps or 0 for _, posterior in self.parts]
        return None if self.probes is None else max(steps)

    @cached_property
    def scores(self) -> Scores:
        precision = self.class_expected / self.modes
        retained = np.maximum(1 - self.variance * precision, 1e-13)
        excess = ratio(self.class_observed, self.class_expected, 1.0)
        return Scores(self.modes, precision / retained, excess / retained)


class Problem:
    """Whitened, normalised (M, K, P) records, with the solvers that serve them."""

    def __init__(self, model: ConvolutionModel, samples: Array, options: Options, poll: Poll):
        self.model, self.samples, self.options, self.poll = model, samples, options, poll
        self.receivers, self.pulses = map(int, samples.shape[:2])
        self.pulse_numbers = np.arange(self.pulses)
        self.shape = (model.transmitters, self.receivers, model.range_bins)
        self._exact = ExactSolver(model, poll, supports_kept=self.receivers)
        self._iterative = CovarianceFreeSolver(
            model,
            poll,
            probes=options["probes"],
            tolerance=options["cg_tolerance"],
            max_steps=options["max_cg_steps"],
            seed=options["seed"],
        )
        self._most_cg_steps = 0
        self._basis: PulseBasis | None = None
        self._whole: list[Records] = []
        self._split: dict[tuple[int, int], list[Records]] = {}

    def parts(self, basis: PulseBasis, variance: Array, noise: Array) -> list[Part]:
        """One for each class of pulse modes and each run of receivers that share a model."""
        if basis is not self._basis:
            modes = basis.to_modes(self.samples)
            self._whole = [Records(self.model, modes[:, span]) for span in basis.classes]
            self._basis, self._split = basis, {(0, self.receivers): self._whole}
        differs = (noise[1:] != noise[:-1]) | (variance[:, 1:] != variance[:, :-1]).any((0, 2))
        parts = []
        for run in pairwise([0, *(1 + np.flatnonzero(differs)).tolist(), self.receivers]):
            if run not in self._split:
                self._split[run] = [records.of(slice(*run)) for records in self._whole]
            parts += [Part(slice(*run), c, records) for c, records in enumerate(self._split[run])]
        return parts

    def solver_for(self, variance: Array, records: int) -> Solver:
        iterative = self.options["solver"] == "cg"
        if self.options["solver"] == "auto":
            iterative = cost.prefers_cg(
                self.model,
                support_of(variance),
                records,
                self.options["probes"],
                self._most_cg_steps,
            )
        return self._iterative if iterative else self._exact

    def expect(
        self,
        variance: Array,
        noise: Array,
        basis: PulseBasis,
        scales: Array,
        scan: Scan,
        solver: Solver | None = None,
    ) -> Expectation:
        """The E-step at (N, M, R) variances, (M,) noise and one scale per pulse class."""
        parts = self.parts(basis, variance, noise)
        solver = solver or self.solver_for(variance.max(1), len(parts[0].records.rows))
        observed, expected = np.zeros((2, len(scales), *self.shape))
        solved = []
        for part in parts:
            self.poll()
            first, scale = part.receivers.start, scales[part.pulse_class]
            prior = scale * variance[:, first]
            posterior = solver.posterior(part.records, prior, float(noise[first]), scan)
            solved.append((part, posterior))
            self._most_cg_steps = max(self._most_cg_steps, posterior.cg_steps or 0)
            where = part.pulse_class, slice(None), part.receivers
            observed[where] = scale * posterior.observed
            expected[where] = scale * part.records.pulses * posterior.expected[:, None]
        probes = self.options["probes"] if solver is self._iterative else None
        modes = np.reshape([span.stop - span.start for span in basis.classes], (-1, 1, 1, 1))
        return Expectation(variance, modes, observed, expected, solved, probes)

    def exact_if_it_fits(self, variance: Array) -> Solver | None:
        """For a single log evidence, which CG cannot give."""
        memory = cost.exact_form(self.model, support_of(variance.max(1)), 1).memory
        return self._exact if memory <= cost.MEMORY_BUDGET else None
