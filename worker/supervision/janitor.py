"""Recovers stranded jobs and applies retention. Every API and worker node runs one."""

import logging
import random
import threading
import time
from collections.abc import Callable

from .. import logs
from ..execution import messages
from ..settings import Settings
from ..store.job_store import JobStore
from ..store.storage import Storage

_RECOVERY_INTERVAL_S = 0.25
_RETENTION_INTERVAL_S = 1.0
# After an outage every lease looks expired. Live holders get this long to renew theirs.
_RECONNECT_GRACE_S = 3.0
_OUTAGE_S = 1.5
_MOST_FAULTS = 10  # in one sweep; more are an outage


class Janitor:
    def __init__(self, settings: Settings, store: JobStore, storage: Storage) -> None:
        self._store, self._storage = store, storage
        self._sender = messages.Sender(settings)
        self._stopping = threading.Event()
        self._connected_since = self._last_contact = float("-inf")

    def start(self) -> None:
        # Separate threads, so that a slow store cannot hold up recovery.
        for chore in (
            (self._recover, _RECOVERY_INTERVAL_S),
            (self._retire, _RETENTION_INTERVAL_S),
            (self._store.sweep_memory, _RETENTION_INTERVAL_S),
        ):
            threading.Thread(target=self._repeat, args=chore, daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()

    def _repeat(self, chore: Callable[[], None], interval: float) -> None:
        failing = False
        while not self._stopping.wait(interval):
            try:
                chore()
                failing = False
            except Exception as error:
                if not failing:
                    logs.event("housekeeping is paused", logging.WARNING, error=logs.cause(error))
                failing = True

    def _recover(self) -> None:
        self._store.ping()
        now = time.monotonic()
        if now - self._last_contact > _OUTAGE_S:
            self._connected_since = now
        self._last_contact = now
        if now - self._connected_since > _RECONNECT_GRACE_S:
            for job_id in self._store.expire_leases():
                logs.event("lease expired", logging.WARNING, job_id=job_id)
        for job_id, lane in self._store.stranded():
            self._sender.send(job_id, lane)
            logs.event("job sent again", job_id=job_id)

    def _retire(self) -> None:
        self._storage.sweep_scratch()
        due, faults = self._store.apply_retention(), list[Exception]()
        # So that some that resist do not shield the rest.
        for job_id in random.sample(due, len(due)):
            try:
                self._storage.remove(job_id)
            except OSError as error:
                faults.append(error)
                if len(faults) == _MOST_FAULTS:
                    break
            else:
                self._store.files_removed(job_id)
        if faults:
            raise faults[0]
