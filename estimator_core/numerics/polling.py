"""Lets a caller interrupt long arithmetic."""

from collections.abc import Callable

Poll = Callable[[], object]


def never_interrupt() -> None:
    """The default `Poll`."""
