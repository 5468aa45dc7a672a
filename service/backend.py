"""What the routes share: accepting a job, finding it and waiting for it."""

import asyncio
import errno
import logging
import time
import uuid
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from contextlib import AsyncExitStack, ExitStack, aclosing, asynccontextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import HTTPException, Request
from redis import RedisError

from cofar_io.errors import check_limit
from worker import logs
from worker.execution import messages
from worker.settings import Settings
from worker.store.job_store import JobStore
from worker.store.records import JobRecord, NewJob
from worker.store.storage import INPUT, Storage
from worker.store.volatile import MemoryServerError

from .access import Access
from .intake import uploads
from .intake.staging import Staged, Submission
from .isolation import Isolation
from .notifications import Notifications

_RECHECK_S = 0.5
_STORAGE_THREADS = 32
_STORAGE_CHECK_S = 2.0  # less than most probes of readiness allow
T = TypeVar("T")


def missing_job() -> HTTPException:
    return HTTPException(404, "There is no such job. It may have been deleted, or have expired.")


def _failing(code: int) -> str:
    return f"The workers cannot start: they keep ending with exit code {code}. See their log."


class Backend:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.limits = settings, settings.limits
        self.store, self.storage = JobStore(settings), Storage(settings)
        self.access, self.isolation = Access(settings), Isolation(self.limits)
        self.notifications = Notifications(settings)
        self.closing = False
        self._sender = messages.Sender(settings)
        # Threads of their own, so that a storage that hangs holds up only what needs it.
        self._storage_threads = CapacityLimiter(_STORAGE_THREADS)
        self._storage_check: asyncio.Future[None] | None = None

    async def with_storage(self, function: Callable[..., T], *arguments: object) -> T:
        return await to_thread.run_sync(function, *arguments, limiter=self._storage_threads)

    async def check_storage(self) -> None:
        """Raise OSError unless it takes a write soon. Those who ask meanwhile share one check."""
        self.check_room()
        if self._storage_check is None or self._storage_check.done():
            self._storage_check = asyncio.ensure_future(asyncio.to_thread(self.storage.check))
        await asyncio.wait_for(asyncio.shield(self._storage_check), _STORAGE_CHECK_S)

    def check_room(self, size: int = 0) -> None:
        """Keep `min_free_bytes` for the broker's log and for the results of accepted jobs."""
        if self.storage.free_bytes() - size < self.settings.min_free_bytes:
            raise OSError(errno.ENOSPC, "free space is below COFAR_MIN_FREE_BYTES")

    @asynccontextmanager
    async def scratch(self, size: int = 0) -> AsyncIterator[Path]:
        """`Storage.scratch`, removed in a thread, since unlinking a large upload takes a while."""
        with ExitStack() as stack:
            folder = stack.enter_context(self.storage.scratch(size))
            try:
                yield folder
            finally:
                if any(folder.glob("*")):
                    await to_thread.run_sync(stack.close)

    @asynccontextmanager
    async def received(
        self, request: Request, body: uploads.Body, *, keyed: bool = False
    ) -> AsyncIterator[Submission]:
        declared = uploads.declared_bytes(request)
        self.check_room(2 * declared if declared <= self.limits.max_upload_bytes else 0)
        async with AsyncExitStack() as stack:
            scratch = await stack.enter_async_context(self.scratch(declared))
            description, files = await uploads.receive(request, self.limits, scratch, body)
            submission = Submission(scratch, self.limits, description, files, keyed)
            if not submission.is_light:  # a small file can unpack to more than memory should hold
                submission = replace(
                    submission, scratch=await stack.enter_async_context(self.scratch())
                )
            yield submission

    async def submit(
        self,
        request: Request,
        owner: str,
        stage: Callable[[Submission], Staged],
        *,
        key: str | None = None,
        body: uploads.Body = "json",
    ) -> JobRecord:
        """Read, check, store and queue. Once this returns, a durable job cannot be lost."""
        async with self.received(request, body, keyed=key is not None) as submission:
            return await self.queue(submission, owner, stage, key)

    async def queue(
        self,
        submission: Submission,
        owner: str,
        stage: Callable[[Submission], Staged],
        key: str | None = None,
    ) -> JobRecord:
        staged = await self.isolation.run(partial(stage, submission), light=submission.is_light)
        admit = self.with_storage if staged.durable else to_thread.run_sync
        return await admit(self._admit, staged, owner, key)

    def _admit(self, staged: Staged, owner: str, key: str | None) -> JobRecord:
        new = NewJob(
            uuid.uuid4().hex,
            owner,
            staged.kind,
            staged.lane,
            staged.request,
            staged.size * staged.durable,
            staged.channel,
            staged.label,
            staged.deadline_s,
            key,
            staged.fingerprint,
            staged.durable,
            staged.newest_first,
        )
        self.check_room()
        if (code := self.store.failing(new.lane)) is not None:
            raise HTTPException(503, _failing(code))
        self._keep(new, staged)
        outcome, job = self.store.create(new)
        if outcome == "created" and job:
            logs.event(
                "job accepted", job_id=job.id, kind=job.kind, channel=job.channel, label=job.label
            )
            self._send(job)
            return job
        self._discard(new)
        if outcome == "replayed" and job:
            return job
        if outcome == "conflict":
            raise HTTPException(422, "Idempotency-Key: it was already used with a different body")
        if outcome == "full":
            raise HTTPException(429, "The queue is full (COFAR_MAX_QUEUED_JOBS). Try again.")
        if outcome == "owner_full":
            raise HTTPException(
                429,
                "You have as many jobs waiting as COFAR_MAX_OWNER_QUEUED_JOBS allows. Try again.",
            )
        if outcome == "owner_stored":
            raise HTTPException(
                507,
                "Your jobs would take more room than COFAR_MAX_OWNER_STORED_BYTES "
                "allows. Delete some.",
            )
        raise HTTPException(503, "Storing the job took too long. Try again.")

    def _keep(self, new: NewJob, staged: Staged) -> None:
        file = staged.input
        if not new.durable:
            room = self.settings.max_memory_bytes
            check_limit("durable", "bytes to keep in memory", staged.size, room, "max_memory_bytes")
            content = file.read_bytes() if isinstance(file, Path) else file
            return self.store.volatile.put(new.id, INPUT, content, new.owner)
        self.store.reserve(new.id)
        try:
            self.storage.put(new.id, INPUT, file)
        except OSError:
            if self.storage.is_local:  # a remote one that failed would only fail again
                self._discard(new)
            raise

    def _discard(self, new: NewJob) -> None:
        with suppress(OSError, RedisError):  # the reservation has the janitor do it later
            (self.storage if new.durable else self.store.volatile).remove(new.id)
            self.store.files_removed(new.id)

    def delete(self, job: JobRecord) -> bool:
        """False if its data remain. The janitor goes on trying, and sweeps any written since."""
        self.store.delete(job.id)
        try:
            (self.storage if job.durable else self.store.volatile).remove(job.id)
        except (OSError, MemoryServerError) as error:
            logs.event(
                "data not removed yet", logging.WARNING, job_id=job.id, error=logs.cause(error)
            )
            return False
        return True

    def _send(self, job: JobRecord) -> None:
        try:
            if job.durable or job.lane != "loop":
                self._sender.send(job.id, job.lane)
            else:
                self.store.volatile.hint(job.id)
        except Exception as error:  # the record stands, so the janitor will send it
            logs.event("job not sent yet", logging.WARNING, job_id=job.id, error=logs.cause(error))

    async def obstacle(self, job: JobRecord) -> str | None:
        """Why a job stays queued, unless that is only for other jobs."""

        def found() -> str | None:
            if (code := self.store.failing(job.lane)) is not None:
                return _failing(code)
            workers = self.store.live_workers()
            if workers["batch"] or workers[job.lane]:  # a batch worker may serve both lanes
                return None
            return "No worker is taking jobs. This one will run when a worker starts."

        with suppress(RedisError):
            return await to_thread.run_sync(found) if job.status == "queued" else None
        return None

    async def find(self, job_id: str, owner: str) -> JobRecord:
        job = await to_thread.run_sync(self.store.get, job_id)
        if job is None or job.owner != owner or job.kind != "estimate":
            raise missing_job()
        return job

    async def follow(
        self, job: JobRecord, seconds: float, *, every_change: bool = True
    ) -> AsyncGenerator[JobRecord]:
        """The record twice a second and at each change or the last, for at most `seconds`."""
        give_up = time.monotonic() + seconds
        with self.notifications.watch(job.id, every_change) as changed:
            while True:
                changed.clear()
                with suppress(RedisError):  # the job outlives an outage, and so does the wait
                    latest = await to_thread.run_sync(self.store.get, job.id)
                    if latest is None:
                        raise missing_job()
                    job = latest
                yield job
                left = give_up - time.monotonic()
                if not job.is_open or left <= 0 or self.closing:
                    return
                with suppress(TimeoutError):
                    await asyncio.wait_for(changed.wait(), min(left, _RECHECK_S))

    async def wait(self, request: Request, job: JobRecord, seconds: float) -> JobRecord:
        if job.is_open and seconds > 0:
            patience = min(seconds, self.settings.max_wait_s)
            async with aclosing(self.follow(job, patience, every_change=False)) as states:
                async for state in states:
                    job = state
                    if job.is_open and await request.is_disconnected():
                        break
        return job
