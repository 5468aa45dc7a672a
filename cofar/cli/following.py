"""`cofar estimate` on a file of frames."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from cofar_io import local, series
from cofar_io.history import History
from cofar_io.spelling import Spelling
from cofar_io.writers import frames
from cofar_io.writers.frames import Table

from . import terminal

_MOST_WARNINGS = 10


def follow(
    file: Path,
    layout: Any,
    estimate: series.Estimator,
    paths: dict[Table, Path],
    spelling: Spelling,
) -> History:
    """Writes the tables at these `paths` on the way."""
    history = History()

    def skipped(reason: str) -> None:
        history.warnings[reason] += 1
        terminal.say(f"warning: {spelling(reason)}", error=True)

    with ExitStack() as stack:
        loaders = stack.enter_context(local.frames(file, layout))
        tables = [stack.enter_context(frames.table(p, name)) for name, p in paths.items()]
        advance = stack.enter_context(terminal.frame_bar(len(loaders)))
        for number, result in series.in_turn(loaders, estimate, skipped):
            history.add(result)
            for table in tables:
                table.add(number, result)
            advance(number + 1, len(result.tracks or ()))
    terminal.say(f"{history.frames} of {len(loaders)} frames, {len(history.tracks)} track(s)")
    for warning in history.doubts()[:_MOST_WARNINGS]:
        terminal.say(f"warning: {spelling(warning)}")
    return history
