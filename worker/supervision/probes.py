"""Learns whether each lane could take a job, by sending it messages of its own."""

import logging
import threading
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from redis import RedisError

from .. import logs
from ..execution.messages import Sender, probe_queue
from ..settings import Settings
from ..store.job_store import JobStore
from .processes import Child

HEARTBEAT_S = 0.5
_PROBE_S = 1.0  # under the shortest lease, for which an answer counts
# An idle lane that takes no probe for this long is started afresh. Celery's own pauses between
# attempts to connect grow to 32 s, and it does not leave a former primary at all.
_DEAF_S, _STARTING_S = 10.0, 60.0
_FAILED_STARTS = 3  # in a row; one or two may be bad luck


class Watch:
    def __init__(self, node: str, settings: Settings, store: JobStore, lanes: list[Child]) -> None:
        self._node, self._store, self._lanes, self._sender = node, store, lanes, Sender(settings)
        self._patience: dict[int, float] = {}  # seconds left, by process
        self._failed_starts = Counter[str]()

    def probe(self, stopping: threading.Event) -> None:
        """In a thread, since a send can take longer than heartbeats may wait."""
        while True:
            for lane in self._lanes:
                with suppress(Exception):  # the heartbeat reports the same outage
                    if self._store.needs_probe(probe_queue(self._node, lane.name)):
                        self._sender.probe(self._node, lane.name)
            if stopping.wait(_PROBE_S):
                return

    def died(self, lane: Child, serves: Sequence[str]) -> None:
        """Tell the APIs of one that keeps ending before it has taken any message."""
        self._failed_starts[lane.name] += 1
        if self._failed_starts[lane.name] >= _FAILED_STARTS and lane.last_code > 0:
            with suppress(RedisError):
                self._store.report_failing(serves, lane.last_code)

    def heard(self, able: list[str]) -> None:
        """After each heartbeat that the broker took."""
        before, self._patience = self._patience, {}
        for name in able:
            if self._failed_starts.pop(name, 0) >= _FAILED_STARTS:
                self._store.forget_failing()
        for lane in self._lanes:
            if lane.pid not in before:
                self._store.forget_answer(self._node, lane.name)  # its predecessor's
                self._patience[lane.pid] = _STARTING_S
            else:
                self._patience[lane.pid] = (
                    _DEAF_S if lane.name in able else before[lane.pid] - HEARTBEAT_S
                )
            if self._patience[lane.pid] <= 0:
                self._store.check()  # a full broker refuses probes, which is no fault of the lane's
                logs.event("lane takes no messages", logging.WARNING, part=lane.name)
                lane.kill()
