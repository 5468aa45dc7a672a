"""A quicker hint for a loop's frames that are not durable: a list in the server that holds them.

A Celery message costs two writes to disk and two more processes. A job whose hint is lost gets
one after all, from a janitor.
"""

import logging
import threading
import time
from collections.abc import Callable

from redis import RedisError

from .. import logs
from ..store.volatile import Volatile

_RETRY_S = 0.25


def serve(volatile: Volatile, busy: threading.Lock, attempt: Callable[[str], None]) -> None:
    """Run hinted jobs for ever. Whoever runs a job in this process holds `busy`."""
    while True:
        with busy:
            pass
        try:
            if (job_id := volatile.next_hint()) is None:
                continue
            if not busy.acquire(blocking=False):
                volatile.hint(job_id, first=True)  # for a process that is idle
                continue
            try:
                attempt(job_id)
            finally:
                busy.release()
        except RedisError:
            time.sleep(_RETRY_S)
        except Exception:  # as Celery does for a task; the job's lease then runs out
            logs.event("hinted job failed", logging.ERROR, trace=True)
            time.sleep(_RETRY_S)
