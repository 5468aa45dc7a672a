"""The one budget of an estimate: its time, its iterations and the caller's wish to stop."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import inf

import numpy as np

from ..numerics.polling import Poll, never_interrupt
from ..result import Iteration, ModelFit

Callback = Callable[[Iteration], object]
_SHARE_FOR_SEARCH = 0.6  # of max_iterations, which leaves the final fit 120 by default
_LOG = logging.getLogger("cofar")


class InterruptedWorkError(Exception):
    """Work that the estimate can do without has run out of budget."""


def check_callback(callback: object) -> None:
    if callback is not None and not callable(callback):
        raise ValueError(f"callback: expected a function; got {type(callback).__name__}")


def is_true(answer: object) -> bool:
    """A callback that returns a count or a row, as `print` wrappers do, does not mean to stop."""
    return isinstance(answer, bool | np.bool_) and bool(answer)


class Budget:
    """Work is counted in seconds as the cost model predicts them, so that results repeat."""

    def __init__(
        self,
        callback: Callback | None,
        max_iterations: int,
        deadline_s: float | None,
        poll: Poll = never_interrupt,
        parent: "Budget | None" = None,
    ) -> None:
        """A block of a long recording has its own iterations, and shares all else with `parent`."""
        check_callback(callback)
        self._callback, self._max_iterations, self._poll = callback, max_iterations, poll
        self._parent, self._deadline_s, self._started = parent, deadline_s, time.perf_counter()
        self.trace: list[Iteration] = []
        self.fits: list[ModelFit] = []
        self.untried: str | None = None  # a model that the residual called for, past the budget
        self.work, self._search_ends, self._optional, self._searching = 0.0, inf, 0, False
        self._reason: str | None = None

    def for_block(self) -> "Budget":
        return Budget(self._callback, self._max_iterations, None, parent=self)

    @property
    def seconds(self) -> float:
        return self._parent.seconds if self._parent else time.perf_counter() - self._started

    @property
    def interruption(self) -> str | None:
        """Why all work must end now, if it must."""
        if self._parent:
            return self._parent.interruption
        if (
            self._reason is None
            and self._deadline_s is not None
            and self.seconds >= self._deadline_s
        ):
            self._reason = "the deadline passed"
        return self._reason

    @property
    def stop_reason(self) -> str | None:
        """Why no further iteration may begin, if none may."""
        spent = len(self.trace) >= self._max_iterations
        return self.interruption or (
            f"it reached max_iterations={self._max_iterations}" if spent else None
        )

    def poll(self) -> None:
        """Called throughout all long arithmetic. Inside `optional` it ends work that is late."""
        if self._parent:
            self._parent.poll()
        elif is_true(self._poll()):
            self._reason = self._reason or "the caller stopped it"
        if self._optional and self.interruption:
            raise InterruptedWorkError

    @contextmanager
    def optional(self) -> Iterator[None]:
        """Work inside is dropped when the budget ends, so it needs a result to fall back on."""
        self._optional += 1
        try:
            yield
        except InterruptedWorkError:
            pass
        finally:
            self._optional -= 1

    def record(self, iteration: Iteration, work: float = 0.0) -> None:
        self.work += work
        self.trace.append(iteration)
        owner = self._parent or self
        if self._callback is not None and is_true(self._callback(iteration)):
            owner._reason = owner._reason or "the callback stopped it"

    def allowance(self, iterations: int, work: float = inf, least: int = 0) -> "Allowance":
        """For one fit: so many iterations; or `least`, once they have done that `work`."""
        done = len(self.trace)
        return Allowance(self, done + iterations, self.work + work, done + least)

    @contextmanager
    def search(self, work: float = inf) -> Iterator[None]:
        """The search for impairments, which has a share of the iterations and this much `work`."""
        self._search_ends, self._searching = min(self._search_ends, self.work + work), True
        try:
            with self.optional():
                yield
        finally:
            self._searching = False

    @property
    def search_is_over(self) -> bool:
        spent = len(self.trace) > _SHARE_FOR_SEARCH * self._max_iterations
        return spent or self.work > self._search_ends or self.stop_reason is not None

    def admit_fit(self) -> None:
        if self._searching and self.search_is_over:
            raise InterruptedWorkError

    def note(self, model: str, gain: float | None, began: float, *, kept: bool) -> None:
        """Log a model that was fitted from the time that it `began`."""
        gain = None if gain is None else float(gain)
        self.fits.append(row := ModelFit(model, gain, self.seconds - began, bool(kept)))
        evidence = "" if gain is None else f", {gain:+.1f} nats"
        _LOG.info("%s: %s%s, %.3f s", model, "kept" if kept else "rejected", evidence, row.seconds)


@dataclass(frozen=True)
class Allowance:
    """One fit's part of a budget."""

    budget: Budget
    last_iteration: int
    most_work: float
    earliest_end: int

    @property
    def spent(self) -> bool:
        budget, done = self.budget, len(self.budget.trace)
        worked = budget.work >= self.most_work and done >= self.earliest_end
        return worked or done >= self.last_iteration or budget.stop_reason is not None
