"""A channel is a series of frames under one name, each of which starts from the last."""

from functools import partial
from typing import Annotated

import orjson
from anyio import to_thread
from fastapi import APIRouter, Header, HTTPException, Query, Request, Response
from fastapi.responses import StreamingResponse

from cofar_io.errors import InputError
from cofar_io.writers.detections import Format
from worker.store.setups import MOST_OWNER_BYTES, MOST_OWNER_CHANNELS, Design

from ..backend import Backend
from ..intake import frames
from ..replies import downloads, frame_events, frame_tables, openapi, views
from ..replies.problems import documented
from .jobs import OPEN, accepted, location
from .parameters import (
    BODY_PROBLEMS,
    COMMON_PROBLEMS,
    IdempotencyKey,
    Owner,
    Patience,
    Root,
    Service,
)

router = APIRouter(
    prefix="/v1/channels", tags=["channels"], responses={**COMMON_PROBLEMS, **documented(404)}
)

_MISSING = "There is no channel of that name with an estimate."
_OF_THE_SETTINGS = "settings"
_SENT_WITH = (
    f"The job whose next waveforms this frame was sent with, or `{_OF_THE_SETTINGS}`. By default "
    "they are the latest that a reply has held."
)


async def _named_like_a_route(
    request: Request, backend: Backend, owner: str, whole: str, root: str
) -> Response | None:
    """A channel's own name may end as a route does."""
    if job := await to_thread.run_sync(backend.store.channel_head, owner, whole):
        return Response(
            views.JobView.of(job, root).model_dump_json(), media_type="application/json"
        )
    if request.scope["raw_path"].lower().endswith(b"%2f" + whole.rpartition("/")[2].encode()):
        raise HTTPException(404, _MISSING)
    return None


@router.get("")
async def list_channels(root: Root, backend: Service, owner: Owner) -> views.ChannelList:
    heads = await to_thread.run_sync(backend.store.channel_heads, owner)
    return views.ChannelList(
        channels=[views.Channel.of(head, root) for head in heads],
        with_settings=await to_thread.run_sync(backend.store.setups.names, owner),
    )


@router.get("/{name:path}/events", response_class=Response, responses=openapi.FRAME_EVENTS)
async def get_channel_events(
    root: Root,
    request: Request,
    backend: Service,
    owner: Owner,
    name: str,
    history: Annotated[int, Query(ge=0, le=1000, description="Earlier frames to begin with")] = 0,
    last_event_id: Annotated[str | None, Header(description="To go on after a break")] = None,
) -> Response:
    """A server-sent event `frame` with each job as it ends, and an event `gap` where some can no
    longer be sent. The channel need not exist yet."""
    if frame_events.MEDIA_TYPE not in request.headers.get("accept", "") and (
        whole := await _named_like_a_route(request, backend, owner, f"{name}/events", root)
    ):
        return whole
    watcher = await frame_events.Watcher(backend, owner, name, root).starting(
        history, last_event_id
    )
    return StreamingResponse(watcher.stream(), 200, frame_events.HEADERS, frame_events.MEDIA_TYPE)


@router.get("/{name:path}/tracks", response_class=Response, responses=openapi.table("TrackTable"))
async def get_channel_tracks(
    root: Root,
    request: Request,
    backend: Service,
    owner: Owner,
    name: str,
    kind: Annotated[Format, Query(alias="format", description="Of the table")] = "json",
) -> Response:
    """A row for each track in each frame of the channel's history. The header Cofar-Frames-Missing
    counts the frames whose tracks are no longer in memory."""
    if "format" not in request.query_params and (
        whole := await _named_like_a_route(request, backend, owner, f"{name}/tracks", root)
    ):
        return whole
    return await frame_tables.of_channel(backend, owner, name, kind)


@router.post(
    "/{name:path}/frames",
    response_class=Response,
    responses={**openapi.FRAME_REPLY, **OPEN, **BODY_PROBLEMS, **documented(409)},
    openapi_extra=openapi.BARE_BODY,
)
async def send_frame(
    root: Root,
    request: Request,
    backend: Service,
    owner: Owner,
    patience: Patience,
    name: str,
    frame_time_s: Annotated[float | None, Query(description="When its first pulse left")] = None,
    sent_with: Annotated[str | None, Query(description=_SENT_WITH)] = None,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Queue one frame of bare samples under the channel's settings, and answer with its targets
    and any next waveforms. `Location` names the job."""
    setups, key = backend.store.setups, idempotency_key
    async with backend.received(request, "samples", keyed=key is not None) as submission:
        setup, design = await to_thread.run_sync(setups.get, owner, name, sent_with)
        if setup is None:
            raise HTTPException(404, "The channel has no settings. PUT them at its own path first.")
        if sent_with not in (None, _OF_THE_SETTINGS) and design is None:
            raise InputError(
                "sent_with: expected the job_id of a recent reply that held next waveforms, or "
                + _OF_THE_SETTINGS
            )
        if setup.files:
            submission = await to_thread.run_sync(frames.with_files, submission, setup, design)
        stage = partial(frames.frame, name=name, setup=setup, design=design, time_s=frame_time_s)
        job = await backend.queue(submission, owner, stage, key)
    job = await backend.wait(
        request, job, backend.settings.max_wait_s if patience is None else patience
    )
    if job.is_open:
        return await accepted(backend, job, root, waited=True)
    reply = await downloads.read(backend, job, partial(frame_tables.reply, job))
    if reply["next_waveforms"] and not await request.is_disconnected():
        handed = Design(job.id, setup.revision, **reply["next_waveforms"])
        await to_thread.run_sync(setups.hand_over, owner, name, job.sequence, handed)
    return Response(orjson.dumps(reply), headers=location(job, root), media_type="application/json")


@router.put("/{name:path}", responses=BODY_PROBLEMS, openapi_extra=openapi.settings_body())
async def set_channel(
    root: Root, request: Request, backend: Service, owner: Owner, name: str
) -> views.ChannelSettings:
    """Store the waveforms, layout and options that the channel's bare frames share. They take the
    place of any earlier ones, and the channel stays warm. Multipart with files serves too."""
    async with backend.received(request, "json or files") as submission:
        setup = await backend.isolation.run(partial(frames.setup, submission, name))
    if not await to_thread.run_sync(backend.store.setups.put, owner, name, setup):
        raise HTTPException(
            507,
            f"You may keep settings for {MOST_OWNER_CHANNELS:,} channels, in {MOST_OWNER_BYTES:,} "
            "bytes. Delete some.",
        )
    links = views.channel_links(name, root)
    return views.ChannelSettings(name=name, frame_bytes=setup.frame_bytes, links=links)


@router.get("/{name:path}")
async def get_channel(root: Root, backend: Service, owner: Owner, name: str) -> views.JobView:
    """The job that the channel's next frame will start from."""
    job = await to_thread.run_sync(backend.store.channel_head, owner, name)
    if job is None:
        raise HTTPException(404, _MISSING)
    return views.JobView.of(job, root)


@router.delete("/{name:path}", status_code=204)
async def forget_channel(
    root: Root,
    backend: Service,
    owner: Owner,
    name: str,
    settings: Annotated[bool, Query(description="Remove its settings too")] = False,
) -> None:
    """Make the next frame start cold. The channel's jobs stay."""
    removed = settings and await to_thread.run_sync(backend.store.setups.remove, owner, name)
    if not (await to_thread.run_sync(backend.store.forget_channel, owner, name) or removed):
        raise HTTPException(404, _MISSING)
