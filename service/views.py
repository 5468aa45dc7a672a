"""What responses hold."""

from datetime import UTC, datetime
from typing import Any, Self

from pydantic import BaseModel, Field

from estimator_core import Iteration, ModelScore
from worker.records import Job as Record
from worker.records import Lane, Status

from .schemas import ComplexArray, Numbers


class Summary(BaseModel):
    method: str
    group_length: int
    solver: str
    pulse_model: str
    converged: bool
    warm_started: bool
    noise_variance: float
    bcrb: float
    shape: list[int] = Field(description="Of the CCIR: N, M, K, R")
    active_bins: int
    iterations: int
    seconds: float
    warnings: list[str]


class Failure(BaseModel):
    code: str = Field(description="deadline, worker_lost, out_of_memory, storage or internal")
    message: str


def _moment(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)


class Job(BaseModel):
    id: str
    status: Status
    progress: Iteration | None
    summary: Summary | None
    error: Failure | None
    links: dict[str, str]
    channel: str | None
    label: str | None
    priority: Lane
    attempts: int
    created_at: datetime
    started_at: datetime | None
    ended_at: datetime | None

    @classmethod
    def of(cls, record: Record) -> Self:
        path = f"/v1/jobs/{record.id}"
        links = {name: f"{path}/{name}" for name in ("result", "events", "report", "cancel")}
        derived: dict[str, Any] = {"links": {"self": path} | links, "priority": record.lane}
        for name in ("created", "started", "ended"):
            derived[f"{name}_at"] = _moment(getattr(record, name))
        return cls.model_validate(vars(record) | derived)


class JobPage(BaseModel):
    jobs: list[Job]
    next: str | None = Field(description="Path of the next, older page")


class Readiness(BaseModel):
    status: str


class EstimateResult(BaseModel):
    """All of these, or those named in `fields`."""

    format_version: int
    ccir: ComplexArray | None = Field(None, description="(N, M, K, R)")
    delays: list[int] | None = None
    range_m: list[float] | None = None
    active_bins: list[int] | None = None
    prior_variance: Numbers = None
    posterior_variance: Numbers = None
    hyperparameters: Numbers = None
    noise_variance: float | None = None
    bcrb: float | None = Field(None, description="At the learned variances")
    trace: list[Iteration] | None = None
    converged: bool | None = None
    warnings: list[str] | None = None
    method: str | None = None
    group_length: int | None = None
    solver: str | None = None
    pulse_model: str | None = None
    window: str | None = None
    model_scores: list[ModelScore] | None = None
    receiver_noise_variance: list[float] | None = None
    matched_filter_power: Numbers = None
    waveforms: ComplexArray | None = None
    receiver_filter: ComplexArray | None = None
    whitening_filter: ComplexArray | None = None
    warm_started: bool | None = None
    pulse_covariance: ComplexArray | None = None
    doppler_spectrum: list[float] | None = None
    doppler_frequencies: list[float] | None = None
    sample_rate_hz: float | None = None


class BoundResult(BaseModel):
    bcrb: float


class FilterResult(BaseModel):
    scnr_db: float
    weights: ComplexArray | None = Field(None, description="(M, K, P)")


class WaveformResult(BaseModel):
    waveforms: ComplexArray = Field(description="(N, L)")
    scnr_db: float
    previous_scnr_db: float
    iterations: int
