"""Arrays in a Redis server's memory, which APIs and workers on any host can reach."""

from contextlib import suppress
from typing import Any

from redis import RedisError

# These writes go to no log and no replica, even where the server is the broker itself.
_SCRIPT = """
redis.set_repl(redis.REPL_NONE)
local order, total = 'cofar:volatile-order', 'cofar:volatile-bytes'
local owners, shares = 'cofar:volatile-owners', 'cofar:volatile-shares'
local function order_of(owner) return owner and order .. ':' .. owner or order end
local function drop(id, name)
  local key, owner = 'cofar:volatile:' .. id, redis.call('HGET', owners, id)
  for _, field in ipairs(name and { name } or redis.call('HKEYS', key)) do
    local size = redis.call('HSTRLEN', key, field)
    redis.call('DECRBY', total, size)
    if owner then redis.call('ZINCRBY', shares, -size, owner) end
    redis.call('HDEL', key, field)
  end
  if redis.call('EXISTS', key) == 0 then
    redis.call('ZREM', order_of(owner), id)
    redis.call('HDEL', owners, id)
  end
end
-- The oldest of the owner who holds most. Those of an earlier release have no owner, and go first.
local function next_to_go()
  local oldest = redis.call('ZRANGE', order, 0, 0)[1]
  for _, owner in ipairs(redis.call('ZREVRANGE', shares, 0, -1)) do
    oldest = oldest or redis.call('ZRANGE', order_of(owner), 0, 0)[1]
  end
  return oldest
end
local id, name, size, owner = ARGV[1], ARGV[2] ~= '' and ARGV[2] or nil, ARGV[4], ARGV[5]
drop(id, name)
if size then
  redis.call('ZINCRBY', shares, size, owner)
  while tonumber(redis.call('GET', total) or 0) + size > tonumber(ARGV[3]) do
    local oldest = next_to_go()
    if not oldest then redis.call('DEL', total) break end
    drop(oldest)
  end
  local clock = redis.call('TIME')
  if ARGV[6] then redis.call('HSET', 'cofar:volatile:' .. id, name, ARGV[6]) end
  redis.call('INCRBY', total, size)
  redis.call('HSET', owners, id, owner)
  redis.call('ZREM', order, id)
  redis.call('ZADD', order_of(owner), clock[1] .. string.format('.%06d', clock[2]), id)
end
"""


class MemoryServer:
    def __init__(self, redis: Any, room: int, *, is_broker: bool) -> None:
        self._redis, self._room, self._is_broker = redis, room, is_broker
        self._script = redis.register_script(_SCRIPT)

    def put(self, job_id: str, name: str, content: bytes, owner: str) -> None:
        arguments = job_id, name, self._room, len(content), owner
        if self._is_broker:
            self._script(args=[*arguments, content])
            return
        # This server has no log to keep them from, and a script would copy them twice more.
        together = self._redis.pipeline().eval(_SCRIPT, 0, *arguments)
        together.hset(f"cofar:volatile:{job_id}", name, memoryview(content)).execute()

    def get(self, job_id: str, name: str) -> bytes | None:
        content: bytes | None = self._redis.hget(f"cofar:volatile:{job_id}", name)
        return content

    def holds(self, job_id: str, name: str) -> bool:
        """False too while the server is away, which must not hold up a durable frame."""
        with suppress(RedisError):
            return bool(self._redis.hexists(f"cofar:volatile:{job_id}", name))
        return False

    def remove(self, job_id: str, name: str) -> None:
        self._script(args=[job_id, name])
