"""Each call to the service, written once for both clients.

An operation is a generator that yields the requests it needs and is sent their responses.
"""

import time
import uuid
import warnings
from collections.abc import Generator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, TypeVar
from urllib.parse import quote

import httpx
import numpy as np

from cofar_io.readers.stored import opened
from cofar_io.request.arguments import waveform_list
from estimator_core import Detection, Filter, Iteration, Target, Track, WaveformDesign, from_arrays
from estimator_core.fields import table_rows
from estimator_core.inference.budget import Callback, check_callback, is_true

from . import bodies
from .answers import Job, NoWorkerWarning, RemoteResult, Turn

_WAIT_S = 5  # for one answer, after which it shows if no worker is there
_TURN_FIELDS = (
    "detections",
    "tracks",
    "filter_weights",
    "filter_scnr_db",
    "next_waveforms",
    "next_scnr_db",
    "warnings",
)
_TURN_QUERY = f"?format=npz&fields={','.join(_TURN_FIELDS)}"
_PROGRESS_INTERVAL_S = 0.2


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


def _channel_path(name: str, tail: str = "") -> str:
    return f"/v1/channels/{_segment(name)}{tail}"


def _job_id_in(response: httpx.Response) -> str:
    return response.headers["Location"].rpartition("/")[2]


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
    with opened(response.content) as stored:
        return RemoteResult(**vars(from_arrays(stored)), job_id=job_id)


def submit(received: Any, waveforms: Any, options: dict[str, Any]) -> Operation[Job]:
    response = yield from _post_job("/v1/jobs", received, waveforms, options, None)
    return Job.from_json(response.json())


def estimate(
    received: Any, waveforms: Any, options: dict[str, Any], callback: Callback | None
) -> Operation[RemoteResult]:
    check_callback(callback)
    patience = 0 if callback else _WAIT_S
    response = yield from _post_job(
        "/v1/estimate?format=compact", received, waveforms, options, patience
    )
    job_id = _job_id_in(response)
    if callback or response.status_code == 202:
        return (yield from result((yield from wait(job_id, callback=callback))))
    return _result_in(response, job_id)


def turn(
    received: Any, waveforms: Any, options: dict[str, Any], *, estimate: bool
) -> Operation[Turn]:
    query = "?format=compact" if estimate else _TURN_QUERY
    options = options if estimate else {"range_doppler_maps": False} | options
    response = yield from _post_job(f"/v1/estimate{query}", received, waveforms, options, _WAIT_S)
    job_id = _job_id_in(response)
    if response.status_code == 202:
        response = yield Call("GET", _path((yield from wait(job_id)), f"/result{query}"))
    return _turn_in(response, job_id, estimate=estimate)


def turn_of(job: JobReference) -> Operation[Turn]:
    """Of a job that succeeded, without its estimate."""
    response = yield Call("GET", _path(job, f"/result{_TURN_QUERY}"))
    return _turn_in(response, _path(job).rpartition("/")[2], estimate=False)


def _turn_in(response: httpx.Response, job_id: str, *, estimate: bool) -> Turn:
    with opened(response.content) as stored:
        found = dict(stored)
    rows, tracks = (
        table_rows(name, found[name]) if name in found else None
        for name in ("detections", "tracks")
    )
    pairs = zip(found.get("filter_weights", ()), found.get("filter_scnr_db", ()), strict=True)
    return Turn(
        job_id,
        RemoteResult(**vars(from_arrays(found)), job_id=job_id) if estimate else None,
        None if rows is None else tuple(Detection(**row) for row in rows),
        tuple(Filter(weights, float(level)) for weights, level in pairs),
        found.get("next_waveforms"),
        tuple(map(float, found.get("next_scnr_db", ()))),
        tuple(found["warnings"].tolist()),
        tuple(Track(**row) for row in tracks or ()),
    )


def job(job: JobReference, wait_s: float = 0) -> Operation[Job]:
    response = yield Call("GET", _path(job), {"headers": {"Prefer": f"wait={wait_s:.3f}"}})
    return Job.from_json(response.json())


_get_job = job


def wait(
    job: JobReference, timeout_s: float | None = None, callback: Callback | None = None
) -> Operation[Job]:
    give_up = time.monotonic() + (float("inf") if timeout_s is None else timeout_s)
    step, seen = _PROGRESS_INTERVAL_S if callback else _WAIT_S, None
    told = None
    while True:
        state = yield from _get_job(job, max(min(step, give_up - time.monotonic()), 0))
        if state.obstacle and state.obstacle != told:
            warnings.warn(told := state.obstacle, NoWorkerWarning, stacklevel=4)
        if callback and state.progress and state.progress != seen:
            seen = state.progress
            answer = callback(Iteration(**{name: seen[name] for name in Iteration.__annotations__}))
            if is_true(answer):
                yield from cancel(job, keep_estimate=True)
        if not state.is_open:
            return state
        if time.monotonic() >= give_up:
            raise TimeoutError(f"Job {state.id} is still {state.status} after {timeout_s} s")


def result(job: JobReference) -> Operation[RemoteResult]:
    response = yield Call("GET", _path(job, "/result?format=compact"))
    return _result_in(response, _path(job).rpartition("/")[2])


def report(job: JobReference) -> Operation[str]:
    return (yield Call("GET", _path(job, "/report"))).text


