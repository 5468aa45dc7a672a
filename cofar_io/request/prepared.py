"""An estimate that is ready to run, here or on a worker."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

from estimator_core import Result, WarmStart, estimate


@dataclass(frozen=True)
class Prepared:
    arrays: dict[str, Any]  # received, waveforms, and the options that are arrays
    options: dict[str, Any]
    warm_start: Result | WarmStart | None = None
    warnings: list[str] = field(default_factory=list)  # the readers'

    def estimate(self, **overrides: Any) -> Result:
        # As a list, waveforms are not refused for having more rows than samples.
        arguments = {**self.arrays, **self.options, "waveforms": list(self.arrays["waveforms"])}
        result = estimate(**arguments | {"warm_start": self.warm_start} | overrides)
        return dataclasses.replace(result, warnings=(*self.warnings, *result.warnings))
