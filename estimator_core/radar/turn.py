"""What a radar asks of each frame besides its estimate: filters, and the next waveforms."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, Literal

import numpy as np

from ..inference.budget import Budget
from ..inputs import Inputs, stated
from ..numerics.arrays import Array
from ..numerics.polling import Poll, never_interrupt
from ..result import Result
from ..signals.units import Units
from . import goals
from .design import check_designable, design_waveform, limits_of
from .environment import Environment
from .filters import mvdr_filter
from .goals import DesignOptions
from .target import Target

FilterChoice = Literal["present", "next", "none"]
TargetChoice = Sequence[Target] | Literal["tracks"]
MOST_TARGETS = 64  # each has a filter as large as the dwell


def check(inputs: Inputs, targets: TargetChoice, design: DesignOptions | None) -> None:
    """Refuse, before the estimate, what `adapted` would refuse after it."""
    given = stated(inputs)
    units = Units(**{field.name: given.get(field.name) for field in fields(Units)})
    first, last = inputs.model.delays[[0, -1]]
    if targets == "tracks" and inputs.options["false_alarm_rate"] is None:
        raise ValueError('targets: "tracks" needs false_alarm_rate')
    for index, target in enumerate(() if isinstance(targets, str) else targets):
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
            check_designable(inputs.options["signal"], inputs.sent)
            limits_of(goals.resolve(design), inputs.waveforms, units.sample_rate_hz)
        except ValueError as error:
            raise ValueError(f"design.{error}") from None
        if not targets and goals.needs_a_target(design):
            raise ValueError(
                "targets: expected at least one, since the design's estimation_weight is below 1"
            )


def _tracked(result: Result) -> tuple[Result, list[Target]]:
    """Where the tracks will be, and the result with a warning if some are left out."""
    tracks, (first, last) = result.tracks or (), result.delays[[0, -1]].tolist()
    if len(tracks) > MOST_TARGETS:
        warning = (
            f"Filters and waveforms are for the first {MOST_TARGETS} tracks alone. "
            "To choose others, list the targets yourself."
        )
        result = replace(result, warnings=(*result.warnings, warning))
    inside = (replace(t, next_delay=min(max(t.next_delay, first), last)) for t in tracks)
    return result, [*map(Target.from_track, inside)][:MOST_TARGETS]


def adapted(
    result: Result,
    targets: TargetChoice,
    filters: FilterChoice,
    design: DesignOptions | None,
    poll: Poll = never_interrupt,
    deadline_s: float | None = None,
) -> Result:
    """The result with its `filter_` and `next_` fields, as far as the seconds left allow."""
    if isinstance(targets, str):
        result, targets = _tracked(result)
        if not targets and design is not None and goals.needs_a_target(design):
            design = {**design, "estimation_weight": 1.0}
    if not targets and design is None:
        return result
    budget, shared = Budget(None, 1, deadline_s, poll), dict[Target, Any]()
    environment = replace(Environment.from_result(result), responses=shared)
    try:
        with budget.optional():
            budget.poll()
            if design is not None:
                result = _with_design(result, environment, targets, design, budget.poll)
            if filters != "none" and targets:
                sent = result.next_waveforms if filters == "next" else None
                result = _with_filters(result, environment, targets, sent, budget.poll)
            return replace(result, seconds=(result.seconds or 0) + budget.seconds)
    finally:
        shared.clear()  # each refers to the environment, so none would be freed at once
    missing = (
        "next waveforms" if design is not None and result.next_waveforms is None else "filters"
    )
    warnings = (*result.warnings, f"No {missing} were made: {budget.interruption}.")
    return replace(result, warnings=warnings, seconds=(result.seconds or 0) + budget.seconds)


def _with_design(
    result: Result,
    environment: Environment,
    targets: Sequence[Target],
    design: DesignOptions,
    poll: Poll,
) -> Result:
    found = design_waveform(environment, targets, poll=poll, **design)
    return replace(
        result,
        next_waveforms=found.waveforms,
        next_scnr_db=np.array(found.target_scnr_db) if targets else None,
        warnings=(*result.warnings, *found.warnings),
    )


def _with_filters(
    result: Result,
    environment: Environment,
    targets: Sequence[Target],
    sent: Array | None,
    poll: Poll,
) -> Result:
    rows = None if sent is None else list(sent)
    each = [mvdr_filter(environment, target, rows, poll=poll) for target in targets]
    return replace(
        result,
        filter_weights=np.stack([f.weights for f in each]),
        filter_scnr_db=np.array([f.scnr_db for f in each]),
    )
