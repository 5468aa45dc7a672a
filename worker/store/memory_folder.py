"""Arrays as files in memory that one host's processes share, which is quicker than a server."""

import hashlib
import os
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path

# A process makes room each time it has written this share of it, and so seldom lists the folder.
_BETWEEN_SWEEPS = 1 / 16
_LEFT_BY_A_SWEEP = 3 / 4
_OURS = ".cofar-frame"  # the folder may hold others' files too
_MARK_BYTES = 8  # each file begins with a digest of its owner


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


class MemoryFolder:
    def __init__(self, folder: Path, room: int) -> None:
        self._folder, self._room, self._written = folder, room, 0

    def _path(self, job_id: str, name: str) -> Path:
        return self._folder / f"{job_id}-{name}{_OURS}"

    def put(self, job_id: str, name: str, content: bytes, owner: str = "") -> None:
        mark = hashlib.sha256(owner.encode()).digest()[:_MARK_BYTES]
        self._written += len(content)
        if self._written > _BETWEEN_SWEEPS * self._room:
            self._written = 0
            self._make_room(mark, len(content))
        if not self._folder.exists():  # systemd empties shared memory when its user logs out
            self._folder.mkdir(0o700, exist_ok=True)
        try:
            with open(self._path(job_id, name), "xb", opener=_private) as file:
                file.writelines((mark, content))
        except OSError:
            self.remove(job_id, name)
            raise

    def _make_room(self, writer: bytes, wanted: int) -> None:
        """Drop the oldest file of whichever owner holds most, until there is room."""
        files = defaultdict[bytes, list[tuple[int, int, Path]]](list)
        held = Counter({writer: wanted})
        for path in self._folder.glob(f"*{_OURS}"):
            with suppress(FileNotFoundError), path.open("rb", buffering=0) as file:
                mark, found = file.read(_MARK_BYTES), os.fstat(file.fileno())
                if mark:  # or else it is being written
                    files[mark].append((found.st_mtime_ns, found.st_size, path))
                    held[mark] += found.st_size
        for own in files.values():
            own.sort(reverse=True)
        while held.total() > _LEFT_BY_A_SWEEP * self._room and any(files.values()):
            mark = max((mark for mark in files if files[mark]), key=held.__getitem__)
            _, size, path = files[mark].pop()
            held[mark] -= size
            path.unlink(missing_ok=True)

    def get(self, job_id: str, name: str) -> bytes | None:
        with suppress(FileNotFoundError), self._path(job_id, name).open("rb", buffering=0) as file:
            file.seek(_MARK_BYTES)
            return file.readall()
        return None

    def holds(self, job_id: str, name: str) -> bool:
        return self._path(job_id, name).exists()

    def remove(self, job_id: str, name: str) -> None:
        """One file, or with no name all of a job's."""
        for path in [self._path(job_id, name)] if name else self._folder.glob(f"{job_id}-*{_OURS}"):
            path.unlink(missing_ok=True)
