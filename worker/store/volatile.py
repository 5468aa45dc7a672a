"""The arrays of jobs that are not durable: in a Redis server's memory, the oldest dropped first."""

import errno
from contextlib import suppress

from redis import RedisError

from ..settings import Settings
from .connection import connect

# These writes go to no log and no replica, even where the server is the broker itself.
_SCRIPT = """
redis.set_repl(redis.REPL_NONE)
local order, total = 'cofar:volatile-order', 'cofar:volatile-bytes'
local function drop(id, name)
  local key = 'cofar:volatile:' .. id
  for _, field in ipairs(name and { name } or redis.call('HKEYS', key)) do
    redis.call('DECRBY', total, redis.call('HSTRLEN', key, field))
    redis.call('HDEL', key, field)
  end
  if redis.call('EXISTS', key) == 0 then redis.call('ZREM', order, id) end
end
local id, name, size = ARGV[1], ARGV[2] ~= '' and ARGV[2] or nil, ARGV[4]
drop(id, name)
if size then
  while tonumber(redis.call('GET', total) or 0) + size > tonumber(ARGV[3]) do
    local oldest = redis.call('ZRANGE', order, 0, 0)[1]
    if not oldest then redis.call('DEL', total) break end
    drop(oldest)
  end
  local clock = redis.call('TIME')
  if ARGV[5] then redis.call('HSET', 'cofar:volatile:' .. id, name, ARGV[5]) end
  redis.call('INCRBY', total, size)
  redis.call('ZADD', order, clock[1] .. string.format('.%06d', clock[2]), id)
end
"""
_HINTS = "cofar:volatile-hints"
_MOST_HINTS = 1000  # while no worker takes them; a janitor has long since sent older ones


class LostError(FileNotFoundError):
    """They went with a restart, or made room for later ones."""


class Volatile:
    def __init__(self, settings: Settings) -> None:
        self._redis = connect(settings.volatile_url, settings, text=False)
        self._script, self._room = self._redis.register_script(_SCRIPT), settings.max_memory_bytes
        self._in_broker = settings.volatile_url == settings.broker_url

    def put(self, job_id: str, name: str, content: bytes | memoryview) -> None:
        if len(content) > self._room:
            raise MemoryError(f"{len(content):,} bytes are more than COFAR_MAX_MEMORY_BYTES")
        arguments = job_id, name, self._room, len(content)
        if self._in_broker:
            self._script(args=[*arguments, content])
            return
        # This server has no log to keep them from, and a script would copy them twice more.
        together = self._redis.pipeline().eval(_SCRIPT, 0, *arguments)
        together.hset(f"cofar:volatile:{job_id}", name, memoryview(content)).execute()

    def get(self, job_id: str, name: str) -> bytes:
        content: bytes | None = self._redis.hget(f"cofar:volatile:{job_id}", name)
        if content is None:
            raise LostError(errno.ENOENT, "it was not durable, and is no longer in memory")
        return content

    def hint(self, job_id: str, *, first: bool = False) -> None:
        """Tell an idle loop worker of a job."""
        if (self._redis.rpush if first else self._redis.lpush)(_HINTS, job_id) > _MOST_HINTS:
            self._redis.rpop(_HINTS)

    def next_hint(self) -> str | None:
        """None after a second without one."""
        found = self._redis.brpop([_HINTS], 1)
        return str(found[1], "ascii") if found else None

    def holds(self, job_id: str, name: str) -> bool:
        """False too while the server is away, which must not hold up a durable frame."""
        with suppress(RedisError):
            return bool(self._redis.hexists(f"cofar:volatile:{job_id}", name))
        return False

    def remove(self, job_id: str, name: str = "") -> None:
        self._script(args=[job_id, name])
