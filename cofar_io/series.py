"""Estimates a recording's frames in turn, and goes on past those that are bad."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from estimator_core import Result

from .errors import is_of_the_samples
from .keys import LAYOUT_KEYS
from .recording import Recording

Estimator = Callable[[Recording, Result | None], Result]  # from the last result, if there is one


def estimator(estimate: Callable[..., Result], keys: Mapping[str, Any], file: object) -> Estimator:
    """From a function like `cofar.estimate`, and its keywords for the recording in `file`."""
    keys = {name: value for name, value in keys.items() if value is not None}
    if "frame_time_s" in keys:
        raise ValueError("frame_time_s: each frame has its own; give the layout's frame_period_s")
    for role, layout in LAYOUT_KEYS.items():
        if role != "received" and layout in keys and isinstance(file, Path):
            keys.setdefault(role, file)
    first = keys.pop("warm_start", None)

    def of_frame(frame: Recording, last: Result | None) -> Result:
        # A channel carries the last frame itself.
        start = first if last is None else None if "channel" in keys else last
        return estimate(frame, **keys, warm_start=start)

    return of_frame


def in_turn(
    frames: Iterable[Callable[[], Recording]], estimate: Estimator, skipped: Callable[[str], None]
) -> Iterator[tuple[int, Result]]:
    """Each result with its frame's number. A fault that every frame has is raised instead."""
    last, faults = None, list[tuple[int, ValueError]]()

    def report() -> None:
        for number, error in faults:
            skipped(f"Frame {number} was skipped. {error}")
        faults.clear()

    for number, frame in enumerate(frames):
        try:
            last = estimate(frame(), last)
        except ValueError as error:
            if not is_of_the_samples(error):
                raise
            faults.append((number, error.with_traceback(None)))
        else:
            report()
            yield number, last
    if last is None and faults:
        raise faults[0][1]
    report()
