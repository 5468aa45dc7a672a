"""Keeps the parts of `cofar serve` running, and stops them in order."""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress

import httpx
from redis import RedisError

from worker.settings import Settings
from worker.store import fitness
from worker.store.storage import Storage
from worker.supervision import embedded_broker
from worker.supervision.processes import Child, python_module, stop_signal, tuning

from ..client import ServiceError, operations
from ..client.answers import refusal
from ..client.transport import Blocking

Show = Callable[[str, str | None], None]  # run once the service is ready, with its URL and a key
_WATCH_INTERVAL_S = 0.1
_STOP_PATIENCE_S = 6
_USUAL_START_S = 20
_ANY_ADDRESS = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}


def _url(host: str, port: int) -> str:
    host = _ANY_ADDRESS.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def run_demo(url: str, key: str | None) -> None:
    transport = Blocking(url, key, timeout_s=60, retry_s=30, direct=True)
    with transport.http:
        job = transport.run(operations.demo())
        print(f"\nDemo job, on a simulated scene:\n{transport.run(operations.result(job))}")
    print(f"Its report: {url}{job.links['report']}\n", flush=True)


def _wait_until_ready(http: httpx.Client, stopping: threading.Event) -> bool:
    explain_at = time.monotonic() + _USUAL_START_S
    while not stopping.wait(_WATCH_INTERVAL_S):
        with suppress(httpx.TransportError):
            answer = http.get("/readyz")
            if answer.is_success:
                return True
            if time.monotonic() > explain_at:
                print(f"Not ready yet: {refusal(answer)}", flush=True)
                explain_at = float("inf")
    return False


def _greet(settings: Settings, url: str, stopping: threading.Event, show: Show | None) -> None:
    with httpx.Client(base_url=url, trust_env=False, timeout=60) as http:
        if not _wait_until_ready(http, stopping):
            return
    print(f"CoFAR is ready at {url}  (API reference: {url}/docs; Ctrl-C stops it)", flush=True)
    if show:
        try:
            show(url, next(iter(settings.owners), None))
        except (httpx.HTTPError, ServiceError) as error:
            print(f"The demo job did not run: {error}", flush=True)


def run(settings: Settings, host: str, port: int, show: Show | None) -> None:
    stopping = stop_signal()
    storage = Storage(settings)
    storage.sweep_scratch(everything=True)
    with ExitStack() as running:
        if settings.redis_url is None:
            servers = running.enter_context(embedded_broker.running(settings.data_dir))
            parts = [server for server, _ in servers.values()]
            shared = {variable: address for variable, (_, address) in servers.items()}
            if settings.memory_dir is None:
                folder = running.enter_context(storage.memory_folder(settings.max_memory_bytes))
                shared |= {"COFAR_MEMORY_DIR": folder} if folder else {}
        else:
            with suppress(RedisError):  # its parts report that, and wait
                fitness.check(settings)
            parts, shared = [], {"COFAR_REDIS_URL": settings.broker_url}
        # The address has been checked against the keys already.
        listening = ("--host", host, "--port", str(port), "--allow-unauthenticated")
        for name, arguments, environment, patience_s in (
            ("worker", (), shared, settings.drain_s + _STOP_PATIENCE_S),
            ("api", listening, shared | tuning(blas_threads=1), _STOP_PATIENCE_S),
        ):
            parts.append(Child(name, python_module("cofar", name, *arguments), environment))
            running.callback(parts[-1].stop, patience_s)
        threading.Thread(
            target=_greet, args=(settings, _url(host, port), stopping, show), daemon=True
        ).start()
        while not stopping.wait(_WATCH_INTERVAL_S):
            for part in parts:
                part.revive()
