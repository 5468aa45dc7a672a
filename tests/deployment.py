"""Real servers on loopback, for benchmarks and tests. Only processes started here are signalled."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self, TypeVar

import httpx
import psutil

from worker.supervision.embedded_broker import valkey_command

T = TypeVar("T")

_PART_WORDS = {
    "broker": "valkey-server",
    "memory": "cofar-memory",
    "worker": "cofar worker",
    "api": "cofar api",
}


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def until(condition: Callable[[], T], seconds: float = 60, what: str = "a condition") -> T:
    """The first true value of `condition`. A server or process that is away counts as false."""
    give_up = time.monotonic() + seconds
    while time.monotonic() < give_up:
        with suppress(httpx.TransportError, psutil.NoSuchProcess):
            if value := condition():
                return value
        time.sleep(0.05)
    raise TimeoutError(f"Waited {seconds} s for {what}")


def environment(**settings: object) -> dict[str, str]:
    """This process's environment, with no COFAR_* variables but these."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("COFAR_")}
    return inherited | {f"COFAR_{name.upper()}": str(value) for name, value in settings.items()}


def is_running(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def kill(*processes: psutil.Process) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


class Program:
    """A command that runs in a folder and logs to a file there."""

    def __init__(self, folder: Path, command: Sequence[str], variables: Mapping[str, str]) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self._command, self._variables = folder, command, variables
        self.start()

    def start(self) -> None:
        with (self.folder / "output.log").open("ab") as log:
            self.process = subprocess.Popen(
                self._command, cwd=self.folder, env=self._variables, stdout=log, stderr=log
            )

    @property
    def output(self) -> str:
        return (self.folder / "output.log").read_text()

    def tree(self) -> list[psutil.Process]:
        with suppress(psutil.NoSuchProcess):
            if self.process.poll() is None:
                root = psutil.Process(self.process.pid)
                return [root, *root.children(recursive=True)]
        return []

    def kill(self) -> None:
        """SIGKILL it and everything under it."""
        kill(*self.tree())
        self.process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        tree = self.tree()
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(30)
        kill(*tree)
        self.process.wait()


class Valkey(Program):
    def __init__(self, folder: Path, *settings: str) -> None:
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        command = valkey_command(folder, "--bind", "127.0.0.1", "--port", str(self.port), *settings)
        super().__init__(folder, command, environment())

    def ready(self) -> Self:
        until(lambda: self.tree()[0].net_connections())
        return self


class Worker(Program):
    def __init__(self, folder: Path, **settings: object) -> None:
        super().__init__(folder, [sys.executable, "-m", "cofar", "worker"], environment(**settings))


class Service(Program):
    """`cofar serve`, or with command="api" the API alone."""

    def __init__(
        self,
        folder: Path,
        *flags: str,
        command: str = "serve",
        program: Sequence[str] = (sys.executable, "-m", "cofar"),
        variables: Mapping[str, str] | None = None,
        **settings: object,
    ) -> None:
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.data = folder / "cofar-data"
        self.http = httpx.Client(base_url=self.url, timeout=60, trust_env=False)
        arguments = [*program, command, "--port", str(self.port), *flags]
        super().__init__(
            folder,
            arguments,
            {**environment(**{"min_free_bytes": 0} | settings), **(variables or {})},
        )

    def ready(self) -> Self:
        def answers() -> bool:
            if self.process.poll() is not None:
                raise RuntimeError(f"The service ended:\n{self.output}")
            return self.http.get("/readyz").is_success

        until(answers, 120, "the service to be ready")
        return self

    def part(self, name: str) -> psutil.Process:
        """The process of "broker", "memory", "worker" or "api"."""

        def find() -> list[psutil.Process]:
            children = psutil.Process(self.process.pid).children()
            return [child for child in children if _PART_WORDS[name] in " ".join(child.cmdline())]

        return until(find, what=name)[0]

    def pool(self, lane: str) -> list[psutil.Process]:
        """The processes that compute a lane's jobs."""

        def find() -> list[psutil.Process]:
            lanes = (child for child in self.part("worker").children() if lane in child.cmdline())
            return [
                process for child in lanes for process in child.children() if is_running(process)
            ]

        return until(find, what=f"a {lane} worker")

    def __exit__(self, *_: object) -> None:
        self.http.close()
        super().__exit__()
