"""Serves a job's stored result."""

import math
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from anyio import to_thread
from fastapi import HTTPException, Response
from fastapi.responses import StreamingResponse

from cofar_io.readers.stored import opened
from cofar_io.writers import detections
from cofar_io.writers.results import MEDIA_TYPES, Selection, raw_field, raw_samples
from worker.store.records import JobRecord
from worker.store.volatile import LostError

from ..backend import Backend, missing_job
from ..isolation import CrashError
from . import encoding
from .problems import Responses

# Up to these sizes a result is encoded in memory, which also works on a full disk.
_IN_MEMORY_BYTES = {"json": 1 << 23, "npz": 1 << 26, "mat": 1 << 26, "nc": 1 << 26}
_CHUNK_BYTES = 1 << 22
BYTES = "application/octet-stream"
_BINARY = {"schema": {"type": "string", "format": "binary"}}
BINARY: Responses = {200: {"description": "The file", "content": {BYTES: _BINARY}}}
T = TypeVar("T")


def documented(json_schema: str) -> Responses:
    content: dict[str, Any] = dict.fromkeys((*MEDIA_TYPES.values(), BYTES), _BINARY)
    content[MEDIA_TYPES["json"]] = {"schema": {"$ref": f"#/components/schemas/{json_schema}"}}
    return {200: {"description": "The result", "content": content}}


def result_name(job: JobRecord) -> str:
    """The stored file of a job that succeeded."""
    if job.result is None:
        reason = f" {job.error['message']}" if job.error else ""
        raise HTTPException(
            409, f"Job {job.id} has no result, as its status is {job.status}.{reason}"
        )
    return job.result


@asynccontextmanager
async def reading_a_result() -> AsyncIterator[AsyncExitStack]:
    try:
        async with AsyncExitStack() as stack:
            yield stack
    except LostError:
        raise HTTPException(
            409, "The job was not durable, and its result is no longer in memory."
        ) from None
    except FileNotFoundError:
        raise missing_job() from None
    except CrashError:
        raise HTTPException(
            503, "Encoding the result failed, perhaps for lack of memory."
        ) from None


async def fetch(backend: Backend, job: JobRecord, stack: AsyncExitStack) -> Path:
    """A local path of the stored result, valid until `stack` closes."""
    return await _as_file(backend, await _stored(backend, job, stack), stack)


async def _as_file(backend: Backend, source: Path | bytes, stack: AsyncExitStack) -> Path:
    if isinstance(source, Path):
        return source
    path = await stack.enter_async_context(backend.scratch(len(source))) / "result.npz"
    await to_thread.run_sync(path.write_bytes, source)
    return path


async def _stored(backend: Backend, job: JobRecord, stack: AsyncExitStack) -> Path | bytes:
    name, storage = result_name(job), backend.storage
    if not job.durable:
        return await to_thread.run_sync(backend.store.volatile.get, job.id, name)
    if storage.is_local:
        return storage.fetch(job.id, name, Path())
    return await backend.with_storage(
        storage.fetch, job.id, name, await stack.enter_async_context(backend.scratch())
    )


async def _chunks(file: BinaryIO) -> AsyncIterator[bytes]:
    with file:
        while chunk := await to_thread.run_sync(file.read, _CHUNK_BYTES):
            yield chunk
        await to_thread.run_sync(file.close)  # this frees an unlinked file's blocks


async def download(backend: Backend, job: JobRecord, selection: Selection | None) -> Response:
    """The result in a format, or with no `selection` the compact file just as it is stored."""
    kind = selection.format if selection else "npz"
    if selection and selection.raw:
        return await _raw(backend, job, selection)
    headers = (
        {} if kind == "json" else {"Content-Disposition": f'attachment; filename="{job.id}.{kind}"'}
    )
    async with reading_a_result() as stack:
        source = await _stored(backend, job, stack)
        size = source.stat().st_size if isinstance(source, Path) else len(source)
        if not selection and isinstance(source, Path) and size <= _CHUNK_BYTES:
            source = await to_thread.run_sync(source.read_bytes)
        if selection:
            if (
                job.summary
                and not selection.active_only
                and "ccir" in (selection.fields or ["ccir"])
            ):
                size = max(size, 16 * math.prod(job.summary["shape"]))
            if size <= _IN_MEMORY_BYTES[kind]:
                source = await to_thread.run_sync(encoding.to_bytes, source, selection)
            else:
                backend.check_room(size)
                path = await _as_file(backend, source, stack)
                folder = await stack.enter_async_context(
                    backend.scratch(0 if job.durable else size)
                )
                source = folder / "encoded"
                await backend.isolation.run(partial(encoding.to_file, path, selection, source))
        if isinstance(source, bytes):
            return Response(source, headers=headers, media_type=MEDIA_TYPES[kind])
        headers["Content-Length"] = str(source.stat().st_size)
        # An open file stays readable after its folder is removed.
        return StreamingResponse(
            _chunks(source.open("rb")), headers=headers, media_type=MEDIA_TYPES[kind]
        )


async def read(backend: Backend, job: JobRecord, take: Callable[[Mapping[str, Any]], T]) -> T:
    """What `take` makes of the stored result, in a thread."""

    def taken(source: Path | bytes) -> T:
        with opened(source) as stored:
            return take(stored)

    async with reading_a_result() as stack:
        return await to_thread.run_sync(taken, await _stored(backend, job, stack))


async def _raw(backend: Backend, job: JobRecord, selection: Selection) -> Response:
    values = await read(backend, job, partial(raw_samples, selection=selection))
    if values is None:
        raise HTTPException(409, f"Job {job.id} has no {raw_field(selection.fields)}.")
    headers = {"Cofar-Shape": ",".join(map(str, values.shape)), "Cofar-Type": values.dtype.name}
    return Response(values.reshape(-1).view("u1").data, headers=headers, media_type=BYTES)


async def detections_of(backend: Backend, job: JobRecord, kind: str) -> Response:
    def encoded(stored: Mapping[str, Any]) -> bytes:
        if "detections" not in stored:
            raise HTTPException(
                409, f"Job {job.id} has no detections, as it was not given false_alarm_rate."
            )
        return detections.encode(stored, kind)

    body = await read(backend, job, encoded)
    saved = {"Content-Disposition": f'attachment; filename="{job.id}.csv"'} if kind == "csv" else {}
    return Response(body, headers=saved, media_type=detections.MEDIA_TYPES[kind])
