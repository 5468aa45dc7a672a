"""Splits the records into independent parts, and gathers their posteriors into one E-step."""

from dataclasses import dataclass
from functools import cached_property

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
    """Each coefficient's evidence with its own prior taken out, all (N, M, R).

    At variance ψ it adds count · (excess · ψs / (1 + ψs) - log(1 + ψs)) to the log evidence.
    """

    count: Array  # independent looks
    precision: Array  # s
    excess: Array  # power seen over power expected; 1 for an empty bin

    def gain(self, variance: Array) -> Array:
        snr = variance * self.precision
        gain: Array = self.count * (self.excess * snr / (1 + snr) - np.log1p(snr))
        return gain


@dataclass(frozen=True)
class Expectation:
    """One E-step. The evidence's gradient in ψ is `observed - expected`, all (N, M, R)."""

    variance: Array
    observed: Array
    expected: Array
    information: Array  # Fisher information of each ψ on its own
    class_observed: Array  # the same two sums for the scale of each pulse class
    class_expected: Array
    parts: list[tuple[Part, Posterior]]
    probes: int | None  # None when `expected` is exact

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
        precision = ratio(self.information, self.expected)
        retained = np.maximum(1 - self.variance * precision, 1e-13)
        return Scores(
            ratio(self.expected, precision),
            precision / retained,
            ratio(self.observed, self.expected, 1.0) / retained,
        )


class Problem:
    """Whitened, normalised (M, K, P) records, with the solvers that serve them."""

    def __init__(self, model: ConvolutionModel, samples: Array, options: Options, poll: Poll):
        self.model, self.samples, self.options, self._poll = model, samples, options, poll
        self.receivers, self.pulses = map(int, samples.shape[:2])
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
        self._by_receiver: list[list[Records]] = []

    def parts(self, basis: PulseBasis, shared: bool) -> list[Part]:
        if basis is not self._basis:
            modes = basis.to_modes(self.samples)
            self._whole = [Records(self.model, modes[:, span]) for span in basis.classes]
            self._basis, self._by_receiver = basis, []
        if shared or self.receivers == 1:
            return [Part(slice(0, self.receivers), c, part) for c, part in enumerate(self._whole)]
        self._by_receiver = self._by_receiver or [records.split() for records in self._whole]
        return [
            Part(slice(m, m + 1), c, split[m])
            for m in range(self.receivers)
            for c, split in enumerate(self._by_receiver)
        ]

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
        self, variance: Array, noise: Array, basis: PulseBasis, scales: Array, scan: Scan
    ) -> Expectation:
        """The E-step at (N, M, R) variances, (M,) noise and one scale per pulse class."""
        shared = bool(np.all(noise == noise[0]) and np.all(variance == variance[:, :1]))
        parts = self.parts(basis, shared)
        solver = self.solver_for(variance.max(1), len(parts[0].records.rows))
        observed, expected, information = np.zeros((3, *self.shape))
        class_observed, class_expected = np.zeros((2, len(scales)))
        solved = []
        for part in parts:
            self._poll()
            first, scale = part.receivers.start, scales[part.pulse_class]
            prior = scale * variance[:, first]
            posterior = solver.posterior(part.records, prior, float(noise[first]), scan)
            solved.append((part, posterior))
            self._most_cg_steps = max(self._most_cg_steps, posterior.cg_steps or 0)
            precision, pulses = scale * posterior.expected[:, None], part.records.pulses
            observed[:, part.receivers] += scale * posterior.observed
            expected[:, part.receivers] += pulses * precision
            information[:, part.receivers] += pulses * precision**2
            class_observed[part.pulse_class] += np.sum(prior[:, None] * posterior.observed)
            class_expected[part.pulse_class] += len(part.records.rows) * np.sum(
                prior * posterior.expected
            )
        probes = self.options["probes"] if solver is self._iterative else None
        return Expectation(
            variance,
            observed,
            expected,
            information,
            class_observed,
            class_expected,
            solved,
            probes,
        )
