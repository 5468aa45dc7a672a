"""Clocks, memory and tables."""

import os
import platform
import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import scipy
from threadpoolctl import threadpool_info

MB = 1e6


def seconds(run: Callable[[], object]) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def median_seconds(*runs: Callable[[], object], repeats: int = 7) -> list[float]:
    """The runs take turns, so that a busy moment on the machine slows them all alike."""
    return [
        float(t) for t in np.median([[seconds(run) for run in runs] for _ in range(repeats)], 0)
    ]


def peak_bytes(run: Callable[[], object]) -> int:
    """Most memory held at once in NumPy arrays and Python objects."""
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    def line(cells: Sequence[object]) -> None:
        shown = (
            f"{c:,.0f}" if abs(c) >= 1000 else f"{c:.3g}" for c in cells if isinstance(c, float)
        )
        print(
            "|",
            " | ".join(next(shown) if isinstance(c, float) else str(c) for c in cells),
            "|",
            flush=True,
        )

    print(f"\n### {title}\n")
    line(header)
    print("|---" * len(header) + "|")
    for row in rows:
        line(row)


def hardware() -> str:
    threads = max((pool["num_threads"] for pool in threadpool_info()), default=1)
    return (
        f"{os.cpu_count()} {platform.machine()} cores, {threads} BLAS threads, Python "
        f"{platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}"
    )
