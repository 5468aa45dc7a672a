"""A channel's latest frames, each at a place that rises in the order in which they ended."""

import re
from typing import Any, NamedTuple

from .records import scoped_digest

_JOB_ID = re.compile("[0-9a-f]{32}")


class Ended(NamedTuple):
    frames: list[tuple[str, float]]  # ids and places, oldest first
    has_gap: bool  # whether some before these have left the history


class History:
    def __init__(self, redis: Any) -> None:
        self._redis = redis

    def after(self, owner: str, name: str, place: float = 0) -> Ended:
        channel, both = scoped_digest(owner, name), self._redis.pipeline()
        both.zrangebyscore(f"cofar:frames:{channel}", f"({place}", "+inf", withscores=True)
        both.hget(f"cofar:counts:{channel}", "left_at")
        frames, left_at = both.execute()
        return Ended([(job_id, at) for job_id, at in frames], float(left_at or 0) > place)

    def place_of(self, owner: str, name: str, job_id: str) -> float:
        """0 if it is older than every frame that is kept, or was never one of them."""
        if not _JOB_ID.fullmatch(job_id):
            return 0
        channel, each = scoped_digest(owner, name), self._redis.pipeline()
        each.zscore(f"cofar:frames:{channel}", job_id)
        each.get(f"cofar:place:{channel}:{job_id}")
        each.hmget(f"cofar:counts:{channel}", "left_id", "left_at")
        kept, deleted, (left_id, left_at) = each.execute()
        return float(kept or deleted or (left_at if left_id == job_id else 0))

    def last_to_leave(self, owner: str, name: str) -> str | None:
        found: str | None = self._redis.hget(
            f"cofar:counts:{scoped_digest(owner, name)}", "left_id"
        )
        return found
