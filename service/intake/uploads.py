"""Streams a request's body to a scratch folder, so that no large upload is held in memory."""

from collections.abc import AsyncIterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, Literal

from anyio import to_thread
from fastapi import HTTPException, Request
from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header
from starlette.requests import ClientDisconnect

from cofar_io.errors import InputError, MalformedError, check_limit
from cofar_io.limits import Limits
from cofar_io.readers.common.variables import Upload
from cofar_io.readers.formats.numpy_files import SIGNATURE
from cofar_io.request.preparation import FILE_FIELDS, ROLES, Files

Body = Literal["none", "json", "json or files", "samples"]

_BATCH_BYTES = 1 << 20
_HELD_BYTES = 1 << 23  # a loop's frame of .npy arrays up to this size never becomes a file
_MOST_HEADER_BYTES = 1 << 16
_MOST_FILES = 3  # of one recording, as Infineon's has


def declared_bytes(request: Request) -> int:
    length = request.headers.get("content-length", "")
    return int(length) if length.isdecimal() else 0


async def _batches(request: Request, limits: Limits, setting: str) -> AsyncIterator[bytes]:
    limit, total, pending = getattr(limits, setting), 0, bytearray()
    check_limit("body", "bytes", declared := declared_bytes(request), limit, setting)
    try:
        async for chunk in request.stream():
            total += len(chunk)
            check_limit("body", "bytes or more", total, limit, setting)
            if 0 < declared <= _HELD_BYTES:  # batches only spare a large body its many threads
                yield chunk
                continue
            pending += chunk
            if len(pending) >= _BATCH_BYTES:
                yield bytes(pending)
                pending.clear()
    except ClientDisconnect as error:
        raise MalformedError("body: the connection closed before it was complete") from error
    yield bytes(pending)


class _Parts:
    """Writes each part of a multipart body to a file whose name owes nothing to the sender."""

    def __init__(self, boundary: bytes, scratch: Path) -> None:
        self.files: Files = {}
        self.complete = False
        self._scratch = scratch
        self._headers = bytearray()
        self._file: BinaryIO | None = None
        self._field, self._held = "", bytearray()
        self.parser = MultipartParser(
            boundary,
            {
                "on_header_field": self._add_to_headers,
                "on_header_value": self._add_to_headers,
                "on_header_end": lambda: self._headers.extend(b"\n"),
                "on_headers_finished": self._begin,
                "on_part_data": self._write,
                "on_part_end": self._end_part,
                "on_end": self._end,
            },
        )

    def _add_to_headers(self, data: bytes, start: int, end: int) -> None:
        self._headers += data[start:end]
        if len(self._headers) > _MOST_HEADER_BYTES:
            raise MalformedError("body: the headers of a multipart field are too long")

    def _begin(self) -> None:
        prefix, lines = b"content-disposition", bytes(self._headers).split(b"\n")
        self._headers.clear()
        header = next(
            (line[len(prefix) :] for line in lines if line.lower().startswith(prefix)), b""
        )
        parameters = parse_options_header(header)[1]
        field, name = (
            parameters.get(key, b"").decode(errors="replace") for key in (b"name", b"filename")
        )
        if field not in ("request", *FILE_FIELDS):
            raise InputError(
                f"body: unknown multipart field {field[:80]!r}; expected request, which holds "
                f"the options as JSON, or {', '.join(FILE_FIELDS)}"
            )
        uploads = self.files.setdefault(field, [])
        if len(uploads) >= (1 if field in ("request", "warm_start") else _MOST_FILES):
            raise InputError(f"{field}: expected it once, or once for each file of a recording")
        uploads.append(Upload(self._scratch / f"{field}-{len(uploads)}", name))
        self._field, self._held = field, bytearray()

    def _write(self, data: bytes, start: int, end: int) -> None:
        if self._file:
            self._file.write(memoryview(data)[start:end])
            return
        self._held += memoryview(data)[start:end]
        if len(self._held) > _HELD_BYTES:
            self._spill()

    def _spill(self) -> None:
        self._file = self.files[self._field][-1].path.open("wb")
        self._file.write(self._held)

    def _end_part(self) -> None:
        uploads = self.files[self._field]
        plain = self._field in ROLES and len(uploads) == 1 and self._held.startswith(SIGNATURE)
        if not self._file and (plain or self._field == "request"):
            uploads[-1] = replace(uploads[-1], content=self._held)
        elif not self._file:
            self._spill()
        self.close()

    def _end(self) -> None:
        self.complete = True

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            file.close()


async def _multipart(request: Request, boundary: bytes, limits: Limits, scratch: Path) -> Files:
    if not boundary:
        raise MalformedError("body: expected a boundary in the Content-Type header")
    try:
        parts, small = _Parts(boundary, scratch), 0 < declared_bytes(request) <= _HELD_BYTES
        try:
            async for batch in _batches(request, limits, "max_upload_bytes"):
                if small:  # a thread would take longer to wake than this takes
                    parts.parser.write(batch)
                else:
                    await to_thread.run_sync(parts.parser.write, batch)
        finally:
            parts.close()
    except FormParserError as error:
        raise MalformedError(f"body: expected multipart form data; {error}") from error
    if not parts.complete:
        raise MalformedError("body: the multipart form data are cut short")
    return parts.files


async def _spool(batches: AsyncIterator[bytes], path: Path) -> None:
    with path.open("wb") as file:
        async for batch in batches:
            await to_thread.run_sync(file.write, batch)


async def _samples(request: Request, limits: Limits, scratch: Path) -> Upload:
    path, batches, content = scratch / "frame", _batches(request, limits, "max_upload_bytes"), None
    if 0 < declared_bytes(request) <= _HELD_BYTES:
        content = bytearray().join([batch async for batch in batches])
    else:
        await _spool(batches, path)
    return Upload(path, "", content, is_bare=True)


async def receive(
    request: Request, limits: Limits, scratch: Path, body: Body
) -> tuple[Upload | None, Files]:
    """The request's JSON, and its files by field."""
    if body == "none":
        return None, {}
    files = body == "json or files"
    kind, parameters = parse_options_header(request.headers.get("content-type", "application/json"))
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise HTTPException(415, "Content-Encoding: expected none; send the body uncompressed")
    if body == "samples":
        if request.headers.get("content-type") and kind.lower() != b"application/octet-stream":
            raise HTTPException(415, "Content-Type: expected application/octet-stream")
        return None, {"received": [await _samples(request, limits, scratch)]}
    if files and kind.lower() == b"multipart/form-data":
        found = await _multipart(request, parameters.get(b"boundary", b""), limits, scratch)
        return (found.pop("request")[0] if "request" in found else None), found
    if kind.lower() != b"application/json":
        expected = "application/json" + " or multipart/form-data" * files
        bare = files and kind.lower() == b"application/octet-stream"
        advice = ". Bare samples go to POST /v1/channels/{name}/frames" * bare
        raise HTTPException(415, f"Content-Type: expected {expected}{advice}")
    setting = min("max_text_bytes", "max_upload_bytes", key=lambda name: getattr(limits, name))
    await _spool(_batches(request, limits, setting), path := scratch / "request")
    return Upload(path, "request"), {}
