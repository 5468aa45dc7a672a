"""Child processes that are restarted when they die and never outlive their parent."""

import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from .. import logs
from ..processors import THREAD_VARIABLES

_RESTART_INTERVAL_S = 1.0


def python_module(*arguments: str) -> list[str]:
    # -P keeps a `worker` or `service` folder in the user's directory from shadowing ours.
    return [sys.executable, "-P", "-m", *arguments]


def tuning(blas_threads: int) -> dict[str, str]:
    """Variables for a process that handles arrays."""
    # glibc would hand each frame's few megabytes back to the kernel, and fault them in again.
    reuse = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(128 << 20)}
    reuse["MALLOC_ARENA_MAX"] = "1"  # other threads' heaps are handed back whatever these say
    return dict.fromkeys(THREAD_VARIABLES, str(blas_threads)) | {
        name: os.environ.get(name, value) for name, value in reuse.items()
    }


def stop_signal() -> threading.Event:
    """An event that Ctrl-C, SIGTERM or a closed terminal sets."""
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda *_: stopping.set())
    return stopping


def has_ended(pid: int) -> bool:
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True


class Child:
    """A command in its own process group."""

    def __init__(
        self, name: str, command: Sequence[str], environment: Mapping[str, str], niceness: int = 0
    ) -> None:
        self.name, self._environment = name, {**os.environ, **environment}
        tether = str(Path(__file__).with_name("tether.py"))
        self._command = [
            sys.executable,
            "-I",
            "-S",
            tether,
            str(os.getpid()),
            str(niceness),
            *command,
        ]
        self.last_code = 0  # with which it last died; below zero for a signal
        self._start()

    def _start(self) -> None:
        self._started = time.monotonic()
        self._process = subprocess.Popen(
            self._command, env=self._environment, stdin=subprocess.DEVNULL, start_new_session=True
        )
        self._group_ended = False
        logs.event("process started", part=self.name, child_pid=self.pid)

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def revive(self) -> bool:
        """Start it again if it has died; true if that happened."""
        if self.alive or time.monotonic() - self._started < _RESTART_INTERVAL_S:
            return False
        self.last_code = self._process.returncode
        logs.event("process died", logging.WARNING, part=self.name, code=self.last_code)
        self.kill()
        self._start()
        return True

    def working_descendants(self) -> list[int]:
        pids = []
        with suppress(psutil.NoSuchProcess):
            for process in psutil.Process(self.pid).children():
                with suppress(psutil.NoSuchProcess):
                    live = process.status() not in (psutil.STATUS_ZOMBIE, psutil.STATUS_STOPPED)
                    # Spawned processes get a helper beside them, which takes no jobs.
                    if live and "_tracker import" not in " ".join(process.cmdline()):
                        pids.append(process.pid)
        return pids

    def terminate(self) -> None:
        self._process.terminate()

    def kill(self) -> None:
        if not self._group_ended:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.pid, signal.SIGKILL)
            self._group_ended = True
        self._process.wait()

    def stop(self, patience_s: float) -> None:
        self.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(patience_s)
        self.kill()
