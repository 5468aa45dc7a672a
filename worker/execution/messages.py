"""The Celery app. A message carries a job's id and nothing else."""

from celery import Celery

from cofar_io.keys import Lane

from ..settings import Settings
from ..store.job_store import QUEUE_PREFIX

TASK_NAME = "cofar.run"


def celery_app(settings: Settings) -> Celery:
    url = settings.broker_url.replace("unix://", "redis+socket://")
    if url.startswith("redis+socket://"):
        url = url.replace("?db=", "?virtual_host=")
    app = Celery("cofar", broker=url, set_as_current=False)
    app.conf.update(
        accept_content=["json"],
        task_serializer="json",
        task_ignore_result=True,
        task_publish_retry_policy={"max_retries": 1, "interval_start": 0},
        # Late acknowledgement stops a busy worker from holding a second job back from idle ones.
        # Leases, not redelivery, recover lost jobs.
        task_acks_late=True,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_prefetch_count_reduction=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_transport_options={"socket_timeout": 5, "socket_connect_timeout": 2},
    )
    return app


def send(app: Celery, job_id: str, lane: Lane) -> None:
    app.send_task(TASK_NAME, args=(job_id,), queue=QUEUE_PREFIX + lane)
