"""The folder that `cofar serve` keeps everything in."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

FOLDER_VERSION = 1


def _check_version(folder: Path) -> None:
    marker = folder / "format.json"
    if not marker.exists():
        draft = marker.with_suffix(".new")
        draft.write_text(json.dumps({"format_version": FOLDER_VERSION}) + "\n")
        draft.replace(marker)
    try:
        version = int(json.loads(marker.read_text())["format_version"])
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"--data-dir: {marker} is damaged, or belongs to another program"
        ) from error
    if version > FOLDER_VERSION:
        raise ValueError(
            f"--data-dir: {folder} has format version {version}, and this release reads up to "
            f"{FOLDER_VERSION}. Upgrade it"
        )


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Hold the folder. The system frees the lock when this process dies, however it dies."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    lock = FileLock(folder / "lock", timeout=1)
    try:
        lock.acquire()
    except Timeout:
        raise ValueError(f"--data-dir: another `cofar serve` is already using {folder}") from None
    try:
        _check_version(folder)
        yield
    finally:
        lock.release()
