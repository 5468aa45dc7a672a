"""What the command shows."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from estimator_core import Iteration, Result
from estimator_core.arrays import power
from estimator_core.monitor import Callback

_STRONGEST = 5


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


def summary(result: Result) -> str:
    active = result.active_bins
    profile = power(result.ccir[..., active]).mean((0, 1, 2))
    strongest = [
        f"{result.delays[active[i]]} ({10 * np.log10(profile[i]):.1f} dB)"
        for i in np.argsort(-profile, kind="stable")[:_STRONGEST]
        if profile[i] > 0
    ]
    rows = {
        "model": f"{result.method}, groups of {result.group_length}, {result.pulse_model} pulses",
        "ccir": " x ".join(map(str, result.ccir.shape)) + f", clutter in {len(active)} bins",
        "strongest delays": ", ".join(strongest) or "none",
        "noise variance": f"{result.noise_variance:.6g}",
        "bcrb": f"{result.bcrb:.6g}",
        "converged": f"{'yes' if result.converged else 'no'}, after {len(result.trace)} iterations "
        f"of the {result.solver} solver in {result.trace[-1].seconds:.2f} s",
    }
    lines = [f"{name:<17}{value}" for name, value in rows.items()]
    return printable("\n".join(lines + [f"warning: {warning}" for warning in result.warnings]))
