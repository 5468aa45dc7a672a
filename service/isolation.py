"""Runs a function in a process of its own.

Parsers written in C can crash or hang on a damaged file, and long parses hold the interpreter
lock. Neither may stop the API.
"""

import multiprocessing
import os
import resource
import signal
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import forkserver
from multiprocessing.connection import Connection
from typing import Any, TypeVar

import psutil
from anyio import CapacityLimiter, to_thread

from cofar_io.errors import InputError, LimitError
from cofar_io.limits import Limits
from worker.processors import available_cores

_PRELOADED = ["service.intake.inspecting", "service.replies.encoding", "cofar_io.report.page"]
_PRELOADED += [
    f"cofar_io.readers.formats.{name}" for name in ("blue", "hdf5", "sigmf_files", "tdms")
]

T = TypeVar("T")


class CrashError(InputError):
    """The isolated process died without an answer."""


def _serve(reply: Connection, limits: Limits, function: Callable[[], object]) -> None:
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(int(limits.max_parse_s) + 5)  # ends it even if the API is gone by then
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(ValueError, OSError, OverflowError):  # not every system enforces this limit
        ceiling = psutil.Process().memory_info().vms + (1 << 30) + limits.max_job_memory_bytes
        resource.setrlimit(resource.RLIMIT_DATA, (ceiling, ceiling))
    try:
        reply.send((function(), None))
    except MemoryError:
        reply.send((None, LimitError("body: it needs more memory than COFAR_MAX_JOB_MEMORY_BYTES")))
    except (InputError, OSError) as error:
        reply.send((None, error))
    except Exception as error:
        reply.send((None, RuntimeError(f"{type(error).__name__}: {error}")))
        raise


class Isolation:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._slots = CapacityLimiter(2 * available_cores())
        self._context = multiprocessing.get_context("forkserver")
        self._context.set_forkserver_preload(_PRELOADED)
        os.environ["PYTHONSAFEPATH"] = "1"  # or it would import a `worker.py` in the current folder
        forkserver.ensure_running()

    async def run(self, function: Callable[[], T], *, light: bool = False) -> T:
        """Call a picklable function. Light work, known to be brief and safe, gets only a thread."""
        if light:
            return await to_thread.run_sync(function)
        result: T = await to_thread.run_sync(self._call, function, limiter=self._slots)
        return result

    def _call(self, function: Callable[[], object]) -> Any:
        answers, reply = self._context.Pipe(duplex=False)
        process = self._context.Process(
            target=_serve, args=(reply, self._limits, function), daemon=True
        )
        with answers:
            with reply:
                process.start()
            try:
                if not answers.poll(self._limits.max_parse_s):
                    raise LimitError(
                        f"body: it took over {self._limits.max_parse_s:g} s (COFAR_MAX_PARSE_S)"
                    )
                value, error = answers.recv()
            except EOFError:
                raise CrashError(
                    "body: its reader crashed; a file is corrupt or too large"
                ) from None
            finally:
                process.kill()
                process.join()
        if error:
            raise error
        return value
