"""Each call to the service, written once for both clients.

An operation is a generator that yields the requests it needs and is sent their responses.
"""

import inspect
import io
import time
import uuid
from collections.abc import Generator
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, TypeVar
from urllib.parse import quote

import httpx
import numpy as np

import estimator_core
from estimator_core import Filter, Iteration, Target, WaveformDesign, from_arrays
from estimator_core.monitor import Callback

from . import bodies
from .answers import Job, RemoteResult

_WAIT_S = 30
_PROGRESS_INTERVAL_S = 0.2
_POSITIONAL = list(inspect.signature(estimator_core.estimate).parameters)[2:12]


@dataclass(frozen=True)
class Call:
    method: str
    path: str
    arguments: dict[str, Any] = field(default_factory=dict)  # for httpx
    may_be_missing: bool = False

    def is_answered_by(self, response: httpx.Response) -> bool:
        return response.is_success or (self.may_be_missing and response.status_code == 404)


T = TypeVar("T")
Operation = Generator[Call, httpx.Response, T]
JobReference = Job | RemoteResult | str


def _segment(text: str) -> str:
    return quote(text, safe="").replace(".", "%2E")


def _path(reference: JobReference, tail: str = "") -> str:
    if isinstance(reference, RemoteResult):
        reference = reference.job_id
    if not isinstance(reference, Job | str):
        raise ValueError(
            f"job: expected a job, its id or its result; got {type(reference).__name__}"
        )
    return f"/v1/jobs/{_segment(reference.id if isinstance(reference, Job) else reference)}{tail}"


def _post_job(
    path: str, received: Any, waveforms: Any, options: dict[str, Any], wait_s: float | None
) -> Operation[httpx.Response]:
    headers = {"Idempotency-Key": options.pop("idempotency_key", None) or uuid.uuid4().hex}
    if wait_s is not None:
        headers["Prefer"] = f"wait={wait_s}"
    with ExitStack() as files:
        parts = bodies.job_parts(received, waveforms, options, files)
        return (yield Call("POST", path, {"files": parts, "headers": headers}))


def _result_in(response: httpx.Response, job_id: str) -> RemoteResult:
    with np.load(io.BytesIO(response.content)) as stored:
        return RemoteResult(**vars(from_arrays(stored)), job_id=job_id)


def submit(received: Any, waveforms: Any = None, **options: Any) -> Operation[Job]:
    """Queue an estimate and return at once. Takes the arguments of `Client.estimate`."""
    return Job.from_json(
        (yield from _post_job("/v1/jobs", received, waveforms, options, None)).json()
    )


def estimate(
    received: Any, waveforms: Any = None, *in_order: Any, **options: Any
) -> Operation[RemoteResult]:
    """`estimator_core.estimate`, on the service.

    Any array may instead be the path of a recording, and a waveform may be a dictionary of LFM
    parameters. `channel`, `priority`, `label`, `layout` and `idempotency_key` are as in the API.
    `callback` gets the latest iteration a few times a second, and the last one.
    """
    options = dict(**dict(zip(_POSITIONAL[: len(in_order)], in_order, strict=True)), **options)
    callback = options.pop("callback", None)
    if callback is not None and not callable(callback):
        raise ValueError(f"callback: expected a function; got {type(callback).__name__}")
    patience = 0 if callback else _WAIT_S
    response = yield from _post_job(
        "/v1/estimate?format=compact", received, waveforms, options, patience
    )
    job_id = response.headers["Location"].rpartition("/")[2]
    if callback or response.status_code == 202:
        return (yield from result((yield from wait(job_id, callback=callback))))
    return _result_in(response, job_id)


def job(job: JobReference, wait_s: float = 0) -> Operation[Job]:
    """A job's present state, after waiting up to `wait_s` for it to end."""
    response = yield Call("GET", _path(job), {"headers": {"Prefer": f"wait={wait_s:.3f}"}})
    return Job.from_json(response.json())


_get_job = job


