"""Submit, follow, list, cancel and delete jobs."""

from collections.abc import AsyncIterator
from contextlib import aclosing, suppress
from functools import partial
from typing import Annotated

from anyio import to_thread
from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.sse import EventSourceResponse, ServerSentEvent

from cofar_io.request.schema import EstimateRequest
from cofar_io.writers import detections
from worker import logs
from worker.store.records import JobRecord

from ..backend import Backend
from ..intake import demonstration, staging
from ..replies import downloads, openapi, views
from ..replies.problems import Responses, documented
from .parameters import (
    BODY_PROBLEMS,
    COMMON_PROBLEMS,
    IdempotencyKey,
    Owner,
    OwnJob,
    Patience,
    Root,
    Selected,
    SelectedFile,
    Service,
)

router = APIRouter(prefix="/v1", tags=["jobs"], responses=COMMON_PROBLEMS)

_ENDED: Responses = {200: {"model": views.JobView, "description": "It ended within `Prefer: wait`"}}
OPEN: Responses = {
    202: {"model": views.JobView, "description": "It has not ended yet; see `Location`"}
}
_RESULT = downloads.documented("EstimateResult")


def location(job: JobRecord, root: str) -> dict[str, str]:
    return {"Location": f"{root}/v1/jobs/{job.id}"}


async def accepted(backend: Backend, job: JobRecord, root: str, *, waited: bool) -> Response:
    status = 200 if waited and not job.is_open else 202
    return Response(
        views.JobView.of(job, root, obstacle=await backend.obstacle(job)).model_dump_json(),
        status,
        location(job, root),
        "application/json",
    )


async def _after_waiting(
    backend: Backend, request: Request, job: JobRecord, root: str, patience: float | None
) -> Response:
    job = await backend.wait(request, job, patience or 0)
    return await accepted(backend, job, root, waited=patience is not None)


