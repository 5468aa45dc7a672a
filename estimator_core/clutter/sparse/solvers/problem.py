"""Splits the records into independent parts, and gathers their posteriors into one E-step."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ....conditioning.envelope import mode_weights
from ....numerics.arrays import Array
from ....numerics.polling import Poll
from ....options import Options
from ....signals.operator import SignalOperator
from ..pulses import PulseBasis
from . import cost
from .base import Rows, Scan, Solver, support_of
from .covariance_free import CovarianceFreeSolver
from .exact import ExactSolver
from .expectation import Expectation, Part

_WEIGHTED_CG_STEPS = 100  # as on measured records, which no circulant preconditions
_ROUGH_PROBES, _ROUGH_CG_TOLERANCE = 8, 0.05  # errors then stay under a tenth of the noise


class Problem:
    """Conditioned, normalised (M, K, P) records, with the solvers that serve them."""

    def __init__(
        self,
        model: SignalOperator,
        samples: Array,
        options: Options,
        poll: Poll,
        pulse_numbers: Array,  # with gaps where pulses were dropped
        distorted: Array | None = None,  # (P,) share of the noise that follows the echoes
    ) -> None:
        self.model, self.samples, self.options, self.poll = model, samples, options, poll
        self.pulse_numbers, self.distorted = pulse_numbers, distorted
        self.receivers, self.pulses = map(int, samples.shape[:2])
        self.shape = (model.transmitters, self.receivers, model.range_bins)
        self._solvers: dict[tuple[SignalOperator, bool], Solver] = {}
        self._most_cg_steps = 0 if model.weights is None else _WEIGHTED_CG_STEPS
        self.hurried = False  # as `Rows` takes it
        self._basis: PulseBasis | None = None
        self._split: dict[tuple[int, int], list[Part]] = {}

    def _class_parts(self, basis: PulseBasis, index: int, modes: Array) -> Iterator[Part]:
        model, weights, span = self.model, None, basis.classes[index]
        if self.distorted is not None and basis.loudness and model.weights is not None:
            weights = mode_weights(self.distorted, basis.loudness[index])
            model = model.weighted(model.weights * weights)
        edges = range(span.start, span.stop + 1) if model.is_agile else (span.start, span.stop)
        for start, stop in pairwise(edges):
            samples = modes[:, start:stop] if weights is None else modes[:, start:stop] * weights
            rows = Rows(model.of_pulse(start), samples, self.hurried)
            yield Part(slice(0, self.receivers), index, slice(start, stop), rows, weights)

    def parts(self, basis: PulseBasis, variance: Array, noise: Array) -> list[Part]:
        """One for each class of pulse modes and each run of receivers that share a model."""
        everyone = (0, self.receivers)
        if basis is not self._basis:
            modes = basis.to_modes(self.samples)
            whole = [
                part
                for index in range(len(basis.classes))
                for part in self._class_parts(basis, index, modes)
            ]
            self._basis, self._split = basis, {everyone: whole}
            self._solvers = {key: s for key, s in self._solvers.items() if key[0] is self.model}
        differs = (noise[1:] != noise[:-1]) | (variance[:, 1:] != variance[:, :-1]).any((0, 2))
        parts = []
        for run in pairwise([0, *(1 + np.flatnonzero(differs)).tolist(), self.receivers]):
            if run not in self._split:
                self._split[run] = [
                    replace(part, receivers=slice(*run), records=part.records.of(slice(*run)))
                    for part in self._split[everyone]
                ]
            parts += self._split[run]
        return parts

    def prefers_cg(self, variance: Array, records: int, solves: int = 1) -> bool:
        # Solves in turns feed on each other's errors, so there `cg` gives way as `auto` would.
        if self.options["solver"] == "exact" or (self.options["solver"] == "cg" and solves == 1):
            return self.options["solver"] == "cg"
        support, probes = support_of(variance), self.options["probes"]
        return cost.prefers_cg(self.model, support, records, probes, self._most_cg_steps, solves)

    def roughen(self) -> None:
        """Make CG cheaper, for a fit that only has to rank a model."""
        options = self.options = self.options.copy()
        options["probes"] = min(options["probes"], _ROUGH_PROBES)
        options["cg_tolerance"] = max(options["cg_tolerance"], _ROUGH_CG_TOLERANCE)

    def log_evidence(
        self, variance: Array, noise: Array, basis: PulseBasis, scales: Array
    ) -> float | None:
        """For a fit by CG, which has none: one factorisation, if that fits in memory."""
        if cost.exact_form(self.model, support_of(variance.max(1)), 1).memory > cost.MEMORY_BUDGET:
            return None
        total = 0.0
        for part in self.parts(basis, variance, noise):
            first, solver = part.receivers.start, ExactSolver(part.records.model, self.poll)
            prior = scales[part.pulse_class] * variance[:, first]
            total += part.log_jacobian + solver.log_evidence(
                part.records, prior, float(noise[first])
            )
        return total

    def precision(self, variance: Array, noise: Array, basis: PulseBasis) -> Array:
        """(N, M, R) s of every column for independent pulses, with its own prior taken out."""
        expected, nothing = np.zeros(self.shape), np.zeros((1, 1, self.model.samples), complex)
        for part in self.parts(basis, variance, noise):
            own, level = variance[:, part.receivers.start], float(noise[part.receivers.start])
            solver = self.solver(part, iterative=self.prefers_cg(own, 1))
            step = solver.posterior(
                Rows(part.records.model, nothing), own, level, Scan.FULL, single=True
            )
            expected[:, part.receivers] += step.expected[:, None] * part.records.pulses
        expected /= self.pulses
        return np.asarray(expected / np.maximum(1 - variance * expected, 1e-13))

    def solver(self, part: Part, *, iterative: bool) -> Solver:
        model, options = part.records.model, self.options
        if (model, iterative) not in self._solvers:
            self._solvers[model, iterative] = (
                CovarianceFreeSolver(
                    model,
                    self.poll,
                    probes=options["probes"],
                    tolerance=options["cg_tolerance"],
                    max_steps=options["max_cg_steps"],
                    seed=options["seed"],
                )
                if iterative
                else ExactSolver(model, self.poll, supports_kept=self.receivers)
            )
        return self._solvers[model, iterative]

    def expect(
        self,
        variance: Array,
        noise: Array,
        basis: PulseBasis,
        scales: Array,
        scan: Scan,
        single: bool = False,
    ) -> Expectation:
        """The E-step at (N, M, R) variances, (M,) noise and one scale per pulse class."""
        parts = self.parts(basis, variance, noise)
        iterative = self.prefers_cg(variance.max(1), len(parts[0].records.rows))
        observed, expected = np.zeros((2, len(scales), *self.shape))
        solved = []
        for part in parts:
            self.poll()
            first, scale = part.receivers.start, scales[part.pulse_class]
            posterior = self.solver(part, iterative=iterative).posterior(
                part.records, scale * variance[:, first], float(noise[first]), scan, single
            )
            solved.append((part, posterior))
            self._most_cg_steps = max(self._most_cg_steps, posterior.cg_steps or 0)
            where = part.pulse_class, slice(None), part.receivers
            observed[where] += scale * posterior.observed
            expected[where] += scale * part.records.pulses * posterior.expected[:, None]
        probes = self.options["probes"] if iterative else None
        work = cost.exact_form(self.model, support_of(variance.max(1)), len(parts[0].records.rows))
        seconds = work.seconds * len(parts)
        modes = np.reshape([span.stop - span.start for span in basis.classes], (-1, 1, 1, 1))
        return Expectation(variance, modes, observed, expected, solved, probes, seconds, scan)
