"""A channel's frames as server-sent events.

Each stream reads the channel's history at its own pace, so nothing is queued for a watcher. One
that stalls costs nothing, and afterwards gets those frames that the history still holds.
"""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress

from anyio import to_thread
from redis import RedisError

from worker.store.records import scoped_digest

from ..backend import Backend
from .views import JobView

_PAUSE_S = 0.1  # frames that end within it are read together
_RECHECK_S = 1.0  # a notification can be lost
_KEEP_ALIVE_S = 15.0  # proxies close a silent connection


async def opened(
    backend: Backend, owner: str, name: str, root: str, history: int, last_id: str | None
) -> AsyncIterator[str]:
    """Its start is fixed before the caller is answered, so no later frame is missed."""
    ids = await to_thread.run_sync(backend.store.frame_ids, owner, name)
    old = ids.index(last_id) + 1 if last_id in ids else max(len(ids) - history, 0)
    return _events(backend, owner, name, root, set(ids[:old]))


async def _events(
    backend: Backend, owner: str, name: str, root: str, known: set[str]
) -> AsyncIterator[str]:
    store, spoke_at = backend.store, float("-inf")
    with backend.notifications.watch(scoped_digest(owner, name), every_change=True) as changed:
        while not backend.closing:
            changed.clear()
            text = ""
            with suppress(RedisError):  # the stream outlives an outage
                ids = await to_thread.run_sync(store.frame_ids, owner, name)
                if new := [job_id for job_id in ids if job_id not in known]:
                    for job in await to_thread.run_sync(store.records, new):
                        body = JobView.of(job, root).model_dump_json()
                        text += f"event: frame\nid: {job.id}\ndata: {body}\n\n"
                known = set(ids)
            if text or time.monotonic() - spoke_at > _KEEP_ALIVE_S:
                yield text or ": waiting\n\n"
                spoke_at = time.monotonic()
            await asyncio.sleep(_PAUSE_S)
            with suppress(TimeoutError):
                await asyncio.wait_for(changed.wait(), _RECHECK_S)
