"""Where each job's arrays live: a folder, or any store that fsspec reaches."""

import hashlib
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import fsspec
from fsspec.exceptions import FSTimeoutError
from fsspec.implementations.local import LocalFileSystem

from ..settings import Settings

INPUT = "input.npz"
_MEMORY = Path("/dev/shm")
MOST_IN_MEMORY = 80 << 20  # a loop's largest frame by default, in double precision
_LASTING = "-frames"
_ABANDONED_SCRATCH_S = 6 * 3600
_SILENCE_S = 10
_SLOWEST_BYTES_PER_S = 250_000  # a link of 2 Mbit/s still serves


class StorageError(OSError):
    """A remote store failed. Its libraries raise many types that are not OSError."""


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def _remote_errors() -> Iterator[None]:
    try:
        yield
    except FSTimeoutError as error:
        raise StorageError("no answer in time") from error
    except OSError:
        raise
    except Exception as error:
        raise StorageError(f"{type(error).__name__}: {error}") from error


def _patience(url: str) -> dict[str, Any]:
    """By default a silent S3 server holds a call for over six minutes."""
    if not url.startswith("s3"):
        return {}
    ours = {"connect_timeout": 3, "read_timeout": _SILENCE_S, "retries": {"total_max_attempts": 1}}
    return {"config_kwargs": ours | fsspec.config.conf.get("s3", {}).get("config_kwargs", {})}


class Storage:
    """Files are written once, whole, before any job record points to them."""

    def __init__(self, settings: Settings) -> None:
        url = settings.storage_url or str(settings.data_dir.resolve() / "storage")
        try:
            self._files, self._root = fsspec.core.url_to_fs(
                url, use_listings_cache=False, **_patience(url)
            )
        except ImportError as error:
            raise ValueError(f"COFAR_STORAGE_URL: {error}. For S3, install the s3 extra") from error
        if url.startswith("s3"):
            self._files.retries = 2  # of s3fs itself, on top of botocore's
        self.is_local = isinstance(self._files, LocalFileSystem)
        self._scratch = settings.data_dir.resolve() / "scratch"
        self._scratch.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._memory_prefix = f"cofar-{hashlib.sha256(bytes(self._scratch)).hexdigest()[:16]}-"
        if self.is_local:
            Path(self._root).mkdir(mode=0o700, parents=True, exist_ok=True)

    def _path(self, job_id: str, name: str = "") -> str:
        return f"{self._root}/jobs/{job_id}/{name}".rstrip("/")

    @contextmanager
    def scratch(self, size: int = 0) -> Iterator[Path]:
        """A private folder that is removed afterwards; in memory for a known, small `size`."""
        fits = 0 < size <= MOST_IN_MEMORY and os.access(_MEMORY, os.W_OK)
        # An upload is copied once when it is staged, and others may come at the same time.
        fits = fits and 8 * size < shutil.disk_usage(_MEMORY).free
        home, prefix = (_MEMORY, self._memory_prefix) if fits else (self._scratch, "")
        with tempfile.TemporaryDirectory(dir=home, prefix=f"{prefix}{os.getpid()}-") as folder:
            yield Path(folder)

    @contextmanager
    def memory_folder(self, size: int) -> Iterator[str | None]:
        """One for as long as a service runs, if shared memory has room for twice that `size`."""
        if not (os.access(_MEMORY, os.W_OK) and 2 * size < shutil.disk_usage(_MEMORY).free):
            yield None
            return
        with tempfile.TemporaryDirectory(_LASTING, self._memory_prefix, _MEMORY) as folder:
            yield folder

    def put(self, job_id: str, name: str, source: Path | bytes) -> None:
        """Store bytes or a scratch file durably; the scratch file may be moved away."""
        if not self.is_local:
            return self._upload(self._path(job_id, name), source)
        target = Path(self._path(job_id, name))
        created = not target.parent.exists()
        target.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(source, Path):
            shutil.move(source, target)
        else:
            target.write_bytes(source)
        for path in (target, target.parent, target.parent.parent)[: 2 + created]:
            _flush(path)

    def _upload(self, path: str, source: Path | bytes) -> None:
        # The read timeout starts once the body is sent, so a server that never asks for it,
        # or stops taking it, would hold the call for ever.
        size = source.stat().st_size if isinstance(source, Path) else len(source)
        seconds = _SILENCE_S + size / _SLOWEST_BYTES_PER_S
        deadline = {"timeout": seconds} if self._files.async_impl else {}
        with _remote_errors():
            if isinstance(source, Path):
                self._files.put_file(str(source), path, **deadline)
            else:
                self._files.pipe_file(path, source, **deadline)

    def fetch(self, job_id: str, name: str, scratch: Path) -> Path:
        """A local path to read the file from, downloaded into `scratch` if need be."""
        if self.is_local:
            return Path(self._path(job_id, name))
        target = scratch / f"{job_id}-{name}"
        with _remote_errors():
            self._files.get_file(self._path(job_id, name), str(target))
        return target

    def remove(self, job_id: str, name: str = "") -> None:
        """Remove one file, or all of a job's; or raise OSError."""
        with _remote_errors(), suppress(FileNotFoundError):
            path = self._path(job_id, name)
            if name:
                return self._remove_one(path)
            if not self.is_local:  # one by one, since s3fs ignores what a bulk delete refuses
                for file in self._files.ls(path, detail=False):
                    self._remove_one(file)
            self._files.rm(path, recursive=True)

    def _remove_one(self, path: str) -> None:
        with suppress(FileNotFoundError):
            self._files.rm_file(path)

    def check(self) -> None:
        """Raise OSError unless the store takes a write."""
        self._upload(f"{self._root}/ready", b"1")

    def free_bytes(self) -> int:
        """Room on the fullest local disk that a job touches."""
        folders = [self._scratch, self._root] if self.is_local else [self._scratch]
        return min(shutil.disk_usage(folder).free for folder in folders)

    def sweep_scratch(self, *, everything: bool = False) -> None:
        """Remove what killed processes left behind."""
        for folder in (*self._scratch.iterdir(), *_MEMORY.glob(f"{self._memory_prefix}*")):
            with suppress(FileNotFoundError):
                old = time.time() - folder.stat().st_mtime > _ABANDONED_SCRATCH_S
                if everything or (old and not folder.name.endswith(_LASTING)):
                    shutil.rmtree(folder, ignore_errors=True)
