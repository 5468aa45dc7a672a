"""One attempt at a job: claim it, compute, store the result, and commit under the lease."""

import dataclasses
import logging
import secrets
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from redis import RedisError

from cofar_io.writers import npz
from estimator_core import Iteration

from .. import logs
from ..store.job_store import JobStore, Verdict
from ..store.records import JobRecord
from ..store.storage import INPUT, MOST_IN_MEMORY, Storage
from ..store.volatile import LostError
from . import tasks

_REPORT_INTERVAL_S = 0.15
_STORAGE_PATIENCE_S = 120

T = TypeVar("T")


class LeaseLostError(Exception):
    """The job was cancelled, deleted or given to another worker."""


class RunTimeError(Exception):
    """A job that has no result so far has run for COFAR_MAX_RUN_S."""


def _until_broker_answers(operation: Callable[[], T]) -> T:
    reported = None
    while True:
        try:
            return operation()
        except RedisError as error:
            if (cause := logs.cause(error)) != reported:
                logs.event("waiting for the broker", logging.WARNING, error=(reported := cause))
        time.sleep(0.2)


class Attempt:
    def __init__(
        self, store: JobStore, storage: Storage, job_id: str, holder: str, max_run_s: float
    ) -> None:
        self._max_run_s = max_run_s
        self._store, self._storage, self._id, self._holder = store, storage, job_id, holder
        self._token = secrets.token_hex(8)
        self._verdict: Verdict = "continue"
        self._progress: dict[str, Any] | None = None
        self._sent: dict[str, Any] | None = None
        self._claimed_at = self._reported_at = 0.0

    def run(self) -> None:
        store = self._store
        job = _until_broker_answers(lambda: store.claim(self._id, self._token, self._holder))
        if job is None:
            return
        self._claimed_at = self._reported_at = time.monotonic()
        logs.event("job started", job_id=job.id, kind=job.kind, attempt=job.attempts)
        try:
            with ExitStack() as stack:
                self._complete(job, cache(lambda: stack.enter_context(self._storage.scratch())))
        except LeaseLostError:
            logs.event("job abandoned", job_id=job.id)
        except RunTimeError:
            self._fail("deadline", f"It ran for over {self._max_run_s:g} s (COFAR_MAX_RUN_S).")
        except MemoryError as error:
            self._fail("out_of_memory", f"The worker ran out of memory. {error}".strip())
        except LostError:
            self._fail(
                "lost",
                "The frame was not durable, and a restart or later frames took it from memory.",
            )
        except (OSError, RedisError) as error:
            reason = getattr(error, "strerror", None) or type(error).__name__
            self._fail("storage", f"The worker could not read or write the job's arrays: {reason}.")
        except Exception as error:
            # Some arguments, such as a target's delay, can be checked only against stored arrays.
            if type(error) is ValueError and job.kind != "estimate":
                self._fail("invalid", str(error))
            else:
                self._fail("internal", f"The job failed with {type(error).__name__}: {error}")

    def _fail(self, code: str, message: str) -> None:
        ours = code != "invalid"
        level = logging.ERROR if ours else logging.INFO
        logs.event("job failed", level, trace=ours, job_id=self._id, code=code)
        _until_broker_answers(lambda: self._store.fail(self._id, self._token, code, message))

    def _complete(self, job: JobRecord, scratch: Callable[[], Path]) -> None:
        def fetch(job_id: str, name: str, durable: bool) -> Path | bytes:
            if not durable:
                return self._patiently(lambda: self._store.volatile.get(job_id, name))
            return self._patiently(lambda: self._storage.fetch(job_id, name, scratch()))

        def channel_head() -> JobRecord | None:
            return _until_broker_answers(
                lambda: self._store.channel_head(job.owner, job.channel) if job.channel else None
            )

        def seconds_left() -> float:
            allowed = self._max_run_s
            if job.deadline is not None and job.started is not None:
                allowed = min(allowed, job.deadline - job.started)
            return max(allowed - (time.monotonic() - self._claimed_at), 1e-6)

        def overran() -> bool:
            return time.monotonic() - self._claimed_at >= self._max_run_s

        def poll() -> bool:
            if job.kind != "estimate" and overran():
                raise RunTimeError
            return self._poll()

        def is_behind() -> bool:
            return _until_broker_answers(lambda: self._store.is_behind(job))

        name = f"result-{self._token}.npz"
        context = tasks.Context(
            job, fetch, channel_head, seconds_left, overran, self._observe, poll, name, is_behind
        )
        arrays, summary = tasks.BY_KIND[job.kind](context)

        def write() -> int:
            if not job.durable:
                self._store.volatile.put(job.id, name, npz.encode(arrays), job.owner)
                return 0
            if npz.size_of(arrays) <= MOST_IN_MEMORY:
                self._storage.put(job.id, name, content := npz.encode(arrays))
                return len(content)
            npz.save(file := scratch() / name, arrays)
            size = file.stat().st_size
            self._storage.put(job.id, name, file)
            return size

        size = self._patiently(write)
        committed = _until_broker_answers(
            lambda: self._store.succeed(job.id, self._token, name, size, summary, self._progress)
        )
        with suppress(OSError, RedisError):  # retention removes whatever stays
            (self._storage if job.durable else self._store.volatile).remove(
                job.id, INPUT if committed else name
            )
        if not committed:
            raise LeaseLostError
        logs.event("job succeeded", job_id=job.id, seconds=time.monotonic() - self._claimed_at)

    def _patiently(self, operation: Callable[[], T]) -> T:
        """Wait out a full disk or an unreachable store for a while."""
        give_up = time.monotonic() + _STORAGE_PATIENCE_S
        while True:
            try:
                return operation()
            except (OSError, RedisError) as error:
                if isinstance(error, FileNotFoundError) or time.monotonic() > give_up:
                    raise
            time.sleep(0.5)
            self._poll()

    def _observe(self, iteration: Iteration) -> bool:
        self._progress = dataclasses.asdict(iteration)
        return self._poll()

    def _poll(self) -> bool:
        """Report progress and learn of a cancellation. A silent broker stops nothing."""
        if time.monotonic() - self._reported_at < _REPORT_INTERVAL_S:
            return self._verdict == "stop"
        with suppress(RedisError):
            news = None if self._progress is self._sent else self._progress
            self._verdict, self._sent = (
                self._store.progress(self._id, self._token, news),
                self._progress,
            )
        self._reported_at = time.monotonic()
        if self._verdict == "abandon":
            raise LeaseLostError
        return self._verdict == "stop"
