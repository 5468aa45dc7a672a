"""What the client returns and raises."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import httpx

from cofar_io.spelling import Keywords
from estimator_core import Detection, Filter, Result, Track
from estimator_core.numerics.arrays import Array


@dataclass(frozen=True)
class Job:
    """A job as the service describes it. Times are ISO 8601."""

    id: str
    status: str
    progress: dict[str, Any] | None
    summary: dict[str, Any] | None
    error: dict[str, str] | None
    links: dict[str, str]
    channel: str | None
    label: str | None
    priority: str
    attempts: int
    created_at: str
    started_at: str | None
    ended_at: str | None
    durable: bool = True
    sequence: int | None = None
    frames_skipped: int = 0
    obstacle: str | None = None

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        return cls(
            **{f.name: document[f.name] for f in dataclasses.fields(cls) if f.name in document}
        )

    @property
    def is_open(self) -> bool:
        return self.status in ("queued", "running")


@dataclass(frozen=True, repr=False, eq=False)
class RemoteResult(Result):
    """A `Result` that knows its job, for `Client.filter`, `.waveform` and `.report`."""

    job_id: str = ""


@dataclass(frozen=True, eq=False)
class Turn:
    """What one round trip brought. Whatever was not asked for is None, or empty.

    Attributes:
        result: The estimate, unless `estimate=False`.
        filters: One for each target. With targets="tracks", they are in the order of `tracks`.
        waveforms: (N, L) samples for the next frame.
        next_scnr_db: Predicted for each target with those waveforms.
    """

    job_id: str
    result: RemoteResult | None
    detections: tuple[Detection, ...] | None
    filters: tuple[Filter, ...]
    waveforms: Array | None
    next_scnr_db: tuple[float, ...]
    warnings: tuple[str, ...]
    tracks: tuple[Track, ...] = ()


class ServiceError(Exception):
    """The service refused a request or could not be reached; then `status` is None."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class InvalidRequestError(ServiceError, ValueError):
    """Bad input. As from `estimate`, the message begins with the argument's name."""


class NoWorkerWarning(UserWarning):
    """A job is kept, but no worker can take it now."""


class JobError(ServiceError):
    """The job has no result: it failed, was cancelled or has not ended."""


def refusal(response: httpx.Response) -> ServiceError:
    status = response.status_code
    try:
        detail = str(response.json()["detail"])
    except (ValueError, KeyError, TypeError):  # from a proxy, or some other server
        detail = f"{response.url} answered {status} {response.reason_phrase}"
    kind = (
        InvalidRequestError
        if status in (400, 413, 415, 422)
        else JobError
        if status == 409
        else ServiceError
    )
    return kind(Keywords()(detail), status)
