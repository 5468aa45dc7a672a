"""Settings, each read from the COFAR_* environment variable of its name."""

import hashlib
import hmac
import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, FilePath, PositiveFloat, PositiveInt, ValidationInfo, field_validator
from pydantic_settings import NoDecode

from cofar_io.limits import GIB, MIB, Limits

CommaSeparated = Annotated[tuple[str, ...], NoDecode]


PATH_PREFIX = r"(/[A-Za-z0-9_~-][A-Za-z0-9_.~-]*)+"
_OWNED_KEY = re.compile(r"([\w.-]{1,64}):(.+)", re.ASCII)


def derived(key: str, purpose: str) -> str:
    return hmac.new(key.encode(errors="replace"), purpose.encode(), hashlib.sha256).hexdigest()


def own_owner(key: str) -> str:
    """The owner of a key that names none."""
    return derived(key, "owner")[:32]


def _redis_address(name: str, given: str) -> str:
    url = re.sub("^valkey", "redis", given).replace("redis+socket://", "unix://")
    if not url.startswith(("redis://", "rediss://", "unix://")):
        raise ValueError(f"{name}: expected a redis://, rediss:// or unix:// address")
    return url


class Settings(Limits):
    redis_url: str | None = Field(None, repr=False)
    memory_url: str | None = Field(None, repr=False)
    memory_dir: Path | None = None
    redis_ca_file: FilePath | None = None
    storage_url: str | None = Field(None, repr=False)
    data_dir: Path = Path("cofar-data")
    api_keys: CommaSeparated = Field((), repr=False)
    owner_keys: CommaSeparated = Field((), repr=False)
    allowed_hosts: CommaSeparated = ()
    root_path: str = Field("", pattern=f"^({PATH_PREFIX})?/?$")

    workers: int = Field(1, ge=0)
    loop_workers: int = Field(1, ge=0)
    blas_threads: PositiveInt | None = None
    max_queued_jobs: PositiveInt = 1000
    max_owner_queued_jobs: PositiveInt | None = None
    max_owner_stored_bytes: PositiveInt | None = None
    max_wait_s: PositiveFloat = 300
    max_run_s: PositiveFloat = 6 * 3600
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

    @field_validator("api_keys", "owner_keys", "allowed_hosts", mode="before")
    @classmethod
    def _split(cls, value: object) -> object:
        if isinstance(value, str):
            items = tuple(item.strip() for item in value.split(",") if item.strip())
            if not items:
                raise ValueError("expected values separated by commas")
            return items
        return value

    @field_validator("owner_keys")
    @classmethod
    def _owned(cls, entries: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        owners = {key: own_owner(key) for key in info.data.get("api_keys", ())}
        for entry in entries:
            if not (match := _OWNED_KEY.fullmatch(entry)):
                raise ValueError("expected OWNER:KEY, with an owner of letters, digits, . - and _")
            if owners.setdefault(match[2], match[1]) != match[1]:
                raise ValueError(
                    f"a key of {match[1]} already has another owner, here or in COFAR_API_KEYS"
                )
        return entries

    @property
    def owners(self) -> dict[str, str]:
        """Whose jobs each key reaches."""
        named = {
            key: owner for owner, _, key in (entry.partition(":") for entry in self.owner_keys)
        }
        return {key: own_owner(key) for key in self.api_keys} | named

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
        return _redis_address("COFAR_REDIS_URL", self.redis_url)

    @property
    def volatile_url(self) -> str:
        return (
            _redis_address("COFAR_MEMORY_URL", self.memory_url)
            if self.memory_url
            else self.broker_url
        )
