"""`cofar worker`: runs a Celery worker per lane and keeps their leases alive.

Heartbeats come from this process because LAPACK holds the interpreter lock: a thread inside a
busy worker could miss them, and a healthy job would then run twice.
"""

import os
import secrets
import socket
import time
from contextlib import suppress

from redis import RedisError

from ..settings import Settings, available_cores
from ..store.job_store import JobStore
from ..store.storage import Storage
from .janitor import Janitor
from .processes import Child, python_module, stop_signal, tuning

_HEARTBEAT_S = 0.5
_BATCH_NICENESS = 15  # a loop's frame takes the processor from a batch job


def _users_threads() -> int:
    """The limit that this process's own BLAS was given, or 0."""
    given = os.environ.get("OPENBLAS_NUM_THREADS") or os.environ.get("OMP_NUM_THREADS") or ""
    return int(given) if given.isdecimal() else 0


def _start_lanes(node: str, settings: Settings) -> list[Child]:
    def start(processes: int, threads: int, niceness: int, *lanes: str) -> Child:
        command = python_module("worker.execution.celery_worker", node, str(processes), *lanes)
        return Child(
            lanes[0],
            command,
            tuning(settings.blas_threads or min(threads, _users_threads() or threads)),
            niceness,
        )

    children = []
    if settings.loop_workers:
        # A frame's matrices are too small to share out, and spinning threads would delay it.
        children.append(start(settings.loop_workers, 1, 0, "loop"))
    if settings.workers:
        threads = max(available_cores() // settings.workers, 1)
        if settings.loop_workers:
            children.append(start(settings.workers, threads, _BATCH_NICENESS, "batch"))
        else:
            children.append(start(settings.workers, threads, 0, "batch", "loop"))
    return children


def check(settings: Settings) -> None:
    """Raise OSError unless a worker on this host has sent a recent heartbeat."""
    try:
        names = JobStore(settings).worker_names()
    except RedisError as error:
        raise OSError(f"The broker does not answer: {error}") from error
    if not any(f"@{socket.gethostname()}:" in name for name in names):
        raise OSError("No worker on this host has sent a recent heartbeat.")


def run(settings: Settings) -> None:
    """Work until SIGTERM or Ctrl-C; then let jobs end for `drain_s` and requeue the rest."""
    settings.check_workers()
    stopping, node = stop_signal(), f"{secrets.token_hex(6)}@{socket.gethostname()}"
    store = JobStore(settings)
    Janitor(settings, store, Storage(settings)).start()
    lanes = _start_lanes(node, settings)
    announced: list[str] = []

    def heartbeat(*, release: bool = False) -> None:
        live = [
            (lane.name, f"{node}:{pid}") for lane in lanes for pid in lane.working_descendants()
        ]
        if not stopping.is_set():
            announced[:] = [f"{lane}:{holder}" for lane, holder in live]
        with suppress(RedisError):
            store.heartbeat(node, [holder for _, holder in live], announced, release=release)

    try:
        while not stopping.wait(_HEARTBEAT_S):
            for lane in lanes:
                lane.revive()
            heartbeat()
        for lane in lanes:
            lane.terminate()
        give_up = time.monotonic() + settings.drain_s
        while time.monotonic() < give_up and any(lane.alive for lane in lanes):
            heartbeat()
            time.sleep(0.1)
    finally:
        for lane in lanes:
            lane.kill()
        heartbeat(release=True)
