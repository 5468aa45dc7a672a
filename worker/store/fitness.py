"""Whether a Redis server can hold the job records, and keep them."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import redis

from .. import logs
from ..settings import Settings
from .connection import connect

_LEAST_VERSION = (6, 2)  # for ZADD GT
_NEEDED = "COFAR_REDIS_URL: expected Redis 6.2 or later, or Valkey"


def require(facts: Mapping[str, Any]) -> None:
    """`facts` are the server's INFO."""
    version = str(facts.get("redis_version", "99"))
    if tuple(int(part) for part in version.split(".")[:2] if part.isdecimal()) < _LEAST_VERSION:
        raise ValueError(f"{_NEEDED}; got {version}")
    if facts.get("cluster_enabled"):
        raise ValueError("COFAR_REDIS_URL: expected one primary; got a server in cluster mode")


def risks(facts: Mapping[str, Any]) -> Iterator[str]:
    if not facts.get("aof_enabled", 1):
        yield "appendonly is off, so a restart loses jobs"
    elif (sync := facts.get("appendfsync", "always")) != "always":
        yield f"appendfsync is {sync}, so a power cut can lose the latest jobs"
    # Records never expire, so the volatile policies spare them.
    if facts.get("maxmemory") and (policy := str(facts.get("maxmemory_policy"))).startswith(
        "allkeys"
    ):
        yield f"maxmemory-policy is {policy}, so a full server drops jobs; set noeviction"


def check(settings: Settings) -> None:
    """Raise ValueError for a server that cannot serve, and log what could lose jobs."""
    with connect(settings.broker_url, settings, text=True) as client:
        try:
            facts = client.info()
        except redis.ResponseError as error:
            if "HELLO" in str(error):  # unknown before version 6
                raise ValueError(f"{_NEEDED}; it answered {error}") from None
            facts = {}
            logs.event(
                "the broker's version and settings cannot be checked",
                logging.WARNING,
                error=logs.cause(error),
            )
        with suppress(redis.ResponseError):  # managed servers hide their configuration
            facts |= client.config_get("appendfsync")
    require(facts)
    for risk in risks(facts):
        logs.event("the broker can lose jobs", logging.WARNING, reason=risk)


def check_at_start(settings: Settings) -> None:
    """A server that is not up yet is no reason to stop."""
    try:
        check(settings)
    except redis.RedisError as error:
        logs.event(
            "the broker does not answer, so it was not checked",
            logging.WARNING,
            error=logs.cause(error),
        )
