"""For load balancers and monitoring."""

import logging

from anyio import to_thread
from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from worker import logs

from ..replies import metrics, views
from ..replies.problems import documented
from .parameters import Owner, Service

router = APIRouter(tags=["health"])


@router.get("/healthz")
async def alive() -> views.Readiness:
    """This process answers."""
    return views.Readiness(status="ok")


@router.get("/readyz", responses=documented(503))
async def ready(backend: Service) -> views.Readiness:
    """The broker, the memory server and the storage answer, and a worker takes messages."""
    await to_thread.run_sync(backend.store.check)
    await to_thread.run_sync(backend.store.volatile.check)
    workers = await to_thread.run_sync(backend.store.live_workers)
    try:
        await backend.check_storage()
    except OSError as error:
        logs.event("the storage is not ready", logging.WARNING, error=logs.cause(error))
        raise HTTPException(503, "The storage is full or does not answer.") from error
    if not any(workers.values()):
        raise HTTPException(503, "No worker is taking jobs.")
    return views.Readiness(status="ready")


@router.get("/metrics", response_class=PlainTextResponse, responses=documented(401, 403, 503))
def get_metrics(backend: Service, _: Owner) -> Response:
    return Response(
        metrics.exposition(backend.store.statistics()), media_type=CONTENT_TYPE_PLAIN_0_0_4
    )
