"""Pages for people."""

from functools import partial
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import FileResponse, HTMLResponse

from cofar_io import report
from cofar_io.writers.results import MEDIA_TYPES

from .. import access
from ..replies import downloads, frame_events, frame_tables, picture, spellings
from ..replies.problems import documented
from .parameters import COMMON_PROBLEMS, Credentials, Owner, OwnJob, Root, Service

STATIC = Path(__file__).parents[1] / "static"

router = APIRouter(tags=["pages"])

_DOWNLOADS = {kind: f"result?format={kind}" for kind in MEDIA_TYPES}  # beside the report
_UNFRAMED = "base-uri 'none'; frame-ancestors 'none'"


def _page(name: str) -> Response:
    policy = f"default-src 'self'; img-src 'self' data:; form-action 'none'; {_UNFRAMED}"
    return FileResponse(STATIC / name, headers={"Content-Security-Policy": policy})


@router.get("/", include_in_schema=False)
async def index() -> Response:
    return _page("index.html")


@router.get("/live", include_in_schema=False)
async def live() -> Response:
    return _page("live.html")


# The live page names its channel in the query, since a browser takes ".." out of any path.
@router.get("/live/events", include_in_schema=False)
async def get_news(
    root: Root,
    backend: Service,
    owner: Owner,
    channel: str,
    history: Annotated[int, Query(ge=0, le=1000)],
    after: str | None = None,
) -> Response:
    """The events so far. A browser has six connections for all its tabs, so none is held open."""
    watcher = await frame_events.Watcher(backend, owner, channel, root).starting(history, after)
    news = await watcher.news(with_tracks=False)
    return Response(news, 200, frame_events.HEADERS, frame_events.MEDIA_TYPE)


@router.get("/live/tracks", include_in_schema=False)
async def get_tracks(backend: Service, owner: Owner, channel: str) -> Response:
    return await frame_tables.of_channel(backend, owner, channel, "csv")


@router.get("/v1/jobs/{id}/picture", include_in_schema=False)
async def get_picture(backend: Service, job: OwnJob) -> Response:
    return Response(await downloads.read(backend, job, picture.of), media_type="application/json")


@router.post("/session", include_in_schema=False)
async def sign_in(request: Request, root: Root, _: Owner, credentials: Credentials) -> Response:
    """Trade a key for a cookie, since links and event streams cannot send headers."""
    response = Response(status_code=204)
    if credentials:
        # Anyone may claim this, since it only makes their own cookie stricter.
        scheme = request.headers.get("x-forwarded-proto", request.url.scheme)
        token, secure = access.session_token(credentials.credentials), scheme.startswith("https")
        response.set_cookie(
            access.COOKIE, token, path=root or "/", httponly=True, samesite="strict", secure=secure
        )
    return response


@router.delete("/session", include_in_schema=False)
async def sign_out(root: Root) -> Response:
    response = Response(status_code=204)
    response.delete_cookie(access.COOKIE, path=root or "/")
    return response


@router.get(
    "/v1/jobs/{id}/report",
    response_class=HTMLResponse,
    responses={**COMMON_PROBLEMS, **documented(404, 409, 413)},
)
async def get_report(backend: Service, job: OwnJob) -> Response:
    """A self-contained page of plots."""
    title = job.label or job.channel or f"Job {job.id}"
    async with downloads.reading_a_result() as stack:
        path = await downloads.fetch(backend, job, stack)
        page = await backend.isolation.run(
            partial(report.render_stored, path, title, spellings.PAGE, _DOWNLOADS)
        )
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; {_UNFRAMED}"
    return HTMLResponse(page, headers={"Content-Security-Policy": policy})
