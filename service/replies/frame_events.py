"""A channel's frames as server-sent events.

Each stream reads the channel's history at its own pace, so nothing is queued for a watcher. One
that stalls costs nothing, and afterwards gets those frames that the history still holds.
"""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Self

from anyio import to_thread
from redis import RedisError

from worker.store.records import scoped_digest

from ..backend import Backend
from . import frame_tables
from .views import FrameEvent, JobView

MEDIA_TYPE = "text/event-stream"
HEADERS = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
_PAUSE_S = 0.1  # frames that end within it are read together
_RECHECK_S = 1.0  # a notification can be lost
_KEEP_ALIVE_S = 15.0  # proxies close a silent connection
_BEFORE_ANY = "start"  # in place of a frame's id
_GAP = (
    'event: gap\ndata: {"detail": "Some frames left the history before they could be sent '
    '(COFAR_CHANNEL_HISTORY)."}\n\n'
)


class Watcher:
    """Its place is fixed before the caller is answered, so no later frame is missed."""

    def __init__(self, backend: Backend, owner: str, name: str, root: str) -> None:
        self._backend, self._channel, self._root = backend, (owner, name), root
        self._place, self._opening = 0.0, ""

    async def starting(self, history: int, last_id: str | None) -> Self:
        await to_thread.run_sync(self._start, history, last_id)
        return self

    def _start(self, history: int, last_id: str | None) -> None:
        kept = self._backend.store.history
        if not last_id:
            frames = kept.after(*self._channel).frames
            passed = frames[: max(len(frames) - history, 0)]
            last_id = passed[-1][0] if passed else kept.last_to_leave(*self._channel)
            # So that a break before the first frame can be resumed too.
            self._opening = f"id: {last_id or _BEFORE_ANY}\n\n"
        self._place = kept.place_of(*self._channel, last_id or _BEFORE_ANY)

    async def news(self, *, with_tracks: bool = True) -> str:
        store, text = self._backend.store, self._opening
        frames, has_gap = await to_thread.run_sync(store.history.after, *self._channel, self._place)
        if frames:
            text += _GAP * has_gap
            for job in await to_thread.run_sync(store.records, [each for each, _ in frames]):
                tracks = await frame_tables.tracks_of(self._backend, job) if with_tracks else None
                more = {"tracks": tracks, "frame_time_s": frame_tables.time_of(job)}
                event: JobView = FrameEvent.of(job, self._root, **more)
                text += f"event: frame\nid: {job.id}\ndata: {event.model_dump_json()}\n\n"
            self._place = frames[-1][1]
        self._opening = ""
        return text

    async def stream(self) -> AsyncIterator[str]:
        backend, spoke_at = self._backend, float("-inf")
        with backend.notifications.watch(scoped_digest(*self._channel), True) as changed:
            while not backend.closing:
                changed.clear()
                text = ""
                with suppress(RedisError, OSError):  # the stream outlives an outage
                    text = await self.news()
                if text or time.monotonic() - spoke_at > _KEEP_ALIVE_S:
                    yield text or ": waiting\n\n"
                    spoke_at = time.monotonic()
                await asyncio.sleep(_PAUSE_S)
                with suppress(TimeoutError):
                    await asyncio.wait_for(changed.wait(), _RECHECK_S)
