"""What each kind of job computes. Each returns the arrays to store and a summary."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cofar_io.request.prepared import Prepared
from estimator_core import Iteration, Result, Target, WarmStart, design_waveform, mvdr_filter
from estimator_core.bound import check_bound
from estimator_core.fields import (
    FORMAT_VERSION,
    check_version,
    from_arrays,
    to_arrays,
    warm_start_from,
)

from ..store.records import JobRecord, Kind
from ..store.storage import INPUT

WARM_PREFIX = "warm_start."

Output = tuple[dict[str, Any], dict[str, Any]]


@dataclass(frozen=True)
class Context:
    job: JobRecord
    fetch: Callable[[str, str], Path]
    channel_head: Callable[[], JobRecord | None]
    seconds_left: Callable[[], float | None]
    callback: Callable[[Iteration], bool]
    poll: Callable[[], None]


def summarise(result: Result) -> dict[str, Any]:
    names = ("method", "group_length", "solver", "pulse_model", "converged", "warm_started")
    return {name: getattr(result, name) for name in (*names, "noise_variance", "bcrb")} | {
        "shape": list(result.ccir.shape),
        "active_bins": len(result.active_bins),
        "iterations": len(result.trace),
        "seconds": result.trace[-1].seconds,
        "warnings": list(result.warnings),
        "findings": list(result.findings),
        "detections": None if result.detections is None else len(result.detections),
    }


def _inputs(context: Context) -> dict[str, Any]:
    with np.load(context.fetch(context.job.id, INPUT)) as stored:
        check_version(stored)
        return {name: stored[name] for name in stored if name != "format_version"}


def _channel_state(context: Context) -> WarmStart | None:
    # Retention can remove a head just after a newer frame replaced it; then ask again.
    for _ in range(2):
        head = context.channel_head()
        if head is None or head.result is None:
            break
        try:
            with np.load(context.fetch(head.id, head.result)) as stored:
                return warm_start_from(stored)
        except FileNotFoundError:
            continue
    return None


def estimate(context: Context) -> Output:
    arrays, request = _inputs(context), context.job.request
    names = [name for name in arrays if name.startswith(WARM_PREFIX)]
    given = {name.removeprefix(WARM_PREFIX): arrays.pop(name) for name in names}
    earlier = warm_start_from(given) if given else _channel_state(context)
    result = Prepared(arrays, request["options"], earlier, request["warnings"]).estimate(
        deadline_s=context.seconds_left(), callback=context.callback, poll=context.poll
    )
    return to_arrays(result), summarise(result)


def _plain(values: dict[str, Any]) -> Output:
    return {"format_version": FORMAT_VERSION} | values, {}


def _source(context: Context) -> tuple[Result, Target]:
    request = context.job.request
    with np.load(context.fetch(request["source_id"], request["source_result"])) as stored:
        return from_arrays(stored), Target(**request["target"])


def receive_filter(context: Context) -> Output:
    waveforms = _inputs(context).get("waveforms")
    found = mvdr_filter(*_source(context), waveforms, poll=context.poll)
    wanted = {"weights": found.weights} if context.job.request["include_weights"] else {}
    return _plain({"scnr_db": found.scnr_db} | wanted)


def waveform(context: Context) -> Output:
    design = design_waveform(*_source(context), **context.job.request["options"], poll=context.poll)
    return _plain(dataclasses.asdict(design))


def bound(context: Context) -> Output:
    problem = check_bound(**_inputs(context), **context.job.request["options"])
    return _plain({"bcrb": problem.total(context.poll)})


BY_KIND: dict[Kind, Callable[[Context], Output]] = {
    "estimate": estimate,
    "filter": receive_filter,
    "waveform": waveform,
    "bcrb": bound,
}
