"""`cofar serve`, `cofar demo`, `cofar api` and `cofar worker`.

Their imports are late so that the other commands never load FastAPI, Celery or Redis.
"""

import ipaddress
import os
import socket
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

if TYPE_CHECKING:
    from worker.settings import Settings

    from .supervisor import Show

Host = Annotated[str, Option(help="Address to listen on.")]
Port = Annotated[int, Option(min=0, max=65535, help="0 picks a free one.")]
DataDir = Annotated[Path | None, Option(help="Overrides COFAR_DATA_DIR.  [default: cofar-data]")]
Workers = Annotated[int | None, Option(min=0, help="Batch worker processes.  [default: 1]")]
LoopWorkers = Annotated[
    int | None, Option(min=0, help="Processes kept for channels' frames.  [default: 1]")
]
Unauthenticated = Annotated[
    bool,
    Option(
        "--allow-unauthenticated", help="Listen beyond loopback although there are no API keys."
    ),
]


def _configure(**flags: Any) -> "Settings":
    from worker import logs
    from worker.settings import Settings

    settings = Settings.load(**flags)
    logs.configure(settings.log_level)
    # Child processes read their settings from the environment.
    os.environ.update(
        {f"COFAR_{name.upper()}": str(v) for name, v in flags.items() if v is not None}
    )
    return settings


def _usable_port(host: str, port: int, *, may_be_public: bool) -> int:
    """Check the address before anything starts, so that a mistake gets a plain message."""
    try:
        found = socket.getaddrinfo(
            host or None, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )
        if not may_be_public and not all(
            ipaddress.ip_address(entry[4][0]).is_loopback for entry in found
        ):
            raise ValueError(
                f"--host: anyone who can reach {host or 'this machine'} could use the service. Set "
                "COFAR_API_KEYS, or pass --allow-unauthenticated"
            )
        with socket.create_server(found[0][4], family=found[0][0]) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        raise OSError(f"cannot listen on {host} port {port}: {error.strerror}") from error


def serve(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    data_dir: DataDir = None,
    workers: Workers = None,
    loop_workers: LoopWorkers = None,
    demo: Annotated[
        bool, Option("--demo", help="Run a simulated job and print its result.")
    ] = False,
    allow_unauthenticated: Unauthenticated = False,
) -> None:
    """Run the broker, the workers and the API on this machine."""
    from . import supervisor

    settings = _configure(data_dir=data_dir, workers=workers, loop_workers=loop_workers)
    _serve(settings, host, port, supervisor.run_demo if demo else None, allow_unauthenticated)


def _serve(settings: "Settings", host: str, port: int, show: "Show | None", public: bool) -> None:
    from worker.store import data_folder

    from . import supervisor

    settings.check_workers()
    with data_folder.exclusive(settings.data_dir):
        port = _usable_port(host, port, may_be_public=public or bool(settings.owners))
        supervisor.run(settings, host, port, show)


def demo(
    url: Annotated[str | None, Option(help="A running service; by default it starts one.")] = None,
    frames: Annotated[int, Option(min=1, max=80, help="Of the flight.")] = 80,
    browser: Annotated[bool, Option(help="Open the live page.")] = True,
    port: Port = 8000,
    data_dir: DataDir = None,
) -> None:
    """Fly a simulated radar through the closed loop, and watch it."""
    from .flying import fly

    show = partial(fly, frames=frames, browser=browser)
    if url:
        show(url, None)
    else:
        _serve(_configure(data_dir=data_dir), "127.0.0.1", port, show, public=False)


def api(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    data_dir: DataDir = None,
    allow_unauthenticated: Unauthenticated = False,
) -> None:
    """Run the HTTP API alone. Needs COFAR_REDIS_URL."""
    from service import app

    settings = _configure(data_dir=data_dir)
    port = _usable_port(host, port, may_be_public=allow_unauthenticated or bool(settings.owners))
    app.run(settings, host, port)


def worker(
    data_dir: DataDir = None,
    workers: Workers = None,
    loop_workers: LoopWorkers = None,
    check: Annotated[
        bool, Option("--check", help="Only test that this host's workers are alive.")
    ] = False,
) -> None:
    """Run workers alone. Needs COFAR_REDIS_URL."""
    from worker.supervision import node

    settings = _configure(data_dir=data_dir, workers=workers, loop_workers=loop_workers)
    if check:
        node.check(settings)
    else:
        node.run(settings)


def owner() -> None:
    """Print the owner of the key in COFAR_API_KEY, so that COFAR_OWNER_KEYS can give it another."""
    from worker.settings import Settings, own_owner

    if not (key := os.environ.get("COFAR_API_KEY", "").strip()):
        raise ValueError("COFAR_API_KEY: expected the key whose owner is wanted")
    print(Settings.load().owners.get(key, own_owner(key)))
