"""What an E-step finds: each part's posterior, and the sums that the updates need."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....numerics.arrays import Array, ratio
from .base import Posterior, Rows, Scan


@dataclass(frozen=True)
class Part:
    """Rows with one covariance: some receivers, and some modes of one class."""

    receivers: slice
    pulse_class: int
    modes: slice  # the whole class, or one pulse if each has waveforms of its own
    records: Rows
    weights: Array | None = None  # (P,) on top of the problem's, already in `records`

    def weigh(self, rows: Array) -> Array:
        return rows if self.weights is None else np.asarray(rows * self.weights)

    @property
    def log_jacobian(self) -> float:
        return (
            0.0
            if self.weights is None
            else 2 * len(self.records.rows) * float(np.log(self.weights).sum())
        )


@dataclass(frozen=True)
class Scores:
    """Each coefficient's evidence with its own prior taken out, by class of pulse modes.

    At variance ψ a class adds modes · (power · ψs / (1 + ψs) - log(1 + ψs)) to the log evidence.
    `count`, `precision` and `excess` sum the classes up as one that matches them at small ψ.
    """

    modes: Array  # (classes, 1, 1, 1), or for each coefficient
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

    def joined(self, other: "Scores") -> "Scores":
        """With the classes of both."""
        sides = (
            np.broadcast_arrays(s.modes, s.class_precision, s.class_excess) for s in (self, other)
        )
        return Scores(*(np.concatenate(pair) for pair in zip(*sides, strict=True)))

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
    seconds: float  # that it should have taken, by the cost model
    scan: Scan
    past: Scores | None = None  # earlier frames' as one class; counts in all that is said of ψ

    @property
    def own(self) -> "Expectation":
        """Of this frame alone."""
        return self if self.past is None else replace(self, past=None)

    @cached_property
    def _remembered(self) -> tuple[Array, Array, Array]:
        """The past's part of `observed`, `expected` and `information`."""
        if (past := self.past) is None:
            return np.zeros(1), np.zeros(1), np.zeros(1)
        retained = 1 / (1 + self.variance * past.class_precision[0])
        precision = past.class_precision[0] * retained
        expected = past.modes[0] * precision
        return expected * past.class_excess[0] * retained, expected, expected * precision

    @cached_property
    def observed(self) -> Array:
        return np.asarray(self.class_observed.sum(0) + self._remembered[0])

    @cached_property
    def expected(self) -> Array:
        return np.asarray(self.class_expected.sum(0) + self._remembered[1])

    @cached_property
    def information(self) -> Array:
        """Fisher information of each ψ on its own."""
        return np.asarray((self.class_expected**2 / self.modes).sum(0) + self._remembered[2])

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
        total: Array = (self.variance * self.class_expected).sum((0, 1, 3))
        return total

    @cached_property
    def residual_energy(self) -> Array:
        energy = np.zeros(self.variance.shape[1])
        for part, posterior in self.parts:
            energy[part.receivers] += part.records.per_receiver(posterior.residual_energy)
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
        if None in values:
            return None
        return sum(value or 0.0 for value in values) + sum(p.log_jacobian for p, _ in self.parts)

    @property
    def single(self) -> bool:
        return any(posterior.single for _, posterior in self.parts)

    @property
    def cg_steps(self) -> int | None:
        steps = [posterior.cg_steps or 0 for _, posterior in self.parts]
        return None if self.probes is None else max(steps)

    @cached_property
    def scores(self) -> Scores:
        precision = self.class_expected / self.modes
        retained = np.maximum(1 - self.variance * precision, 1e-13)
        excess = ratio(self.class_observed, self.class_expected, 1.0)
        own = Scores(self.modes, precision / retained, excess / retained)
        return own if self.past is None else own.joined(self.past)
