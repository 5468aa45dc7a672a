"""Keeps the trace of an estimate and decides when it must stop early."""

import time
from collections.abc import Callable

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

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def late(self) -> bool:
        return self._deadline_s is not None and self.seconds >= self._deadline_s

    def record(self, iteration: Iteration) -> None:
        self.trace.append(iteration)
        if self._callback is not None and self._callback(iteration) is True:
            self.stop_reason = "the callback stopped it"
        elif self.late:
            self.stop_reason = "the deadline passed"
        elif len(self.trace) >= self._max_iterations:
            self.stop_reason = f"it reached max_iterations={self._max_iterations}"