def wait(
    job: JobReference, timeout_s: float | None = None, callback: Callback | None = None
) -> Operation[Job]:
    """The job once it has ended. Past `timeout_s` this raises TimeoutError, and the job goes on."""
    give_up = time.monotonic() + (float("inf") if timeout_s is None else timeout_s)
    step, seen = _PROGRESS_INTERVAL_S if callback else _WAIT_S, None
    while True:
        state = yield from _get_job(job, max(min(step, give_up - time.monotonic()), 0))
        if callback and state.progress and state.progress != seen:
            seen = state.progress
            if (
                callback(Iteration(**{name: seen[name] for name in Iteration.__annotations__}))
                is True
            ):
                yield from cancel(job, keep_estimate=True)
        if not state.is_open:
            return state
        if time.monotonic() >= give_up:
            raise TimeoutError(f"Job {state.id} is still {state.status} after {timeout_s} s")


def result(job: JobReference) -> Operation[RemoteResult]:
    """The result of a job that succeeded; otherwise JobError."""
    response = yield Call("GET", _path(job, "/result?format=compact"))
    return _result_in(response, _path(job).rpartition("/")[2])


def report(job: JobReference) -> Operation[str]:
    """The job's report, as HTML."""
    return (yield Call("GET", _path(job, "/report"))).text


def cancel(job: JobReference, *, keep_estimate: bool = False) -> Operation[Job]:
    """Stop a job. With `keep_estimate`, a running one succeeds with its estimate so far."""
    response = yield Call(
        "POST", _path(job, "/cancel"), {"params": {"keep_estimate": keep_estimate}}
    )
    return Job.from_json(response.json())


def delete(job: JobReference) -> Operation[None]:
    """Remove a job and its data, if it exists."""
    yield Call("DELETE", _path(job), may_be_missing=True)


def jobs(limit: int = 50) -> Operation[list[Job]]:
    """The newest `limit` jobs."""
    found, path = list[Job](), f"/v1/jobs?limit={min(limit, 500)}"
    while path and len(found) < limit:
        page = (yield Call("GET", path)).json()
        found, path = found + [Job.from_json(entry) for entry in page["jobs"]], page["next"]
    return found[:limit]


def channel(name: str) -> Operation[Job | None]:
    """The channel's latest job, or None if it has none."""
    response = yield Call("GET", f"/v1/channels/{_segment(name)}", may_be_missing=True)
    return Job.from_json(response.json()) if response.is_success else None


def forget_channel(name: str) -> Operation[None]:
    """Make the channel's next frame start cold."""
    yield Call("DELETE", f"/v1/channels/{_segment(name)}", may_be_missing=True)


def _calculate(path: str, request: dict[str, Any]) -> Operation[dict[str, Any]]:
    arguments = {
        "content": bodies.to_json(request),
        "headers": {"Content-Type": "application/json"},
    }
    response = yield Call("POST", f"{path}?format=npz", arguments)
    with np.load(io.BytesIO(response.content)) as stored:
        return dict(stored)


def bcrb(
    waveforms: Any, prior_variance: Any, noise_variance: Any, pulses: int = 1, **options: Any
) -> Operation[float]:
    """`estimator_core.bcrb`, on the service."""
    request = {"waveforms": bodies.waveform_list(waveforms), "pulses": pulses, **options}
    request |= {"prior_variance": prior_variance, "noise_variance": noise_variance}
    return float((yield from _calculate("/v1/bcrb", request))["bcrb"])


def receive_filter(job: JobReference, target: Target, waveforms: Any = None) -> Operation[Filter]:
    """`estimator_core.mvdr_filter` for a job's result."""
    request = {
        "target": target,
        "waveforms": None if waveforms is None else bodies.waveform_list(waveforms),
    }
    found = yield from _calculate(_path(job, "/filter"), request)
    return Filter(found["weights"], float(found["scnr_db"]))


def waveform(job: JobReference, target: Target, **options: Any) -> Operation[WaveformDesign]:
    """`estimator_core.design_waveform` for a job's result."""
    found = yield from _calculate(_path(job, "/waveform"), {"target": target, **options})
    levels = float(found["scnr_db"]), float(found["previous_scnr_db"])
    return WaveformDesign(found["waveforms"], *levels, int(found["iterations"]))
