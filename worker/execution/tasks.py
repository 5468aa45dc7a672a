"""What each kind of job computes. Each returns the arrays to store and a summary."""

import dataclasses
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from cofar_io.readers.stored import opened
from cofar_io.request.prepared import Prepared, Turn
from estimator_core import Iteration, Result, Target, WarmStart, design_waveform, mvdr_filter
from estimator_core.bound import check_bound
from estimator_core.fields import (
    FORMAT_VERSION,
    check_version,
    from_arrays,
    to_arrays,
    warm_start_from,
)
from estimator_core.numerics.arrays import narrowed

from .. import processors
from ..store.records import JobRecord, Kind
from ..store.storage import INPUT
from .threads import one_thread

WARM_PREFIX = "warm_start."

Output = tuple[dict[str, Any], dict[str, Any]]
# This process's last frames, by their results' names. The next frames of their loops start there.
_LATEST: dict[str, WarmStart] = {}
_CHANNELS_KEPT = 8
# Samples times those of the waveforms. The reference scene has half as many, and gains nothing.
_WORTH_THREADS = 3e8
_AS_PRECISE_AS_THE_SAMPLES = ("ccir", "filter_weights")  # most of a result's bytes
_MOST_KEPT = 1 << 18  # variances of each, which with their memory take 8 MB
_NO_DESIGN = "The design was skipped, since a newer frame was waiting. Keep the present waveforms."
_NO_TIMES = (
    "Stale frames were skipped before this one, and the tracks take no account of the gap. "
    "Give each frame its frame_time_s."
)


@dataclass(frozen=True)
class Context:
    job: JobRecord
    # A job's id, a file's name, and if it is durable.
    fetch: Callable[[str, str, bool], Path | bytes]
    channel_head: Callable[[], JobRecord | None]
    seconds_left: Callable[[], float]
    overran: Callable[[], bool]  # the service's limit, and not the job's own deadline
    callback: Callable[[Iteration], bool]
    poll: Callable[[], bool]  # true once the estimate so far is wanted
    result_name: str  # that no other attempt has
    is_behind: Callable[[], bool]  # whether a later frame of its channel is waiting


def summarise(result: Result) -> dict[str, Any]:
    names = ("method", "group_length", "solver", "pulse_model", "converged", "warm_started")
    figures = ("clutter_model", "noise_variance", "bcrb", "bcrb_uncertainty_db")
    return {name: getattr(result, name) for name in (*names, *figures)} | {
        "shape": list(result.ccir.shape),
        "active_bins": len(result.active_bins),
        "iterations": len(result.trace),
        "seconds": result.seconds,
        "warnings": list(result.warnings),
        "findings": list(result.findings),
        "detections": None if result.detections is None else len(result.detections),
        "tracks": None if result.tracks is None else len(result.tracks),
        "scnr_db": _least(result.filter_scnr_db, [row.scnr_db for row in result.tracks or ()]),
        "next_scnr_db": _least(result.next_scnr_db),
    }


def _least(*choices: Any) -> float | None:
    """Of the first choice that holds anything. JSON has no infinity."""
    found = next((float(min(each)) for each in choices if each is not None and len(each)), np.nan)
    return found if np.isfinite(found) else None


def _inputs(context: Context) -> dict[str, Any]:
    with opened(context.fetch(context.job.id, INPUT, context.job.durable)) as stored:
        check_version(stored)
        return {name: stored[name] for name in stored if name != "format_version"}


def _channel_state(context: Context) -> WarmStart | None:
    if kept := _LATEST.pop(context.job.follows or "", None):
        return kept
    # Retention can remove a head just after a newer frame replaced it; then ask again.
    for _ in range(2):
        head = context.channel_head()
        if head is None or head.result is None:
            break
        try:
            with opened(context.fetch(head.id, head.result, head.durable)) as stored:
                return warm_start_from(stored)
        except FileNotFoundError:
            continue
    return None


def _threads_for(work: int) -> AbstractContextManager[object]:
    """BLAS threads wait for each other, so one that has no core of its own holds up the rest."""
    if (allowed := processors.users_threads() or 1) == 1:
        return nullcontext()
    if work < _WORTH_THREADS:
        return one_thread()
    limit: AbstractContextManager[object] = threadpool_limits(
        min(allowed, processors.idle_cores()), "blas"
    )
    return limit


