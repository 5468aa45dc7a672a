"""Shares a busy loop worker between owners.

A frame that waits behind other owners' frames runs beside them, in a thread of its own. So
neither a slow frame nor a long queue of one owner holds up another, and no work is thrown away.
"""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from redis import RedisError

from .. import logs
from ..store.job_store import JobStore

_PATIENCE_S = 0.15  # about a warm frame, which it is quicker to wait for than to share with
_MOST_GUESTS = 3  # each holds a frame in memory, and slows the others


def serve(store: JobStore, busy: threading.Lock, attempt: Callable[[str], None]) -> None:
    """For ever. Whoever runs this process's own job holds `busy`."""

    def host(job_id: str) -> None:
        try:
            attempt(job_id)
        except Exception:  # the job's lease then runs out
            logs.event("shared job failed", logging.ERROR, trace=True)

    guests: list[threading.Thread] = []
    while True:
        time.sleep(_PATIENCE_S)
        guests = [guest for guest in guests if guest.is_alive()]
        if busy.locked() and len(guests) < _MOST_GUESTS:
            with suppress(RedisError):
                if job_id := store.overlooked(_PATIENCE_S):
                    guests.append(threading.Thread(target=host, args=(job_id,), daemon=True))
                    guests[-1].start()
