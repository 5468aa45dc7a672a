"""The service from Python, blocking or with asyncio."""

from .answers import (
    InvalidRequestError,
    Job,
    JobError,
    NoWorkerWarning,
    RemoteResult,
    ServiceError,
    Turn,
)
from .awaited import AsyncClient
from .blocking import Client

__all__ = [
    "AsyncClient",
    "Client",
    "InvalidRequestError",
    "Job",
    "JobError",
    "NoWorkerWarning",
    "RemoteResult",
    "ServiceError",
    "Turn",
]
