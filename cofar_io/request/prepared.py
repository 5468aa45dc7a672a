"""An estimate that is ready to run, here or on a worker."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, Literal

from estimator_core import Result, Target, WarmStart, estimate
from estimator_core.inputs import Inputs
from estimator_core.numerics.polling import Poll, never_interrupt
from estimator_core.radar import turn
from estimator_core.radar.goals import DesignOptions
from estimator_core.signals.waveforms import as_rows


@dataclass(frozen=True)
class Turn:
    """What is asked besides the estimate, as a job stores it."""

    targets: list[dict[str, Any]] | Literal["tracks"] = field(default_factory=list)
    filters: turn.FilterChoice = "present"
    design: DesignOptions | None = None

    @property
    def _chosen(self) -> turn.TargetChoice:
        given = self.targets
        return given if isinstance(given, str) else [Target(**target) for target in given]

    def check(self, inputs: Inputs) -> None:
        turn.check(inputs, self._chosen, self.design)

    def without_design(self) -> "Turn":
        return Turn(self.targets, "present" if self.filters == "next" else self.filters)

    def taken(
        self, result: Result, poll: Poll = never_interrupt, deadline_s: float | None = None
    ) -> Result:
        return turn.adapted(result, self._chosen, self.filters, self.design, poll, deadline_s)


@dataclass(frozen=True)
class Prepared:
    arrays: dict[str, Any]  # received, waveforms, and the options that are arrays
    options: dict[str, Any]
    warm_start: Result | WarmStart | None = None
    warnings: list[str] = field(default_factory=list)  # the readers'
    turn: Turn = field(default_factory=Turn)

    def estimate(self, **overrides: Any) -> Result:
        arguments = {**self.arrays, **self.options, "waveforms": as_rows(self.arrays["waveforms"])}
        result = estimate(**arguments | {"warm_start": self.warm_start} | overrides)
        return dataclasses.replace(result, warnings=(*self.warnings, *result.warnings))
