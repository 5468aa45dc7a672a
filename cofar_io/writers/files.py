"""Where output goes on this machine."""

import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

ARRAY_SUFFIXES = (".npz", ".mat", ".json", ".nc")
TABLE_SUFFIXES = (".csv", ".json")


def check_output(
    flag: str, path: Path, inputs: Sequence[Path] = (), *, suffixes: Sequence[str] = ARRAY_SUFFIXES
) -> None:
    """Refuse, before any work is done, a path that cannot be written or would destroy an input."""
    if suffixes and path.suffix not in suffixes:
        raise ValueError(f"{flag}: expected a name that ends in {', '.join(suffixes)}; got {path}")
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise ValueError(f"{flag}: cannot write {path}; expected a file in a writable folder")
    if any(path.resolve() == source.resolve() for source in inputs):
        raise ValueError(
            f"{flag}: {path} is also an input or another output, and would be overwritten"
        )


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write a file whole or not at all."""
    if path.exists() and not path.is_file():  # a device or a pipe
        with path.open("wb") as stream:
            yield stream
        return
    target = path.resolve()
    draft = target.with_name(f".cofar-{uuid.uuid4().hex}.part")
    try:
        with draft.open("w+b") as file:
            yield file
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
