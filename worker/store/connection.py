"""Connections to Redis."""

from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry


def connect(url: str, *, text: bool) -> Any:
    return redis.Redis.from_url(
        url,
        decode_responses=text,
        socket_timeout=5,
        socket_connect_timeout=2,
        retry=Retry(NoBackoff(), 1),
    )
