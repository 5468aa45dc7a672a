"""The tasks. A pool process that is spawned, as on macOS, finds them by importing this module."""

import functools
import gc
import os
import threading
from contextlib import suppress

from celery import shared_task, signals
from redis import RedisError

from .. import logs
from ..settings import Settings
from ..store.job_store import JobStore
from ..store.storage import Storage
from ..store.volatile import Volatile
from . import express, sharing
from .attempt import Attempt
from .messages import PROBE_NAME, TASK_NAME

NODE_VARIABLE, LANES_VARIABLE = "COFAR_NODE", "COFAR_NODE_LANES"
_BUSY = threading.Lock()


@signals.setup_logging.connect
def _log_as_we_do(**_: object) -> None:
    logs.configure(Settings().log_level)


@functools.cache
def _connections() -> tuple[JobStore, Storage, Settings]:
    """Opened on first use, since connections must not cross a fork."""
    settings = Settings()
    gc.freeze()  # a full collection would walk every module, for longer than a frame takes
    return JobStore(settings), Storage(settings), settings


def _attempt(job_id: str) -> None:
    store, storage, settings = _connections()
    holder = f"{os.environ[NODE_VARIABLE]}:{os.getpid()}"
    Attempt(store, storage, job_id, holder, settings.max_run_s).run()


@signals.worker_process_init.connect
def _take_hints(**_: object) -> None:
    if "loop" in os.environ[LANES_VARIABLE].split():
        settings = Settings()
        for serve, store in ((express.serve, Volatile), (sharing.serve, JobStore)):
            arguments = store(settings), _BUSY, _attempt
            threading.Thread(target=serve, args=arguments, daemon=True).start()


@signals.worker_process_shutdown.connect
def _finish_hinted_job(**_: object) -> None:
    _BUSY.acquire()


@shared_task(name=TASK_NAME)
def run(job_id: str) -> None:
    if _BUSY.locked():  # with a hinted job, which Celery cannot see; another process may be idle
        store = _connections()[0]
        with suppress(RedisError):
            if (job := store.get(job_id)) and job.lane == "loop":
                store.volatile.hint(job_id, first=True)
    with _BUSY:
        _attempt(job_id)


@shared_task(name=PROBE_NAME)
def probe(node: str, lane: str) -> None:
    _connections()[0].answer_probe(node, lane)
