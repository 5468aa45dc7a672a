"""A fitted model of the clutter: all that the search, the detector and the report ask of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from ..conditioning.found import Impairments
from ..conditioning.interference import Interference
from ..detection.listing import Listing
from ..numerics.arrays import Array, column_energy, power, row_energy
from ..result import Method
from . import screening, targets
from .acceptance import rough_margin
from .covariance import Covariance
from .records import Records
from .residual import Comparison, Residual


class Start(NamedTuple):
    """How much of a fit the next one may build on, when the account of the faults changes."""

    keeps: Literal["nothing", "what is sound", "everything"]
    brief: bool = False  # it only has to find the strong echoes
    noise_factor: float = 1.0  # by which the noise is expected to change


COLD, ALTERNATIVE, REFINEMENT = Start("nothing"), Start("what is sound"), Start("everything")


@dataclass(frozen=True, eq=False)
class ChannelEstimate:
    """The posterior in the caller's units, for the live receivers and in all modelled bins."""

    ccir: Array  # (N, M, K, R) mean, with every pulse
    variance: Array  # (N, M, R) of its error
    prior_variance: Array
    tying: tuple[Method, int] | None = None  # and group length, if prior_variance has one
    fields: dict[str, Any] = field(default_factory=dict)  # of the result: its own, and its state


class Fit(ABC):
    """Work is in the units of its `records`. All but five members have a general default."""

    name: ClassVar[str]  # of its model
    # Of the residual's power beside a drawn one's. A smaller misfit changes no estimate noticeably.
    tolerated_misfit: ClassVar[float] = 1.3
    unfitted_share: ClassVar[float] = 0.0  # of an echo's power, that its own errors may leave
    takes_agile_pulses: ClassVar[bool] = False  # whether `refit` allows an `AgileOperator`

    def __init__(self, records: Records) -> None:
        self.records, self.task, self.impairments = records, records.task, records.impairments
        self.confirmed = False  # whether the last frame's state held, so that no other was tried

    @property
    @abstractmethod
    def noise(self) -> Array:
        """(M,) variance per sample of each channel."""

    @property
    @abstractmethod
    def covariance(self) -> Covariance: ...

    @property
    @abstractmethod
    def score(self) -> float | None:
        """Penalised log evidence, up to a constant of its model; None if it cannot be had."""

    @abstractmethod
    def posterior(self) -> ChannelEstimate: ...

    @abstractmethod
    def refit(self, records: Records, start: Start) -> "Fit":
        """The same model, roughly fitted under another account of the faults."""

    # What the search asks.

    def under(self, impairments: Impairments, start: Start = COLD) -> "Fit":
        self.task.budget.admit_fit()
        return self.refit(Records(self.task, impairments), start)

    def but(self, start: Start = COLD, **changes: object) -> "Fit":
        self.task.budget.admit_fit()
        return self.refit(self.records.but(**changes), start)

    def with_interference(self, interference: Interference) -> "Fit":
        return self.under(screening.blanked(self.task, self.impairments, interference), REFINEMENT)

    def cleaner(self) -> "Fit | None":
        """With the interference as this fit sees it, if that is worth another fit."""
        return None

    def finished(self) -> "Fit":
        """Fitted to the end, once the search has chosen its faults."""
        return self

    @property
    def margin(self) -> float:
        """Nats by which two of its scores may differ for no reason."""
        return rough_margin(self.records.cleaned.size)

    @property
    def is_crowded(self) -> bool:
        """Whether every bin has a free variance, so that it can mimic most faults."""
        return False

    @property
    def may_give_way(self) -> bool:
        """Whether a smoother model may take its place, should it hold a ghost."""
        return False

    # What it leaves of the records.

    @cached_property
    def residual(self) -> Residual:
        return Residual(self)

    @cached_property
    def left(self) -> Array:
        """(M, K, P) σC⁻¹y: the residual over the noise's amplitude."""
        return self._left_of(self.records.samples)

    @property
    def glance(self) -> Array:
        """`left` for as few pulses as a first test needs."""
        return self.left

    @cached_property
    def _drawn_left(self) -> Array:
        return self._left_of(self.covariance.draw(np.random.default_rng(self.task.options["seed"])))

    def _left_of(self, dwell: Array) -> Array:
        return np.asarray(self.covariance.solve(dwell) * self.noise[:, None, None] ** 0.5)

    @property
    def comparison(self) -> Comparison:
        samples = self.left.shape[2]
        return Comparison(self.left.reshape(-1, samples), self._drawn_left.reshape(-1, samples))

    @property
    def spare_samples(self) -> Array:
        """(M,) σ² tr C⁻¹: the samples that the clutter leaves to each channel's noise."""
        return np.asarray(row_energy(self._drawn_left).sum(1))

    @property
    def residual_energy(self) -> Array:
        """(M,) which is `noise` times `spare_samples` if the model fits."""
        return np.asarray(row_energy(self.left).sum(1) * self.noise)

    @property
    def may_hold_bursts(self) -> bool:
        """False if no record's residual stands out, but for the first and last pulse's errors."""
        energy = row_energy(self.left)
        energy = energy[:, 1:-1] if energy.shape[1] > 2 else energy
        return bool(np.any(energy.max(1) > self.tolerated_misfit * np.median(energy, 1)))

    @property
    def solved(self) -> Array:
        """(M, K, P) C⁻¹y, along the records as they were received."""
        scale = (self.noise * self.records.record_power) ** -0.5
        return self.records.conditioning.adjoint(self.left * scale[:, None, None])

    def precision(self, received: Array) -> Array:
        """C⁻¹ of (M, K, P) records as they were received."""
        return self.records.precision(self.covariance, received)

    # What the detector asks.

    @property
    def keeps_targets_out(self) -> bool:
        """False if its covariance has learned the targets, and would cancel them."""
        return True

    def listing(self) -> Listing | None:
        """What the detector finds in the residual. This default is for clutter without Doppler."""
        if self.task.options["false_alarm_rate"] is None:
            return None
        model, drawn = self.records.model, self.comparison.drawn
        seen = power(model.adjoint(drawn)).mean((0, 1))
        return targets.in_even_clutter(self.records, self.noise, self.left, seen)

    # What the report asks.

    @property
    def stated_noise(self) -> Array:
        """(M,) `noise` in the caller's units."""
        return self.noise * self.records.levels.unit

    @property
    def vetted_noise(self) -> Array | None:
        """The level that later frames must keep, or None if they cannot build on this fit."""
        return self.stated_noise

    @property
    def converged(self) -> bool:
        """Whether the learned values came to rest."""
        return True

    @property
    def is_solved(self) -> bool:
        """False if conjugate gradients ran out of steps."""
        return True

    @property
    def has_floor(self) -> bool:
        """Whether most bins hold clutter, for which coloured noise could pass."""
        return True

    def matched_power(self) -> Array:
        """(N, M, R) of a matched filter on its records, summed over the pulses."""
        adjoint = self.records.model.adjoint
        return np.stack([column_energy(adjoint(rows)) for rows in self.records.samples], axis=1)

    def doubts(self) -> Iterator[str]:
        """Warnings that only this model can give."""
        yield from ()

    def misfits(self) -> Iterator[str]:
        """The same, where they take a look at the residual."""
        yield from ()


