"""Arrays as files in memory that one host's processes share, which is quicker than a server."""

import os
from contextlib import suppress
from pathlib import Path

# A process makes room each time it has written this share of it, and so seldom lists the folder.
_BETWEEN_SWEEPS = 1 / 16
_LEFT_BY_A_SWEEP = 3 / 4
_OURS = ".cofar"  # the folder may hold others' files too


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


class MemoryFolder:
    def __init__(self, folder: Path, room: int) -> None:
        self._folder, self._room, self._written = folder, room, 0

    def _path(self, job_id: str, name: str) -> Path:
        return self._folder / f"{job_id}-{name}{_OURS}"

    def put(self, job_id: str, name: str, content: bytes) -> None:
        self._written += len(content)
        if self._written > _BETWEEN_SWEEPS * self._room:
            self._written = 0
            self._drop_oldest(_LEFT_BY_A_SWEEP * self._room - len(content))
        if not self._folder.exists():  # systemd empties shared memory when its user logs out
            self._folder.mkdir(0o700, exist_ok=True)
        try:
            with open(self._path(job_id, name), "xb", opener=_private) as file:
                file.write(content)
        except OSError:
            self.remove(job_id, name)
            raise

    def _drop_oldest(self, kept: float) -> None:
        files = []
        for path in self._folder.glob(f"*{_OURS}"):
            with suppress(FileNotFoundError):
                found = path.stat()
                files.append((found.st_mtime_ns, found.st_size, path))
        for _, size, path in sorted(files, reverse=True):
            if (kept := kept - size) < 0:
                path.unlink(missing_ok=True)

    def get(self, job_id: str, name: str) -> bytes | None:
        with suppress(FileNotFoundError):
            return self._path(job_id, name).read_bytes()
        return None

    def holds(self, job_id: str, name: str) -> bool:
        return self._path(job_id, name).exists()

    def remove(self, job_id: str, name: str) -> None:
        """One file, or with no name all of a job's."""
        for path in [self._path(job_id, name)] if name else self._folder.glob(f"{job_id}-*{_OURS}"):
            path.unlink(missing_ok=True)
