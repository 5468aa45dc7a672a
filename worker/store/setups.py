"""The settings that a channel's bare frames share, and the waveforms designed under them."""

import json
import secrets
from dataclasses import dataclass, field
from typing import Any

from .records import scoped_digest

SETUP_VERSION = 1
MOST_OWNER_BYTES, MOST_OWNER_CHANNELS = 1 << 26, 1000  # the broker holds them in memory
_DESIGNS_KEPT = 16  # a radar that lags by more frames has no use for a design

_PUT = """
local total, others = #ARGV[2], 0
for _, name in ipairs(redis.call('HKEYS', KEYS[1])) do
  if name ~= ARGV[1] then
    total, others = total + redis.call('HSTRLEN', KEYS[1], name), others + 1
  end
end
if total > tonumber(ARGV[3]) or others >= tonumber(ARGV[4]) then return 0 end
redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
redis.call('DEL', KEYS[2])
return 1
"""


@dataclass(frozen=True)
class Setup:
    request: dict[str, Any]  # as its JSON held it
    files: dict[str, list[list[str]]]  # by field, each as its name and its bytes in base 64
    frame_bytes: int | None  # if the layout fixes them
    revision: str = field(default_factory=lambda: secrets.token_hex(8))


@dataclass(frozen=True)
class Design:
    """Waveforms that the reply to a frame has handed to the radar."""

    job_id: str
    revision: str  # of the setup
    real: list[list[float]]
    imag: list[list[float]]


def _stored(value: Setup | Design) -> str:
    return json.dumps({"version": SETUP_VERSION, **vars(value)})


def _fields(stored: str) -> dict[str, Any]:
    values: dict[str, Any] = json.loads(stored)
    if (version := values.pop("version")) > SETUP_VERSION:
        raise RuntimeError(
            f"A channel's settings have version {version}, and this release reads up to "
            f"{SETUP_VERSION}. Upgrade every API."
        )
    return values


class Setups:
    def __init__(self, redis: Any) -> None:
        self._redis, self._put = redis, redis.register_script(_PUT)

    @staticmethod
    def _keys(owner: str, name: str) -> tuple[str, str]:
        return f"cofar:setups:{owner}", f"cofar:designs:{scoped_digest(owner, name)}"

    def put(self, owner: str, name: str, setup: Setup) -> bool:
        """False if the owner has no room for it."""
        limits = MOST_OWNER_BYTES, MOST_OWNER_CHANNELS
        return bool(self._put(keys=self._keys(owner, name), args=[name, _stored(setup), *limits]))

    def get(self, owner: str, name: str, design: str | None) -> tuple[Setup | None, Design | None]:
        """With the design of the job that is named, or else with the latest."""
        (setups, designs), both = self._keys(owner, name), self._redis.pipeline()
        both.hget(setups, name).zrevrange(designs, 0, -1 if design else 0)
        stored, handed = both.execute()
        if stored is None:
            return None, None
        setup, each = Setup(**_fields(stored)), (Design(**_fields(row)) for row in handed)
        found = (d for d in each if d.revision == setup.revision and design in (None, d.job_id))
        return setup, next(found, None)

    def hand_over(self, owner: str, name: str, sequence: int, design: Design) -> None:
        designs, both = self._keys(owner, name)[1], self._redis.pipeline()
        both.zadd(designs, {_stored(design): sequence})
        both.zremrangebyrank(designs, 0, -_DESIGNS_KEPT - 1).execute()

    def names(self, owner: str) -> list[str]:
        return sorted(self._redis.hkeys(self._keys(owner, "")[0]))

    def remove(self, owner: str, name: str) -> bool:
        setups, designs = self._keys(owner, name)
        return bool(self._redis.pipeline().hdel(setups, name).delete(designs).execute()[0])
