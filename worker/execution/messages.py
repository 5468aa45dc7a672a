"""The Celery app. A message carries a job's id and nothing else."""

import os
import queue
from contextlib import suppress
from typing import Any
from urllib.parse import quote

from celery import Celery

from cofar_io.keys import Lane

from ..settings import Settings
from ..store.connection import options_of
from ..store.job_store import QUEUE_PREFIX

TASK_NAME, PROBE_NAME = "cofar.run", "cofar.probe"
_SHARED_OPTIONS = (
    "socket_timeout",
    "socket_connect_timeout",
    "socket_keepalive",
    "health_check_interval",
    "retry_on_timeout",
    "client_name",
)


def _broker(settings: Settings) -> dict[str, Any]:
    """The address as redis-py reads it, put in Celery's terms, since the two differ on options."""
    parsed = options_of(settings.broker_url, settings)
    user, password = (quote(parsed.get(name, ""), safe="") for name in ("username", "password"))
    login, database = f"{user}:{password}@" * bool(user or password), parsed.get("db", 0)
    if "path" in parsed:
        url = f"redis+socket://{login}{quote(parsed['path'])}?virtual_host={database}"
    else:
        host = parsed.get("host", "localhost")
        host = f"[{host}]" if ":" in host else host
        url = f"redis://{login}{host}:{parsed.get('port', 6379)}/{database}"
    return {
        "broker_url": url,
        "broker_use_ssl": {k: v for k, v in parsed.items() if k.startswith("ssl_")} or False,
        # Leases recover lost jobs, so a copy of each message would only cost two writes to disk.
        "broker_transport_options": {"ack_emulation": False}
        | {k: parsed[k] for k in _SHARED_OPTIONS if k in parsed},
    }


def celery_app(settings: Settings) -> Celery:
    # Celery puts these above its own configuration, and they belong to some other program.
    for name in [
        name
        for name in os.environ
        if name.startswith("CELERY_") or name == "DJANGO_SETTINGS_MODULE"
    ]:
        del os.environ[name]
    app = Celery(
        "cofar", set_as_current=False, config_source={}, include=[f"{__package__}.consumer"]
    )
    app.conf.update(
        accept_content=["json"],
        task_serializer="json",
        task_ignore_result=True,
        # Late acknowledgement stops a busy worker from holding a second job back from idle ones.
        task_acks_late=True,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_prefetch_count_reduction=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        **_broker(settings),
    )
    return app


def probe_queue(node: str, lane: str) -> str:
    """One that only this node's workers of that lane take from."""
    return f"{QUEUE_PREFIX}probe-{lane}-{node}"


class Sender:
    """Keeps its own connections, so that one to a former primary is dropped when it fails."""

    def __init__(self, settings: Settings) -> None:
        self._app, self._idle = celery_app(settings), queue.LifoQueue[Any]()

    def _publish(self, name: str, destination: str, *arguments: str) -> None:
        try:
            connection, fresh = self._idle.get_nowait(), False
        except queue.Empty:
            connection, fresh = (
                self._app.connection_for_write(transport_options={"max_retries": 0}),
                True,
            )
        try:
            producer = self._app.amqp.Producer(connection, auto_declare=False)
            self._app.send_task(name, arguments, queue=destination, producer=producer, retry=False)
        except Exception:
            with suppress(Exception):
                connection.collect()
            if fresh:
                raise
            self._publish(name, destination, *arguments)
        else:
            self._idle.put(connection)

    def send(self, job_id: str, lane: Lane) -> None:
        self._publish(TASK_NAME, QUEUE_PREFIX + lane, job_id)

    def probe(self, node: str, lane: str) -> None:
        self._publish(PROBE_NAME, probe_queue(node, lane), node, lane)
