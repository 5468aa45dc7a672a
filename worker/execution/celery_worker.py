"""A Celery worker: `python -m worker.execution.celery_worker NODE PROCESSES LANE...`."""

import os
import sys

from ..settings import Settings
from ..store.job_store import QUEUE_PREFIX
from .consumer import LANES_VARIABLE, NODE_VARIABLE
from .messages import celery_app, probe_queue


def main(node: str, processes: str, *lanes: str) -> None:
    os.environ[NODE_VARIABLE], os.environ[LANES_VARIABLE] = node, " ".join(lanes)
    app = celery_app(Settings())
    queues = [*(QUEUE_PREFIX + lane for lane in lanes), probe_queue(node, lanes[0])]
    app.worker_main(
        [
            "--quiet",
            "worker",
            "--pool=prefork",
            f"--concurrency={processes}",
            f"--queues={','.join(queues)}",
            f"--hostname={lanes[0]}-{node}",
            # These are known to leave a worker deaf after the broker restarts.
            "--without-heartbeat",
            "--without-gossip",
            "--without-mingle",
        ]
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
