"""A Celery worker: `python -m worker.execution.celery_worker NODE PROCESSES LANE...`."""

import functools
import os
import sys

from celery import signals

from .. import logs
from ..settings import Settings
from ..store.job_store import QUEUE_PREFIX, JobStore
from ..store.storage import Storage
from .attempt import Attempt
from .messages import TASK_NAME, celery_app


def main(node: str, processes: str, *lanes: str) -> None:
    settings = Settings()
    app = celery_app(settings)

    @functools.cache
    def connections() -> tuple[JobStore, Storage]:
        """Opened on first use, since connections must not cross the fork."""
        return JobStore(settings), Storage(settings)

    @app.task(name=TASK_NAME)
    def run(job_id: str) -> None:
        Attempt(*connections(), job_id, holder=f"{node}:{os.getpid()}").run()

    logs.configure(settings.log_level)
    signals.setup_logging.connect(lambda **_: None, weak=False)  # or Celery replaces ours
    app.worker_main(
        [
            "--quiet",
            "worker",
            "--pool=prefork",
            f"--concurrency={processes}",
            f"--queues={','.join(QUEUE_PREFIX + lane for lane in lanes)}",
            f"--hostname={lanes[0]}-{node}",
            # These are known to leave a worker deaf after the broker restarts.
            "--without-heartbeat",
            "--without-gossip",
            "--without-mingle",
        ]
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
