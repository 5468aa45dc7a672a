"""What the command shows."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

from cofar_io.spelling import Spelling
from estimator_core import Iteration
from estimator_core.inference.budget import Callback


def printable(text: str) -> str:
    """Names inside a file cannot send the terminal control codes."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


@contextmanager
def progress_bar(tolerance: float) -> Iterator[Callback | None]:
    """A callback that draws how near the change is to `tolerance`; None without a terminal."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield None
        return
    columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}")
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("starting", total=1)

        def show(row: Iteration) -> None:
            nearness = np.log(np.clip(row.change, min(tolerance, 0.5), 1)) / np.log(
                min(tolerance, 0.5)
            )
            words = f"iteration {row.iteration}, {row.active} active, change {row.change:.2g}"
            bar.update(task, completed=0.99 * float(nearness), description=words, refresh=True)

        yield show


@contextmanager
def frame_bar(frames: int) -> Iterator[Callable[[int, int], None]]:
    """A function of the frames done and the tracks held. It draws only on a terminal."""
    console, columns = Console(stderr=True), (BarColumn(), TimeRemainingColumn())
    with Progress(
        *columns,
        TextColumn("{task.description}"),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task("starting", total=frames)
        yield lambda done, tracks: bar.update(
            task, completed=done, description=f"frame {done} of {frames}, {tracks} track(s)"
        )


def say(text: str, *, error: bool = False) -> None:
    print(printable(text), file=sys.stderr if error else sys.stdout, flush=True)


@contextmanager
def errors_in(spelling: Spelling) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(spelling(str(error))) from error