def _warned(result: Result, warning: str) -> Result:
    return dataclasses.replace(result, warnings=(*result.warnings, warning))


def estimate(context: Context) -> Output:
    arrays, request = _inputs(context), context.job.request
    in_single = not context.job.durable and arrays["received"].dtype == np.complex64
    names = [name for name in arrays if name.startswith(WARM_PREFIX)]
    given = {name.removeprefix(WARM_PREFIX): arrays.pop(name) for name in names}
    earlier = warm_start_from(given) if given else _channel_state(context)
    # A map, which a search for targets mostly brings, has a second thread of its own.
    mapped = request["options"].get("false_alarm_rate") is not None
    with _threads_for(0 if mapped else arrays["received"].size * arrays["waveforms"].size):
        result = Prepared(arrays, request["options"], earlier, request["warnings"]).estimate(
            deadline_s=context.seconds_left(), callback=context.callback, poll=context.poll
        )
    arrays.clear()  # a long recording and its result's copy need not be held together
    turn, job = Turn(**request.get("turn", {})), context.job
    hurried = job.newest_first and turn.design is not None and context.is_behind()
    if hurried:
        turn, result = turn.without_design(), _warned(result, _NO_DESIGN)
    if job.frames_skipped and result.tracks is not None and result.frame_time_s is None:
        result = _warned(result, _NO_TIMES)
    try:
        with one_thread():
            result = turn.taken(result, context.poll, context.seconds_left())
    except ValueError as error:  # the estimate still stands, and the channel needs it
        warning = f"No filters or next waveforms could be made: {error}. Check the targets."
        result = _warned(result, warning)
    if context.overran():
        warning = (
            "It reached the service's limit on a job's run time, COFAR_MAX_RUN_S. "
            "Raise that, or send fewer samples."
        )
        result = _warned(result, warning)
    if context.job.channel and result.prior_variance.size <= _MOST_KEPT:
        for name in [*_LATEST][: 1 - _CHANNELS_KEPT]:
            _LATEST.pop(name, None)
        state = WarmStart(
            **{f.name: getattr(result, f.name) for f in dataclasses.fields(WarmStart)}
        )
        _LATEST[context.result_name] = state
    stored = to_arrays(result)
    for name in _AS_PRECISE_AS_THE_SAMPLES if in_single else ():
        if name in stored:
            stored[name] = narrowed(stored[name])
    return stored, summarise(result) | {"design_skipped": hurried}


def _plain(values: dict[str, Any]) -> Output:
    return {"format_version": FORMAT_VERSION} | values, {}


def _source(context: Context) -> Result:
    job = context.job
    with opened(
        context.fetch(job.request["source_id"], job.request["source_result"], job.durable)
    ) as stored:
        return from_arrays(stored)


@one_thread()
def receive_filter(context: Context) -> Output:
    waveforms = _inputs(context).get("waveforms")
    found = mvdr_filter(
        _source(context), Target(**context.job.request["target"]), waveforms, poll=context.poll
    )
    wanted = {"weights": found.weights} if context.job.request["include_weights"] else {}
    return _plain({"scnr_db": found.scnr_db} | wanted)


@one_thread()
def waveform(context: Context) -> Output:
    request = context.job.request
    # A job of format version 1 has one target.
    targets = [
        Target(**t) for t in ([request["target"]] if "target" in request else request["targets"])
    ]
    design = design_waveform(_source(context), targets, **request["options"], poll=context.poll)
    values = dataclasses.asdict(design) | {"warnings": np.array(design.warnings, str)}
    return _plain({name: value for name, value in values.items() if value is not None})


def bound(context: Context) -> Output:
    problem = check_bound(**_inputs(context), **context.job.request["options"])
    return _plain({"bcrb": problem.total(context.poll)})


BY_KIND: dict[Kind, Callable[[Context], Output]] = {
    "estimate": estimate,
    "filter": receive_filter,
    "waveform": waveform,
    "bcrb": bound,
}
