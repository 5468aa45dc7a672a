"""A channel is the latest estimate under a name."""

from typing import Annotated

from anyio import to_thread
from fastapi import APIRouter, Header, HTTPException, Query, Request, Response
from fastapi.responses import StreamingResponse

from ..replies import frame_events, views
from ..replies.problems import documented
from .parameters import COMMON_PROBLEMS, Owner, Root, Service

router = APIRouter(
    prefix="/v1/channels", tags=["channels"], responses={**COMMON_PROBLEMS, **documented(404)}
)

_MISSING = "There is no channel of that name with an estimate."
_STREAM = "text/event-stream"


@router.get("")
async def list_channels(root: Root, backend: Service, owner: Owner) -> views.ChannelList:
    heads = await to_thread.run_sync(backend.store.channel_heads, owner)
    return views.ChannelList(channels=[views.Channel.of(head, root) for head in heads])


@router.get(
    "/{name:path}/events",
    response_class=Response,
    responses={200: {"description": "The stream", "content": {_STREAM: {}}}},
)
async def get_channel_events(
    root: Root,
    request: Request,
    backend: Service,
    owner: Owner,
    name: str,
    history: Annotated[int, Query(ge=0, le=1000, description="Earlier frames to begin with")] = 0,
    last_event_id: Annotated[str | None, Header(description="To go on after a break")] = None,
) -> Response:
    """A server-sent event `frame` with each job as it ends. The channel need not exist yet."""
    if _STREAM not in request.headers.get("accept", ""):  # a channel's own name may end like this
        whole = await to_thread.run_sync(backend.store.channel_head, owner, f"{name}/events")
        if whole:
            body = views.JobView.of(whole, root).model_dump_json()
            return Response(body, media_type="application/json")
        if request.scope["raw_path"].lower().endswith(b"%2fevents"):
            raise HTTPException(404, _MISSING)
    stream = await frame_events.opened(backend, owner, name, root, history, last_event_id)
    headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
    return StreamingResponse(stream, headers=headers, media_type=_STREAM)


@router.get("/{name:path}")
async def get_channel(root: Root, backend: Service, owner: Owner, name: str) -> views.JobView:
    """The job that the channel's next frame will start from."""
    job = await to_thread.run_sync(backend.store.channel_head, owner, name)
    if job is None:
        raise HTTPException(404, _MISSING)
    return views.JobView.of(job, root)


@router.delete("/{name:path}", status_code=204)
async def forget_channel(root: Root, backend: Service, owner: Owner, name: str) -> None:
    """Make the next frame start cold. The channel's jobs stay."""
    if not await to_thread.run_sync(backend.store.forget_channel, owner, name):
        raise HTTPException(404, _MISSING)
