"""Keeps the trace of an estimate and decides when it must stop early."""

import time
from collections.abc import Callable
from math import inf

from ..result import Iteration

Callback = Callable[[Iteration], object]


def check_callback(callback: object) -> None:
    if callback is not None and not callable(callback):
        raise ValueError(f"callback: expected a function; got {type(callback).__name__}")


class Monitor:
    def __init__(
        self, callback: Callback | None, max_iterations: int, deadline_s: float | None
    ) -> None:
        check_callback(callback)
        self._callback, self._max_iterations, self._deadline_s = (
            callback,
            max_iterations,
            deadline_s,
        )
        self._started = time.perf_counter()
        self.trace: list[Iteration] = []
        self.stop_reason: str | None = None
        self._pause_at, self._work_left, self._earliest_pause = max_iterations, inf, 0
        self._work, self._search_ends = 0.0, inf

    @property
    def halted(self) -> bool:
        """Whether the present fit must end, for good or for now."""
        spent = self._work_left <= 0 and len(self.trace) >= self._earliest_pause
        return self.stop_reason is not None or spent or len(self.trace) >= self._pause_at

    def allow(self, iterations: int, work: float = inf, least: int = 0) -> None:
        """Pause fits after this many more; or after `least`, once they have done `work`.

        Work is in seconds as the cost model predicts them, so that results stay repeatable.
        """
        self._pause_at, self._earliest_pause = len(self.trace) + iterations, len(self.trace) + least
        self._work_left = work

    def limit_search(self, factor: float, least: float) -> None:
        """Let the search for faults go on for so many times the work so far, or for `least`."""
        self._search_ends = min(self._search_ends, self._work + max(factor * self._work, least))

    @property
    def search_is_over(self) -> bool:
        return self._work > self._search_ends

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def late(self) -> bool:
        return self._deadline_s is not None and self.seconds >= self._deadline_s

    def record(self, iteration: Iteration, work: float = 0.0) -> None:
        self._work, self._work_left = self._work + work, self._work_left - work
        self.trace.append(iteration)
        if self._callback is not None and self._callback(iteration) is True:
            self.stop_reason = "the callback stopped it"
        elif self.late:
            self.stop_reason = "the deadline passed"
        elif len(self.trace) >= self._max_iterations:
            self.stop_reason = f"it reached max_iterations={self._max_iterations}"
