"""A job as it is stored."""

import hashlib
import json
from dataclasses import dataclass, fields
from typing import Any, Literal, Self

from cofar_io.keys import Lane

RECORD_VERSION = 1

Kind = Literal["estimate", "filter", "waveform", "bcrb"]
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]

LANES: tuple[Lane, ...] = ("loop", "batch")

_JSON_FIELDS = ("request", "progress", "summary", "error")
_NUMBER_FIELDS: dict[str, type] = {
    "created": float,
    "started": float,
    "ended": float,
    "deadline": float,
}
_NUMBER_FIELDS |= dict.fromkeys(("attempts", "sequence", "number", "frames_skipped"), int)


def scoped_digest(owner: str, text: str) -> str:
    """A key for an owner's name or token that holds none of the user's characters."""
    return hashlib.sha256(json.dumps([owner, text]).encode()).hexdigest()


@dataclass(frozen=True)
class NewJob:
    id: str
    owner: str
    kind: Kind
    lane: Lane
    request: dict[str, Any]  # scalar arguments; arrays are in storage
    input_bytes: int = 0
    channel: str | None = None
    label: str | None = None
    deadline_s: float | None = None
    idempotency_key: str | None = None
    fingerprint: str | None = None
    durable: bool = True
    newest_first: bool = False


@dataclass(frozen=True)
class JobRecord:
    id: str
    owner: str
    kind: Kind
    lane: Lane
    status: Status
    request: dict[str, Any]
    sequence: int
    attempts: int
    created: float
    started: float | None = None
    ended: float | None = None
    deadline: float | None = None
    channel: str | None = None
    label: str | None = None
    progress: dict[str, Any] | None = None
    summary: dict[str, Any] | None = None
    error: dict[str, str] | None = None
    result: str | None = None  # file name in storage
    durable: bool = True
    follows: str | None = None  # the latest result of its channel; only as it is claimed
    number: int | None = None  # on its channel, from 1
    newest_first: bool = False
    frames_skipped: int = 0  # just before this one

    @property
    def is_open(self) -> bool:
        return self.status in ("queued", "running")

    @classmethod
    def from_stored(cls, stored: dict[str, str]) -> Self:
        if int(stored["version"]) > RECORD_VERSION:
            raise RuntimeError(
                f"Job {stored['id']} has record version {stored['version']}, and this release "
                f"reads up to {RECORD_VERSION}. Upgrade every API and worker."
            )
        values: dict[str, Any] = {}
        for name in (field.name for field in fields(cls) if field.name in stored):
            decode = json.loads if name in _JSON_FIELDS else _NUMBER_FIELDS.get(name, str)
            values[name] = decode(stored[name])
        flags = {"durable": "volatile" not in stored, "newest_first": "newest_first" in stored}
        return cls(**values | flags)
