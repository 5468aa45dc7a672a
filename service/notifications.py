"""Wakes requests that wait on a job, through one subscription shared by them all."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from redis import RedisError
from redis.asyncio import Redis

from worker.settings import Settings
from worker.store.connection import options_of
from worker.store.job_store import EVENT_PREFIX

_RECONNECT_S = 0.25


class Notifications:
    """A notification can be lost, so waiters also look at the record now and then."""

    def __init__(self, settings: Settings) -> None:
        options = options_of(settings.broker_url, settings)
        self._url, self._tls = (
            settings.broker_url,
            {k: v for k, v in options.items() if k.startswith("ssl_")},
        )
        self._waiters: defaultdict[str, dict[asyncio.Event, bool]] = defaultdict(dict)

    @contextmanager
    def watch(self, job_id: str, every_change: bool) -> Iterator[asyncio.Event]:
        changed = asyncio.Event()
        self._waiters[job_id][changed] = every_change
        try:
            yield changed
        finally:
            del self._waiters[job_id][changed]
            if not self._waiters[job_id]:
                del self._waiters[job_id]

    async def listen(self) -> None:
        while True:
            with suppress(RedisError, OSError):
                await self._relay()
            await asyncio.sleep(_RECONNECT_S)

    async def _relay(self) -> None:
        client = Redis.from_url(
            self._url, decode_responses=True, health_check_interval=15, **self._tls
        )
        async with client, client.pubsub(ignore_subscribe_messages=True) as subscription:
            await subscription.psubscribe(EVENT_PREFIX + "*")
            while True:
                if message := await subscription.get_message(timeout=3):
                    waiters = self._waiters.get(message["channel"].removeprefix(EVENT_PREFIX), {})
                    for changed, every_change in waiters.items():
                        if every_change or message["data"] != "open":
                            changed.set()
