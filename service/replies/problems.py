"""Every error leaves as an RFC 9457 problem document."""

import json
import logging
import re
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from redis import AuthenticationError, RedisError, ResponseError
from starlette.exceptions import HTTPException

from cofar_io.errors import InputError, LimitError, MalformedError, field_messages
from cofar_io.readers.formats.detection import DISK_FULL
from worker import logs
from worker.store.volatile import MemoryServerError

from . import spellings

MEDIA_TYPE = "application/problem+json"

Responses = dict[int | str, dict[str, Any]]  # as OpenAPI lists them

_STATUSES = {MalformedError: 400, LimitError: 413}
_RETRY_AFTER_S = {429: 1, 503: 2, 507: 5}
_NAMES_A_FIELD = re.compile(r"(\S+): (.*)")


class FieldError(BaseModel):
    field: str = Field(description="The key or header at fault")
    message: str = Field(description="What was expected")


class Problem(BaseModel):
    type: str = Field("about:blank", description="As RFC 9457 has it")
    title: str = Field(description="The status in words")
    status: int = Field(description="The HTTP status")
    detail: str = Field(description="What went wrong, and what was expected")
    errors: list[FieldError] = Field([], description="The same, field by field")


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    named = filter(None, map(_NAMES_A_FIELD.fullmatch, detail.split("\n"))) if status < 500 else ()
    body = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": detail,
        "errors": [{"field": match[1], "message": match[2]} for match in named],
    }
    retry = {"Retry-After": str(_RETRY_AFTER_S[status])} if status in _RETRY_AFTER_S else {}
    return Response(json.dumps(body), status, {**retry, **(headers or {})}, MEDIA_TYPE)


def documented(*statuses: int) -> Responses:
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {
        status: {"description": HTTPStatus(status).phrase, "content": content}
        for status in statuses
    }


def _allowed_methods(request: Request) -> str:
    """Starlette names those of the first matching route only."""
    path = request.scope["path"].removeprefix(request.scope.get("root_path", ""))
    for template, operations in request.app.openapi()["paths"].items():
        if re.fullmatch(re.sub(r"{\w+}", "[^/]*", template), path):
            return ", ".join([*operations, *["head"] * ("get" in operations)]).upper()
    return ""


def _server_fault(error: RedisError) -> str:
    """The server's own words, but never a connection's, which hold its address."""
    server = "The broker"
    if isinstance(error, MemoryServerError) and isinstance(error.__cause__, RedisError):
        server, error = "The memory server (COFAR_MEMORY_URL)", error.__cause__
    if isinstance(error, AuthenticationError):
        return f"{server} refuses this service's password."
    if isinstance(error, ResponseError):
        return f"{server} refuses: {str(error).partition(' script: ')[0][:200].rstrip('.')}."
    reasons = {
        "certificate": "its certificate is not trusted",
        "refused": "the connection was refused",
        "timeout": "it timed out",
        "loading": "it is loading its data",
    }
    reason = next(
        (f": {words}" for sign, words in reasons.items() if sign in str(error).lower()), ""
    )
    return f"{server} does not answer{reason}."


async def _answer(request: Request, error: Exception) -> Response:
    if (
        isinstance(error, HTTPException)
        and error.status_code == 405
        and (allowed := _allowed_methods(request))
    ):
        return problem(405, f"Expected {allowed}.", {"Allow": allowed})
    if isinstance(error, HTTPException):
        return problem(error.status_code, error.detail, error.headers)
    if isinstance(error, InputError):
        status = next((s for kind, s in _STATUSES.items() if isinstance(error, kind)), 422)
        return problem(status, spellings.of(request)(str(error)))
    if isinstance(error, RequestValidationError):
        found = [entry | {"loc": entry["loc"][1:]} for entry in error.errors()]
        return problem(422, "\n".join(field_messages(found)))
    expected = isinstance(error, RedisError | OSError)
    level = logging.WARNING if expected else logging.ERROR
    logs.event("request failed", level, path=request.scope["path"], error=logs.cause(error))
    if isinstance(error, RedisError):
        return problem(503, f"{_server_fault(error)} Try again.")
    if isinstance(error, OSError):
        if error.errno in DISK_FULL:
            return problem(507, "The disk is full. Delete jobs or make room, then try again.")
        return problem(503, "The storage does not answer. Try again.")
    return problem(500, "The service failed; its log says why.")


def install(app: FastAPI) -> None:
    for kind in (HTTPException, InputError, RequestValidationError, RedisError, OSError, Exception):
        app.add_exception_handler(kind, _answer)
