"""Settings, each read from the COFAR_* environment variable of its name."""

import os
import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, PositiveFloat, PositiveInt, field_validator
from pydantic_settings import NoDecode

from cofar_io.limits import GIB, MIB, Limits

CommaSeparated = Annotated[tuple[str, ...], NoDecode]


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Settings(Limits):
    redis_url: str | None = Field(None, repr=False)
    memory_url: str | None = Field(None, repr=False)
    storage_url: str | None = Field(None, repr=False)
    data_dir: Path = Path("cofar-data")
    api_keys: CommaSeparated = Field((), repr=False)
    allowed_hosts: CommaSeparated = ()

    workers: int = Field(1, ge=0)
    loop_workers: int = Field(1, ge=0)
    blas_threads: PositiveInt | None = None
    max_queued_jobs: PositiveInt = 1000
    max_wait_s: PositiveFloat = 300
    lease_s: float = Field(5, ge=2)
    max_attempts: PositiveInt = 3
    drain_s: float = Field(5, ge=0)

    retention_s: PositiveFloat = 7 * 86400
    retention_grace_s: float = Field(60, ge=0)
    channel_history: PositiveInt = 100
    max_stored_bytes: PositiveInt = 20 * GIB
    max_memory_bytes: PositiveInt = 256 * MIB
    min_free_bytes: int = Field(256 * MIB, ge=0)
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = "INFO"

    @field_validator("api_keys", "allowed_hosts", mode="before")
    @classmethod
    def _split(cls, value: object) -> object:
        if isinstance(value, str):
            items = tuple(item.strip() for item in value.split(",") if item.strip())
            if not items:
                raise ValueError("expected values separated by commas")
            return items
        return value

    def check_workers(self) -> None:
        if not self.workers + self.loop_workers:
            raise ValueError("COFAR_WORKERS: expected at least one batch or loop worker")

    @property
    def limits(self) -> Limits:
        return Limits(**self.model_dump(include=set(Limits.model_fields)))

    @property
    def broker_url(self) -> str:
        if self.redis_url is None:
            raise ValueError(
                "COFAR_REDIS_URL: expected the Redis or Valkey server that APIs and workers "
                "share. To run everything on one machine, use `cofar serve`"
            )
        url = re.sub("^valkey", "redis", self.redis_url).replace("redis+socket://", "unix://")
        if not url.startswith(("redis://", "rediss://", "unix://")):
            raise ValueError("COFAR_REDIS_URL: expected a redis://, rediss:// or unix:// address")
        return url
