"""Client for the CoFAR clutter service. To estimate in your own process, use `estimator_core`."""

from estimator_core import Result, Target, lfm, simulate

from .client import (
    AsyncClient,
    Client,
    InvalidRequestError,
    Job,
    JobError,
    RemoteResult,
    ServiceError,
)

__all__ = [
    "AsyncClient",
    "Client",
    "InvalidRequestError",
    "Job",
    "JobError",
    "RemoteResult",
    "Result",
    "ServiceError",
    "Target",
    "lfm",
    "simulate",
]