@router.post(
    "/jobs",
    status_code=202,
    response_model=views.JobView,
    responses={**_ENDED, **BODY_PROBLEMS, **documented(404)},
    openapi_extra=openapi.body(EstimateRequest),
)
async def submit_job(
    root: Root,
    request: Request,
    backend: Service,
    owner: Owner,
    patience: Patience,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Queue an estimate, sent as one JSON body or as multipart with a `request` field and files."""
    job = await backend.submit(
        request, owner, staging.estimate, key=idempotency_key, body="json or files"
    )
    return await _after_waiting(backend, request, job, root, patience)


@router.post(
    "/estimate",
    response_class=Response,
    responses={**_RESULT, **OPEN, **BODY_PROBLEMS, **documented(404, 409)},
    openapi_extra=openapi.body(EstimateRequest),
)
async def estimate(
    root: Root,
    request: Request,
    backend: Service,
    owner: Owner,
    patience: Patience,
    selection: Selected,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Queue an estimate and answer with its result, in one round trip. `Location` names the job."""
    job = await backend.submit(
        request, owner, staging.estimate, key=idempotency_key, body="json or files"
    )
    job = await backend.wait(
        request, job, backend.settings.max_wait_s if patience is None else patience
    )
    if job.is_open:
        return await accepted(backend, job, root, waited=True)
    response = await downloads.download(backend, job, selection)
    response.headers.update(location(job, root))
    return response


@router.post(
    "/demo",
    status_code=202,
    response_model=views.JobView,
    responses={**_ENDED, **documented(404, 429, 507)},
)
async def submit_demo(
    root: Root, request: Request, backend: Service, owner: Owner, patience: Patience
) -> Response:
    """Queue a search for targets in simulated airborne clutter."""
    job = await backend.submit(request, owner, staging.demo, body="none")
    return await _after_waiting(backend, request, job, root, patience)


@router.post(
    "/demo/flight",
    status_code=202,
    response_model=views.JobView,
    responses={**_ENDED, **documented(404, 409, 429, 507)},
)
async def submit_demo_frame(
    root: Root,
    request: Request,
    backend: Service,
    owner: Owner,
    patience: Patience,
    channel: Annotated[str, Query(min_length=1, max_length=200)],
    frame: Annotated[int, Query(ge=0, lt=demonstration.MOST_FRAMES)],
    fixed_chirp: Annotated[bool, Query(description="Keep the chirp, for comparison")] = False,
) -> Response:
    """Queue one frame of a simulated flight, sent with the waveforms that the last one designed."""
    head = await to_thread.run_sync(backend.store.channel_head, owner, channel) if frame else None
    sent = await downloads.read(backend, head, lambda s: s.get("next_waveforms")) if head else None
    stage = partial(
        staging.demo_frame, channel=channel, frame=frame, waveforms=sent, fixed_chirp=fixed_chirp
    )
    job = await backend.submit(request, owner, stage, body="none")
    return await _after_waiting(backend, request, job, root, patience)


@router.get("/jobs")
async def list_jobs(
    root: Root,
    backend: Service,
    owner: Owner,
    limit: Annotated[int, Query(ge=1, le=500)] = 50,
    cursor: Annotated[int | None, Query(ge=0, le=1 << 53, description="From `next`")] = None,
    fold: Annotated[bool, Query(description="Of each channel, only its newest frame")] = False,
) -> views.JobPage:
    """The caller's jobs, newest first."""
    jobs = await to_thread.run_sync(backend.store.page, owner, limit + 1, cursor, fold)
    query = f"limit={limit}{'&fold=true' * fold}"
    following = (
        f"{root}/v1/jobs?{query}&cursor={jobs[limit - 1].sequence}" if jobs[limit:] else None
    )
    queued = {job.lane: job for job in jobs if job.status == "queued"}
    obstacles = {lane: await backend.obstacle(job) for lane, job in queued.items()}
    listed = [
        views.JobView.of(
            job, root, obstacle=obstacles[job.lane] if job.status == "queued" else None
        )
        for job in jobs[:limit]
    ]
    return views.JobPage(jobs=listed, next=following)


@router.get("/jobs/{id}", responses=documented(404))
async def get_job(
    root: Root, request: Request, backend: Service, job: OwnJob, patience: Patience
) -> views.JobView:
    job = await backend.wait(request, job, patience or 0)
    return views.JobView.of(job, root, obstacle=await backend.obstacle(job))


@router.get(
    "/jobs/{id}/result",
    response_class=Response,
    responses={**_RESULT, **documented(404, 409, 413, 507)},
)
async def get_result(backend: Service, job: OwnJob, selection: Selected) -> Response:
    return await downloads.download(backend, job, selection)


@router.get(
    "/jobs/{id}/download",
    response_class=Response,
    responses={**downloads.BINARY, **documented(404, 409, 413, 507)},
)
async def download_result(backend: Service, job: OwnJob, selection: SelectedFile) -> Response:
    """The result as plain bytes. A generated client would read any answer of /result as JSON."""
    response = await downloads.download(backend, job, selection)
    response.headers["Content-Type"] = downloads.BYTES
    return response


@router.get(
    "/jobs/{id}/detections",
    response_class=Response,
    responses={**openapi.table("Detections"), **documented(404, 409)},
)
async def get_detections(
    backend: Service,
    job: OwnJob,
    kind: Annotated[detections.Format, Query(alias="format", description="Of the table")] = "json",
) -> Response:
    """The moving targets of a job that was given `false_alarm_rate`, strongest first."""
    return await downloads.detections_of(backend, job, kind)


@router.get("/jobs/{id}/events", response_class=EventSourceResponse, responses=documented(404))
async def get_events(root: Root, backend: Service, job: OwnJob) -> AsyncIterator[ServerSentEvent]:
    """Server-sent events that each hold the job: `progress` at each change, then one `end`."""
    sent = None
    with suppress(HTTPException):  # a deleted job just ends the stream
        async with aclosing(backend.follow(job, float("inf"))) as states:
            async for state in states:
                if state != sent:
                    name = "progress" if state.is_open else "end"
                    yield ServerSentEvent(event=name, data=views.JobView.of(state, root))
                sent = state


@router.post("/jobs/{id}/cancel", responses=documented(404))
async def cancel_job(
    root: Root,
    backend: Service,
    job: OwnJob,
    keep_estimate: Annotated[
        bool, Query(description="A running job succeeds with its estimate so far")
    ] = False,
) -> views.JobView:
    """Stop a job. One that has ended stays as it is."""
    await to_thread.run_sync(partial(backend.store.cancel, job.id, keep_estimate=keep_estimate))
    logs.event("cancellation requested", job_id=job.id)
    return views.JobView.of(await backend.find(job.id, job.owner), root)


@router.delete(
    "/jobs/{id}",
    status_code=204,
    responses={
        202: {"description": "The job is gone, but the storage has yet to remove its data"},
        **documented(404),
    },
)
async def delete_job(backend: Service, job: OwnJob) -> Response:
    """Stop a job and remove it with its data."""
    removed = await backend.with_storage(backend.delete, job)
    logs.event("job deleted", job_id=job.id)
    return Response(status_code=204 if removed else 202)