def cancel(job: JobReference, *, keep_estimate: bool = False) -> Operation[Job]:
    response = yield Call(
        "POST", _path(job, "/cancel"), {"params": {"keep_estimate": keep_estimate}}
    )
    return Job.from_json(response.json())


def delete(job: JobReference) -> Operation[None]:
    yield Call("DELETE", _path(job), may_be_missing=True)


def jobs(limit: int = 50) -> Operation[list[Job]]:
    found, path = list[Job](), f"/v1/jobs?limit={min(limit, 500)}"
    while path and len(found) < limit:
        page = (yield Call("GET", path)).json()
        found += [Job.from_json(entry) for entry in page["jobs"]]
        path = page["next"] and f"/v1/jobs?{page['next'].partition('?')[2]}"  # less any prefix
    return found[:limit]


def demo() -> Operation[Job]:
    return (yield from wait((yield Call("POST", "/v1/demo")).json()["id"]))


def demo_frame(channel: str, frame: int, *, fixed_chirp: bool = False) -> Operation[Job]:
    query = {"params": {"channel": channel, "frame": frame, "fixed_chirp": fixed_chirp}}
    return (yield from wait((yield Call("POST", "/v1/demo/flight", query)).json()["id"]))


def channels() -> Operation[dict[str, Job]]:
    listed = (yield Call("GET", "/v1/channels")).json()["channels"]
    return {entry["name"]: Job.from_json(entry["job"]) for entry in listed}


def channel(name: str) -> Operation[Job | None]:
    response = yield Call("GET", _channel_path(name), may_be_missing=True)
    return Job.from_json(response.json()) if response.is_success else None


def forget_channel(name: str, *, settings: bool = False) -> Operation[None]:
    query = "?settings=true" * settings
    yield Call("DELETE", _channel_path(name, query), may_be_missing=True)


def set_channel(name: str, waveforms: Any, options: dict[str, Any]) -> Operation[int | None]:
    with ExitStack() as files:
        parts = bodies.job_parts(None, waveforms, options, files)
        response = yield Call("PUT", _channel_path(name), {"files": parts})
    size: int | None = response.json()["frame_bytes"]
    return size


def _frame_call(name: str, samples: Any, wait_s: float, **query: float | str | None) -> Call:
    headers = {"Idempotency-Key": uuid.uuid4().hex, "Prefer": f"wait={wait_s}"}
    arguments = {
        "content": samples.tobytes() if isinstance(samples, np.ndarray) else bytes(samples),
        "headers": headers | {"Content-Type": "application/octet-stream"},
        "params": {key: value for key, value in query.items() if value is not None},
    }
    return Call("POST", _channel_path(name, "/frames"), arguments)


def queue_frame(name: str, samples: Any, frame_time_s: float | None) -> Operation[str]:
    """Its job's id, at once. No design is taken up."""
    response = yield _frame_call(name, samples, 0, frame_time_s=frame_time_s, sent_with="settings")
    return _job_id_in(response)


def send_frame(name: str, samples: Any, **query: float | str | None) -> Operation[Turn]:
    """A slow frame is asked for again under its key, since only a reply hands a design over."""
    response = yield (call := _frame_call(name, samples, _WAIT_S, **query))
    while response.status_code == 202:
        yield from wait(response.json()["id"])
        response = yield call
    reply = response.json()
    found, designed = reply["detections"], reply["next_waveforms"]
    return Turn(
        reply["job_id"],
        None,
        None if found is None else tuple(Detection(**row) for row in found),
        (),
        designed and np.array(designed["real"]) + 1j * np.array(designed["imag"]),
        tuple(reply["next_scnr_db"] or ()),
        tuple(reply["warnings"]),
        tuple(Track(**row) for row in reply["tracks"] or ()),
    )


def _calculate(path: str, request: dict[str, Any]) -> Operation[dict[str, Any]]:
    arguments = {
        "content": bodies.to_json(request),
        "headers": {"Content-Type": "application/json"},
    }
    response = yield Call("POST", f"{path}?format=npz", arguments)
    with opened(response.content) as stored:
        return dict(stored)


def bcrb(
    waveforms: Any, prior_variance: Any, noise_variance: Any, pulses: int, options: dict[str, Any]
) -> Operation[float]:
    request = {"waveforms": waveform_list(waveforms), "pulses": pulses, **options}
    request |= {"prior_variance": prior_variance, "noise_variance": noise_variance}
    return float((yield from _calculate("/v1/bcrb", request))["bcrb"])


def receive_filter(job: JobReference, target: Target, waveforms: Any = None) -> Operation[Filter]:
    request = {
        "target": target,
        "waveforms": None if waveforms is None else waveform_list(waveforms),
    }
    found = yield from _calculate(_path(job, "/filter"), request)
    return Filter(found["weights"], float(found["scnr_db"]))


def waveform(
    job: JobReference, target: Target | Sequence[Target], options: dict[str, Any]
) -> Operation[WaveformDesign]:
    named = {"target" if isinstance(target, Target) else "targets": target}
    found = yield from _calculate(_path(job, "/waveform"), named | options)
    return WaveformDesign(
        found["waveforms"],
        float(found["scnr_db"]),
        float(found["previous_scnr_db"]),
        int(found["iterations"]),
        target_scnr_db=tuple(map(float, found.get("target_scnr_db", ()))),
        bcrb_change_db=float(found["bcrb_change_db"]) if "bcrb_change_db" in found else None,
        warnings=tuple(map(str, found.get("warnings", ()))),
    )
