"""Connections to Redis."""

from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from ..settings import Settings


class _Client(redis.Redis):
    def execute_command(self, *arguments: Any, **options: Any) -> Any:
        """After a failover the address names a new primary, but open connections reach the old."""
        try:
            return super().execute_command(*arguments, **options)  # type: ignore[no-untyped-call]
        except redis.ResponseError as error:
            # Before version 7, a script's error has no code of its own.
            if not (isinstance(error, redis.ReadOnlyError) or "READONLY" in str(error)):
                raise
        self.connection_pool.disconnect(inuse_connections=False)
        return super().execute_command(*arguments, **options)  # type: ignore[no-untyped-call]


def options_of(url: str, settings: Settings) -> dict[str, Any]:
    """Under TLS the certificate and its name are verified, unless the address says otherwise."""
    options: dict[str, Any] = {"socket_timeout": 5, "socket_connect_timeout": 2}
    if url.startswith("rediss://"):
        options |= {"ssl_cert_reqs": "required", "ssl_check_hostname": True}
        options |= {"ssl_ca_certs": str(settings.redis_ca_file)} if settings.redis_ca_file else {}
    options.update(redis.connection.parse_url(url))  # type: ignore[no-untyped-call]
    return options


def connect(url: str, settings: Settings, *, text: bool, variable: str = "COFAR_REDIS_URL") -> Any:
    try:
        options = options_of(url, settings) | {
            "retry": Retry(NoBackoff(), 1),
            "decode_responses": text,
        }
        pool = redis.ConnectionPool(**options)
        # An unknown option shows now, and not at first use.
        pool.connection_class(**pool.connection_kwargs)
    except (TypeError, ValueError, redis.RedisError) as error:
        raise ValueError(f"{variable}: expected an address that redis-py takes; {error}") from None
    return _Client(connection_pool=pool)
