"""Jobs that are not durable: their arrays, of which the oldest make room, and their hints."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from redis import RedisError

from ..settings import Settings
from .connection import connect
from .memory_folder import MemoryFolder
from .memory_server import MemoryServer

_HINTS = "cofar:volatile-hints"
_MOST_HINTS = 1000  # while no worker takes them; a janitor has long since sent older ones


class LostError(FileNotFoundError):
    """They went with a restart, or made room for later ones."""


class MemoryServerError(RedisError):
    """The server that COFAR_MEMORY_URL names has failed, and not the broker. See its cause."""


class Volatile:
    def __init__(self, settings: Settings) -> None:
        is_broker = self._is_broker = settings.volatile_url == settings.broker_url
        variable = "COFAR_REDIS_URL" if is_broker else "COFAR_MEMORY_URL"
        self._redis = connect(settings.volatile_url, settings, text=False, variable=variable)
        self._room = settings.max_memory_bytes
        self._arrays = (
            MemoryFolder(settings.memory_dir, self._room)
            if settings.memory_dir
            else MemoryServer(self._redis, self._room, is_broker=is_broker)
        )

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except RedisError as error:
            if self._is_broker:
                raise
            raise MemoryServerError(f"the memory server: {error}") from error

    def check(self) -> None:
        with self._named():
            self._redis.ping()

    def put(self, job_id: str, name: str, content: bytes, owner: str) -> None:
        """Room is made at the cost of whichever owner holds most."""
        if len(content) > self._room:
            raise MemoryError(f"{len(content):,} bytes are more than COFAR_MAX_MEMORY_BYTES")
        with self._named():
            self._arrays.put(job_id, name, content, owner)

    def get(self, job_id: str, name: str) -> bytes:
        with self._named():
            content = self._arrays.get(job_id, name)
        if content is None:
            raise LostError(errno.ENOENT, "it was not durable, and is no longer in memory")
        return content

    def holds(self, job_id: str, name: str) -> bool:
        return self._arrays.holds(job_id, name)

    def remove(self, job_id: str, name: str = "") -> None:
        with self._named():
            self._arrays.remove(job_id, name)

    def hint(self, job_id: str, *, first: bool = False) -> None:
        """Tell an idle loop worker of a job."""
        with self._named():
            if (self._redis.rpush if first else self._redis.lpush)(_HINTS, job_id) > _MOST_HINTS:
                self._redis.rpop(_HINTS)

    def next_hint(self) -> str | None:
        """None after a second without one."""
        found = self._redis.brpop([_HINTS], 1)
        return str(found[1], "ascii") if found else None
