"""What a radar asks of each frame besides its estimate: filters, and the next waveforms."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, cast

import numpy as np

from ..inputs import Inputs
from ..numerics.polling import Poll, never_interrupt
from ..result import Result
from ..units import UNIT_NAMES, Units
from . import goals
from .design import design_waveform, limits_of
from .environment import Environment
from .filters import mvdr_filter
from .goals import DesignOptions
from .target import Target

FilterChoice = Literal["present", "next", "none"]


def check(inputs: Inputs, targets: Sequence[Target], design: DesignOptions | None) -> None:
    """Refuse, before the estimate, what `adapted` would refuse after it."""
    units = Units(**{name: cast(dict[str, Any], inputs.options)[name] for name in UNIT_NAMES})
    first, last = inputs.model.delays[[0, -1]]
    for index, target in enumerate(targets):
        try:
            delay = target.in_samples(units).delay or 0
        except ValueError as error:
            raise ValueError(str(error).replace("target.", f"targets[{index}].", 1)) from None
        if not first <= delay <= last:
            raise ValueError(
                f"targets[{index}]: expected a delay from {first} to {last}; got {delay}"
            )
    if design is not None:
        try:
            limits_of(goals.resolve(design), inputs.waveforms, units.sample_rate_hz)
        except ValueError as error:
            raise ValueError(f"design.{error}") from None
        if not targets and design.get("estimation_weight") != 1:
            raise ValueError(
                "targets: expected at least one, unless the design's estimation_weight is 1"
            )


def adapted(
    result: Result,
    targets: Sequence[Target],
    filters: FilterChoice,
    design: DesignOptions | None,
    poll: Poll = never_interrupt,
) -> Result:
    """The result with its `filter_` and `next_` fields."""
    if not targets and design is None:
        return result
    shared: dict[Target, Any] = {}
    environment = replace(Environment.from_result(result), responses=shared)
    try:
        return _adapted(result, environment, targets, filters, design, poll)
    finally:
        shared.clear()  # each refers to the environment, so none would be freed at once


def _adapted(
    result: Result,
    environment: Environment,
    targets: Sequence[Target],
    filters: FilterChoice,
    design: DesignOptions | None,
    poll: Poll,
) -> Result:
    if design is not None:
        found = design_waveform(environment, targets, poll=poll, **design)
        result = replace(
            result,
            next_waveforms=found.waveforms,
            next_scnr_db=np.array(found.target_scnr_db) if targets else None,
            warnings=(*result.warnings, *found.warnings),
        )
    if filters == "none" or not targets:
        return result
    sent = list(found.waveforms) if filters == "next" else None
    each = [mvdr_filter(environment, target, sent, poll=poll) for target in targets]
    return replace(
        result,
        filter_weights=np.stack([f.weights for f in each]),
        filter_scnr_db=np.array([f.scnr_db for f in each]),
    )
