"""`cofar worker`: runs a Celery worker per lane and keeps their leases alive.

Heartbeats come from this process because LAPACK holds the interpreter lock: a thread inside a
busy worker could miss them, and a healthy job would then run twice.
"""

import logging
import secrets
import socket
import threading
import time

from redis import RedisError

from .. import logs
from ..processors import available_cores, users_threads
from ..settings import Settings
from ..store import fitness
from ..store.job_store import JobStore
from ..store.records import LANES
from ..store.storage import Storage
from ..store.volatile import MemoryServerError
from .janitor import Janitor
from .probes import HEARTBEAT_S, Watch
from .processes import Child, has_ended, python_module, stop_signal, tuning

_BATCH_NICENESS = 15  # a loop's frame takes the processor from a batch job


def _start_lanes(node: str, settings: Settings) -> list[Child]:
    def start(processes: int, threads: int, niceness: int, *lanes: str) -> Child:
        command = python_module("worker.execution.celery_worker", node, str(processes), *lanes)
        return Child(
            lanes[0],
            command,
            tuning(settings.blas_threads or threads),
            niceness,
        )

    children = []
    if settings.loop_workers:
        # A frame's matrices are too small to share out, and spinning threads would delay it.
        children.append(start(settings.loop_workers, 1, 0, "loop"))
    if settings.workers:
        threads = users_threads() or max(available_cores() // settings.workers, 1)
        if settings.loop_workers:
            children.append(start(settings.workers, threads, _BATCH_NICENESS, "batch"))
        else:
            children.append(start(settings.workers, threads, 0, "batch", "loop"))
    return children


def check(settings: Settings) -> None:
    """Raise OSError unless a worker on this host is taking jobs."""
    try:
        store = JobStore(settings)
        names = store.worker_names()
        store.volatile.check()
    except MemoryServerError as error:
        raise OSError(f"The memory server does not answer: {error.__cause__}") from error
    except RedisError as error:
        raise OSError(f"The broker does not answer: {error}") from error
    if not any(f"@{socket.gethostname()}:" in name for name in names):
        raise OSError("No worker on this host has sent a recent heartbeat, and taken a message.")


def run(settings: Settings) -> None:
    """Work until SIGTERM or Ctrl-C; then let jobs end for `drain_s` and requeue the rest."""
    settings.check_workers()
    stopping, node = stop_signal(), f"{secrets.token_hex(6)}@{socket.gethostname()}"
    store = JobStore(settings)
    fitness.check_at_start(settings)
    Janitor(settings, store, Storage(settings)).start()
    lanes = _start_lanes(node, settings)
    announced, seen = list[str](), set[int]()
    watch, outage = Watch(node, settings, store, lanes), list[str]()
    threading.Thread(target=watch.probe, args=(stopping,), daemon=True).start()

    def heartbeat(*, release: bool = False) -> None:
        pids = {pid: lane.name for lane in lanes for pid in lane.working_descendants()}
        seen.update(pids)
        ended = {pid for pid in seen - pids.keys() if has_ended(pid)}
        if not stopping.is_set():
            announced[:] = [f"{lane}:{node}:{pid}" for pid, lane in pids.items()]
        live, dead = ([f"{node}:{pid}" for pid in each] for each in (pids, ended))
        try:
            # While it drains, a process that ends has been told to, and spends no attempt.
            lost = [] if stopping.is_set() else dead
            watch.heard(store.heartbeat(node, live, announced, dead=lost, release=release))
            seen.difference_update(ended)
        except RedisError as error:
            if outage != (cause := [logs.cause(error)]):
                logs.event("no heartbeat", logging.WARNING, error=cause[0])
            outage[:] = cause
        else:
            outage.clear()

    try:
        while not stopping.wait(HEARTBEAT_S):
            for lane in lanes:
                if lane.revive():
                    watch.died(lane, [lane.name] if settings.loop_workers else LANES)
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
