"""How many cores this process may really use, and how many of them are free."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

THREAD_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_LOOK_S = 0.1  # ten of the scheduler's ticks


def _quotas(root: Path) -> Iterator[float]:
    """In cores, of this process's control group and those above it, under either version."""
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        _, controllers, place = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        for group in (own := Path(place.lstrip("/")), *own.parents):
            # A container mounts only its own, and "max" is none.
            with suppress(OSError, ValueError):
                folder = root / "sys/fs/cgroup" / controllers / group
                quota, period = " ".join((folder / name).read_text() for name in files).split()
                if int(quota) > 0:
                    yield int(quota) / int(period)


def available_cores(root: Path = Path("/")) -> int:
    cores: float = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    with suppress(OSError):
        cores = min([cores, *_quotas(root)])
    # Rounded down, since a group that passes its quota is stopped whole.
    return max(math.floor(cores), 1)


def users_threads() -> int | None:
    given = (os.environ.get(name, "") for name in THREAD_VARIABLES)
    return next((int(text) for text in given if text.isdecimal() and int(text)), None)


def idle_cores() -> int:
    """Takes a moment to measure. At least 1."""
    loads = psutil.cpu_percent(_LOOK_S, percpu=True)
    if hasattr(os, "sched_getaffinity"):
        loads = [loads[core] for core in os.sched_getaffinity(0) if core < len(loads)]
    return max(round(sum(1 - load / 100 for load in loads)), 1)
