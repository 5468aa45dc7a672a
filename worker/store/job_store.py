"""Job records in Redis. They, not Celery's messages, say what exists and who may finish it."""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib import resources
from typing import Any, Literal

from redis import RedisError

from cofar_io.keys import Lane

from ..settings import Settings
from .connection import connect
from .history import History
from .records import LANES, RECORD_VERSION, JobRecord, NewJob, scoped_digest
from .setups import Setups
from .volatile import Volatile

QUEUE_PREFIX = "cofar-"
EVENT_PREFIX = "cofar:events:"

Admission = Literal[
    "created", "replayed", "conflict", "full", "owner_full", "owner_stored", "swept"
]
Verdict = Literal["continue", "stop", "abandon"]

_UPLOAD_ALLOWANCE_S = 3600
_PROBE_KEPT_S = 3600
_SWEPT = 600  # jobs at a time, which is many seconds of the fastest loop
_MESSAGE_PATIENCE_S = 2.0
_FAILING_S = 30


def _present(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


class JobStore:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._redis = connect(settings.broker_url, settings, text=True)
        self.volatile = Volatile(settings)
        self.history, self.setups = History(self._redis), Setups(self._redis)
        source = resources.files(__package__).joinpath("jobs.lua").read_text()
        self._script = self._redis.register_script(source)

    def _run(self, operation: str, **arguments: Any) -> Any:
        return json.loads(self._script(args=[operation, json.dumps(_present(arguments))]))

    def ping(self) -> None:
        self._redis.ping()

    def check(self) -> None:
        """Raise unless it takes a write, as a replica and a full server do not."""
        self._redis.set("cofar:ready", 1, ex=60)

    def get(self, job_id: str) -> JobRecord | None:
        stored = self._redis.hgetall(f"cofar:job:{job_id}")
        return JobRecord.from_stored(stored) if stored else None

    def records(self, ids: Iterable[str]) -> list[JobRecord]:
        pipeline = self._redis.pipeline(transaction=False)
        for job_id in ids:
            pipeline.hgetall(f"cofar:job:{job_id}")
        return [JobRecord.from_stored(stored) for stored in pipeline.execute() if stored]

    def page(
        self, owner: str, limit: int, before: int | None, fold: bool = False
    ) -> list[JobRecord]:
        """An owner's estimates, newest first, from below the sequence number `before`."""
        if fold:
            return self.records(self._run("folded", owner=owner, limit=limit, before=before))
        top = "+inf" if before is None else f"({before}"
        ids = self._redis.zrevrangebyscore(f"cofar:owner:{owner}", top, "-inf", 0, limit)
        return self.records(ids)

    def channel_head(self, owner: str, name: str) -> JobRecord | None:
        """The latest frame whose result is still there."""
        return self._head(scoped_digest(owner, name))

    def _head(self, channel_key: str) -> JobRecord | None:
        ids = self._redis.hmget(f"cofar:channel:{channel_key}", "volatile", "job")
        for job in (self.get(job_id) for job_id in ids if job_id):
            if job and (job.durable or self.volatile.holds(job.id, job.result or "")):
                return job
        return None

    def channel_heads(self, owner: str) -> list[JobRecord]:
        """Those of all an owner's channels, newest first."""
        heads = filter(None, map(self._head, self._run("channels", owner=owner)))
        return sorted(heads, key=lambda job: -job.sequence)

    def is_behind(self, job: JobRecord) -> bool:
        """Whether a later frame of its channel is waiting."""
        order = f"cofar:open:{scoped_digest(job.owner, job.channel or '')}:{job.lane}"
        return bool(self._redis.zcount(order, f"({job.sequence}", "+inf"))

    def overlooked(self, patience_s: float) -> str | None:
        """A loop job that has waited so long while only other owners' jobs were running."""
        if not self._redis.exists("cofar:queued:loop"):
            return None
        return self._run("overlooked", patience_s=patience_s) or None

    def forget_channel(self, owner: str, name: str) -> bool:
        return bool(self._run("forget_channel", channel_key=scoped_digest(owner, name)))

    def reserve(self, job_id: str) -> None:
        """Call before storing a new job's files: they are swept unless `create` follows."""
        self._run("reserve", id=job_id, seconds=_UPLOAD_ALLOWANCE_S)

    def create(self, job: NewJob) -> tuple[Admission, JobRecord | None]:
        """The outcome, and the job that was created or replayed."""
        stored = {
            "version": RECORD_VERSION,
            "id": job.id,
            "owner": job.owner,
            "kind": job.kind,
            "lane": job.lane,
            "request": json.dumps(job.request),
            "label": job.label,
            "channel": job.channel,
            "channel_key": job.channel and scoped_digest(job.owner, job.channel),
            "history": self._settings.channel_history,
            "idempotency_key": job.idempotency_key
            and scoped_digest(job.owner, job.idempotency_key),
            "fingerprint": job.fingerprint,
            "volatile": None if job.durable else 1,
            "newest_first": 1 if job.newest_first else None,
        }
        reply = self._run(
            "create",
            job=_present(stored),
            bytes=job.input_bytes,
            deadline_s=job.deadline_s,
            max_queued=self._settings.max_queued_jobs,
            max_owner_queued=self._settings.max_owner_queued_jobs,
            max_owner_bytes=self._settings.max_owner_stored_bytes,
        )
        return reply["outcome"], JobRecord.from_stored(reply["job"]) if "job" in reply else None

    def cancel(self, job_id: str, *, keep_estimate: bool = False) -> None:
        self._run("cancel", id=job_id, keep_estimate=keep_estimate)

    def delete(self, job_id: str) -> None:
        self._run("delete", id=job_id)

    def claim(self, job_id: str, token: str, holder: str) -> JobRecord | None:
        """Take a queued job's lease. None if it is running elsewhere, ended or gone."""
        lease_s = self._settings.lease_s
        stored = self._run("claim", id=job_id, token=token, holder=holder, lease_s=lease_s)
        return JobRecord.from_stored(stored) if stored else None

    def progress(self, job_id: str, token: str, progress: dict[str, Any] | None) -> Verdict:
        verdict: Verdict = self._run(
            "progress", id=job_id, token=token, progress=progress and json.dumps(progress)
        )
        return verdict

    def succeed(
        self,
        job_id: str,
        token: str,
        result: str,
        size: int,
        summary: dict[str, Any],
        progress: dict[str, Any] | None,
    ) -> bool:
        """Commit a stored result. False if the lease was lost, and the result must be discarded."""
        return self._finish(
            id=job_id,
            token=token,
            status="succeeded",
            result=result,
            bytes=size,
            summary=json.dumps(summary),
            progress=progress and json.dumps(progress),
        )

    def fail(self, job_id: str, token: str, code: str, message: str) -> None:
        self._finish(id=job_id, token=token, status="failed", code=code, message=message)

    def _finish(self, **arguments: Any) -> bool:
        reply = self._run("finish", **arguments)
        if "hinted" in reply:  # its channel's next frame
            with suppress(RedisError):  # a janitor then sends it
                self.volatile.hint(reply["hinted"])
        return bool(reply["accepted"])

    def heartbeat(
        self,
        node: str,
        holders: Sequence[str],
        workers: Sequence[str],
        *,
        dead: Sequence[str] = (),
        release: bool = False,
    ) -> list[str]:
        """Renew the leases of a node's live processes, or with `release` requeue all its jobs.

        The jobs of `dead` processes are requeued without waiting for their leases to end.
        Returns the lanes that are at work or lately answered a probe. Only their workers count.
        """
        lease_s = self._settings.lease_s
        able = self._run(
            "heartbeat",
            node=node,
            holders=holders,
            workers=workers,
            dead=dead,
            max_attempts=self._settings.max_attempts,
            lease_s=lease_s,
            release=release,
        )
        return list(able)

    def needs_probe(self, queue: str) -> bool:
        """Whether a lane's own queue is empty. It and its binding go soon after their node does."""
        self._redis.expire(f"_kombu.binding.{queue}", _PROBE_KEPT_S)
        return not self._redis.expire(queue, _PROBE_KEPT_S)

    def answer_probe(self, node: str, lane: str) -> None:
        self._run("answer_probe", node=node, lane=lane, lease_s=self._settings.lease_s)

    def forget_answer(self, node: str, lane: str) -> None:
        self._redis.delete(f"cofar:answered:{node}:{lane}")

    def expire_leases(self) -> list[str]:
        return list(self._run("expire_leases", max_attempts=self._settings.max_attempts))

    def stranded(self) -> list[tuple[str, Lane]]:
        """End jobs that missed their deadline, and list those that need a new message."""
        return list(
            self._run("stranded", queue_prefix=QUEUE_PREFIX, patience_s=_MESSAGE_PATIENCE_S)
        )

    def apply_retention(self) -> list[str]:
        """Drop expired records, and list the ids whose files are due for removal."""
        settings = self._settings
        due = self._run(
            "apply_retention",
            retention_s=settings.retention_s,
            grace_s=settings.retention_grace_s,
            max_bytes=settings.max_stored_bytes,
        )
        return list(due)

    def sweep_memory(self) -> None:
        """Remove the arrays of dropped jobs that were not durable."""
        now = self._redis.time()[0] + 1
        for job_id in self._redis.zrangebyscore("cofar:memory-trash", "-inf", now, 0, _SWEPT):
            self.volatile.remove(job_id)
            self._redis.zrem("cofar:memory-trash", job_id)

    def files_removed(self, job_id: str) -> None:
        self._redis.zrem("cofar:trash", job_id)

    def worker_names(self) -> list[str]:
        """Worker processes with a recent heartbeat, each as lane:node@host:pid."""
        return list(self._redis.zrangebyscore("cofar:workers", self._redis.time()[0], "+inf"))

    def live_workers(self) -> dict[Lane, int]:
        names = self.worker_names()
        return {lane: sum(name.startswith(lane) for name in names) for lane in LANES}

    def report_failing(self, lanes: Sequence[str], code: int) -> None:
        """That the workers of these lanes end as they start. It holds until they try again."""
        for lane in lanes:
            self._redis.set(f"cofar:failing:{lane}", code, ex=_FAILING_S)

    def forget_failing(self) -> None:
        self._redis.delete(*(f"cofar:failing:{lane}" for lane in LANES))

    def failing(self, lane: Lane) -> int | None:
        """The exit code of a lane's workers, if they end as they start and none is at work."""
        code = self._redis.get(f"cofar:failing:{lane}")
        return None if code is None or self.live_workers()[lane] else int(code)

    def statistics(self) -> dict[str, float]:
        """Totals shared by every API and worker."""
        counters = self._redis.hgetall("cofar:metrics")
        counters |= {f"queued:{lane}": self._redis.zcard(f"cofar:queued:{lane}") for lane in LANES}
        counters |= {f"workers:{lane}": count for lane, count in self.live_workers().items()}
        counters["running"] = self._redis.zcard("cofar:leases")
        counters["trash"] = self._redis.zcount("cofar:trash", "-inf", -1)
        counters["bytes"] = self._redis.get("cofar:bytes") or 0
        return {name: float(value) for name, value in counters.items()}
