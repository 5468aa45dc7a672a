"""C = B ⊗ XΨXᴴ + σ²I at each receiver, for the pulses' covariance B and the bins' variances Ψ.

In the eigenbasis of B the pulses are independent, so one small system serves each class of modes.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np
from scipy import linalg

from ...inference.covariance import (
    DEEPEST_NULL,
    FilterCovariance,
    Observation,
    Response,
    TargetEcho,
)
from ...numerics import blas
from ...numerics.arrays import TINY, Array, complex_normal, power, row_energy
from ...numerics.polling import Poll
from ...options import DEFAULTS
from .pulses import PulseBasis, from_covariance
from .solvers.base import Operator, support_of
from .solvers.expectation import Part
from .solvers.problem import Problem

REMOVAL_STEPS = 100  # of CG over the interference, each of which solves a dwell

_ALIKE_SHAPES = 1e-10  # a combination this faint is rounding, and its amount is left alone


class SparseCovariance(FilterCovariance):
    def __init__(
        self,
        problem: Problem,
        variance: Array,
        noise: Array,
        basis: PulseBasis,
        scales: Array,
        *,
        solves: int = 1,
        parts: list[Part] | None = None,
        tones: Array | None = None,
    ) -> None:
        """For (N, M, R) variances. About so many `solves` are to come."""
        self._problem, self._variance, self._noise = problem, variance, noise
        self._basis, self._scales, self._solves = basis, scales, solves
        self.parts = parts or problem.parts(basis, variance, noise)
        self._tones = np.zeros((0, problem.model.samples)) if tones is None else tones
        self._operators: dict[tuple[int, int], Operator] = {}

    @classmethod
    def of_next_dwell(
        cls, seen: Observation, variance: Array, pulse_covariance: Array | None, poll: Poll
    ) -> Self:
        basis, scales = PulseBasis.independent(seen.pulses), np.ones(1)
        if seen.model.is_agile:
            each = tuple(slice(pulse, pulse + 1) for pulse in range(seen.pulses))
            basis, scales = PulseBasis(seen.pulses, each), np.ones(seen.pulses)
        elif pulse_covariance is not None:
            basis, scales = from_covariance(pulse_covariance)
        strongest = np.max(variance * seen.model.column_energy[:, None], (0, 2)) * scales.max()
        noise = np.maximum(seen.noise, DEEPEST_NULL * strongest)
        # No records have been taken yet, so one empty row stands for each class of modes.
        count = len(scales)
        rows = np.zeros((len(noise), count, seen.model.samples), complex)
        classes = tuple(slice(index, index + 1) for index in range(count))
        one_each = replace(basis, pulses=count, classes=classes, vectors=None)
        options = DEFAULTS | {"solver": "exact"}
        problem = Problem(seen.model, rows, options, poll, np.arange(count), seen.distorted)
        parts = problem.parts(one_each, variance, noise)
        parts = [replace(part, modes=basis.classes[part.pulse_class]) for part in parts]
        return cls(problem, variance, noise, basis, scales, parts=parts, tones=seen.tones)

    def prior(self, part: Part) -> Array:
        """(N, R) variances."""
        return np.asarray(self._scales[part.pulse_class] * self._variance[:, part.receivers.start])

    def noise(self, part: Part) -> float:
        return float(self._noise[part.receivers.start])

    def _is_iterated(self, part: Part) -> bool:
        return self._problem.prefers_cg(self.prior(part), len(part.records.rows), self._solves)

    @property
    def is_exact(self) -> bool:
        return not any(map(self._is_iterated, self.parts))

    def residuals(self, part: Part) -> Operator:
        """σ²C⁻¹ of any rows like a part's."""
        key, count = (part.receivers.start, part.modes.start), len(part.records.rows)
        if key not in self._operators:
            solver = self._problem.solver(part, iterative=self._is_iterated(part))
            self._operators[key] = solver.residuals(self.prior(part), self.noise(part), count)
        return self._operators[key]

    def _pieces(self, modes: Array) -> Iterator[tuple[Part, Array]]:
        for part in self.parts:
            yield part, modes[part.receivers, part.modes]

    def solve(self, dwell: Array) -> Array:
        # CG's tolerance is set against the noise, so a faint dwell is first scaled up to it.
        size = max(float(row_energy(dwell).mean() / dwell.shape[2] / self._noise.min()), TINY)
        gain = max(size**-0.5, 1)
        modes = self._basis.to_modes(dwell) * gain
        for part, piece in self._pieces(modes):
            left = self.residuals(part)(part.weigh(piece.reshape(-1, piece.shape[2])))
            piece[...] = part.weigh(left).reshape(piece.shape) / (gain * self.noise(part))
        return self._basis.to_pulses(modes)

    def _gram(self, part: Part, shapes: Array) -> Array:
        """[a, b] = shape bᴴ · C⁻¹ · shape a."""
        rows, gain = part.weigh(shapes), (self.noise(part) * shapes.shape[1]) ** 0.5
        left = self.residuals(part)(gain * rows) / (gain * self.noise(part))
        return blas.product(left, rows, adjoint_right=True)

    def heights(self, shapes: Array, amounts: Array) -> Array:
        """(T,) mean power over the clutter and noise of (M, K, T) amounts of (T, P) shapes."""
        total = np.zeros(len(shapes))
        for part, piece in self._pieces(self._basis.to_modes(amounts)):
            total += power(piece).sum((0, 1)) * self._gram(part, shapes).diagonal().real
        return np.asarray(total / amounts[..., 0].size)

    def amounts(self, shapes: Array, seen: Array) -> Array:
        """(M, K, T) amounts of (T, P) shapes in each record, from their products with its C⁻¹y."""
        modes = self._basis.to_modes(seen).copy()
        for part, piece in self._pieces(modes):
            inverse = linalg.pinvh(self._gram(part, shapes), rtol=_ALIKE_SHAPES)
            piece[...] = np.einsum("mka,ab->mkb", piece, inverse)
        return self._basis.to_pulses(modes)

    def rows_like(self, part: Part, count: int, rng: np.random.Generator) -> Array:
        """(count, P) records drawn from a part's model."""
        model, prior = part.records.model, self.prior(part)
        support = support_of(prior)
        channels = complex_normal(rng, count, len(support)) * np.sqrt(prior[model.locate(support)])
        noise = self.noise(part) ** 0.5 * complex_normal(rng, count, model.samples)
        return np.asarray(model.echoes(support, channels) + noise)

    def draw(self, rng: np.random.Generator) -> Array:
        modes = np.empty(
            (len(self._noise), self._basis.pulses, self._problem.model.samples), complex
        )
        for part, piece in self._pieces(modes):
            piece[...] = self.rows_like(part, piece[..., 0].size, rng).reshape(piece.shape)
            piece /= part.weigh(np.ones(1))
        return self._basis.to_pulses(modes)

    def channel_power(self, dwell: Array) -> Array:
        """(N, M, R) power, averaged over pulses, of the channel that would be estimated from it."""
        total = np.zeros(self._problem.shape)
        for part, piece in self._pieces(self._basis.to_modes(self.solve(dwell))):
            model = self._problem.model.of_pulse(part.modes.start)
            scores = model.adjoint(piece.reshape(-1, model.samples))
            total[:, part.receivers] += part.records.power_by_receiver(scores * self.prior(part))
        return total / self._problem.pulses

    def respond(self, echo: TargetEcho) -> Response:
        """A point's echo is the same record in every mode, so each part solves only one row."""
        basis, model = self._basis, self._problem.model
        solved = np.empty((len(self._noise), len(self._scales), model.samples), complex)
        record = np.broadcast_to(echo.record, solved.shape[1:])
        for part in self.parts:
            rows = part.weigh(np.vstack([record[part.pulse_class], self._tones]))
            found = self.residuals(part)(rows) / self.noise(part)
            solved[part.receivers, part.pulse_class] = part.weigh(_without_tones(found, rows[1:]))
        modes = basis.to_modes(echo.phases[None, :, None])
        shares = np.outer(power(echo.receive), [power(modes[0, c]).sum() for c in basis.classes])

        def weights() -> Array:
            by_mode = np.repeat(solved, [span.stop - span.start for span in basis.classes], 1)
            return np.asarray(basis.to_pulses(by_mode * modes) * echo.receive[:, None, None])

        def gradient() -> Array:
            """The target's channel pulls on the waveforms, less the clutter that mimics it."""
            total = np.zeros_like(model.waveforms)
            for receiver, rows in enumerate(solved):
                prior = self._scales[:, None, None] * self._variance[:, receiver]
                channels = echo.channel - prior * model.adjoint(rows)
                total += model.waveform_pull(shares[receiver, :, None] * rows, channels).sum(0)
            return total

        gain = float(np.einsum("mcp,cp,mc->", solved, record.conj(), shares).real)
        return Response(gain, weights, None if model.is_agile else gradient)

    def clutter_output(self, taps: Array, echo: TargetEcho) -> float:
        scales, model = self._basis.per_mode(self._scales)[:, None, None], self._problem.model
        return sum(
            float(np.sum(scales * power(model.adjoint(rows)) * self._variance[:, receiver]))
            for receiver, rows in enumerate(self._basis.to_modes(taps))
        )


def _without_tones(solved: Array, tones: Array) -> Array:
    """Woodbury's step from C⁻¹ of the echo and of the tones to the same with tones in C."""
    if not len(tones):
        return np.asarray(solved[0])
    overlap = blas.product(tones.conj(), solved.T)
    amounts = linalg.solve(np.eye(len(tones)) + overlap[:, 1:], overlap[:, 0])
    return np.asarray(solved[0] - np.einsum("t,tp->p", amounts, solved[1:]))
