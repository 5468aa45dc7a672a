"""The bound, the filter and the next waveform: computed on workers while the request waits."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Request, Response
from redis import RedisError

from cofar_io.errors import InputError
from cofar_io.writers.results import Format, Selection

from ..backend import Backend
from ..intake import staging
from ..intake.schemas import BoundRequest, FilterRequest, WaveformRequest
from ..replies import downloads, openapi
from ..replies.problems import documented
from .parameters import BODY_PROBLEMS, COMMON_PROBLEMS, Owner, OwnJob, Service

router = APIRouter(
    prefix="/v1",
    tags=["calculations"],
    responses={**COMMON_PROBLEMS, **BODY_PROBLEMS, **documented(404, 409, 504)},
    default_response_class=Response,
)

Kind = Annotated[Format, Query(alias="format")]


async def _calculate(
    request: Request,
    backend: Backend,
    owner: str,
    stage: Callable[[staging.Submission], staging.Staged],
    kind: Format,
) -> Response:
    job = await backend.submit(request, owner, stage)
    try:
        job = await backend.wait(request, job, backend.settings.max_wait_s)
        if job.is_open and backend.closing:
            raise HTTPException(503, "The service is stopping. Try again.")
        if job.is_open:
            raise HTTPException(504, "No worker finished this within COFAR_MAX_WAIT_S.")
        if job.error and job.error["code"] == "invalid":
            raise InputError(job.error["message"])
        return await downloads.download(backend, job, Selection(kind))
    finally:
        with suppress(RedisError):  # retention removes it otherwise
            await backend.with_storage(backend.delete, job)


@router.post(
    "/bcrb", responses=downloads.documented("BoundResult"), openapi_extra=openapi.body(BoundRequest)
)
async def bound(request: Request, backend: Service, owner: Owner, kind: Kind = "json") -> Response:
    """The Bayesian Cramér-Rao bound for given waveforms, variances and noise."""
    return await _calculate(request, backend, owner, staging.bound, kind)


@router.post(
    "/jobs/{id}/filter",
    responses=downloads.documented("FilterResult"),
    openapi_extra=openapi.body(FilterRequest),
)
async def receive_filter(
    request: Request, backend: Service, job: OwnJob, kind: Kind = "json"
) -> Response:
    """The MVDR filter for a target in this job's clutter, and its SCNR."""
    downloads.result_name(job)
    return await _calculate(
        request, backend, job.owner, partial(staging.receive_filter, source=job), kind
    )


@router.post(
    "/jobs/{id}/waveform",
    responses=downloads.documented("WaveformResult"),
    openapi_extra=openapi.body(WaveformRequest),
)
async def next_waveform(
    request: Request, backend: Service, job: OwnJob, kind: Kind = "json"
) -> Response:
    """Waveforms of the same energy that maximise that SCNR."""
    downloads.result_name(job)
    return await _calculate(
        request, backend, job.owner, partial(staging.waveform, source=job), kind
    )
