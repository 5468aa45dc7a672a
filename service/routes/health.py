"""For load balancers and monitoring."""

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from ..replies import metrics, views
from ..replies.problems import documented
from .parameters import Owner, Service

router = APIRouter(tags=["health"])


@router.get("/healthz")
async def alive() -> views.Readiness:
    """This process answers."""
    return views.Readiness(status="ok")


@router.get("/readyz", responses=documented(503))
def ready(backend: Service) -> views.Readiness:
    """The broker, the storage and a worker all answer."""
    workers = backend.store.live_workers()
    try:
        backend.check_room()
        backend.storage.check()
    except OSError as error:
        raise HTTPException(503, "The storage is full or does not answer.") from error
    if not any(workers.values()):
        raise HTTPException(503, "No worker is running.")
    return views.Readiness(status="ready")


@router.get("/metrics", response_class=PlainTextResponse, responses=documented(401, 403, 503))
def get_metrics(backend: Service, _: Owner) -> Response:
    return Response(
        metrics.exposition(backend.store.statistics()), media_type=CONTENT_TYPE_PLAIN_0_0_4
    )