class ResolvingFit(Fit):
    """One that resolves single echoes, so that faults of their shape can be told from clutter."""

    @property
    @abstractmethod
    def variance(self) -> Array:
        """(N, M, R) of the prior."""

    @property
    @abstractmethod
    def freedom(self) -> float:
        """How many coefficients the records determine."""

    @property
    @abstractmethod
    def echo_shapes(self) -> "EchoShapes": ...


class EchoShapes(ABC):
    """How a fit's echoes differ from the waveform. Misfits above 1 are more than chance."""

    @property
    @abstractmethod
    def strongest_rows(self) -> Array:
        """(rows, P) records in which the echoes show best."""

    @property
    @abstractmethod
    def waveform_misfit(self) -> float:
        """Whether all the rows pull the waveform's shape the same way."""

    @property
    @abstractmethod
    def loudness_misfit(self) -> Array:
        """Along the records themselves: ghosts that cancel claim power that is not there."""

    @abstractmethod
    def ripple_equations(self) -> tuple[Array, Array]:
        """DᴴC⁻¹D and DᴴC⁻¹y, where D holds the echoes' change with each term of the ripple."""

    @abstractmethod
    def noise_along_record(self) -> Iterator[tuple[Array, Array, float]]:
        """For each class of rows: (P,) residual energy, spare samples, and its echoes' loudness."""


Proposal = Callable[[Fit], Fit | None]
