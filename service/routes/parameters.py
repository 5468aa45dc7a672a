"""Parameters that several routes take."""

import re
from typing import Annotated, Literal

from fastapi import Depends, Header, Path, Query, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from cofar_io.errors import InputError
from cofar_io.writers.results import Selection, field_list, raw_field
from worker.store.records import JobRecord

from ..backend import Backend
from ..replies import spellings
from ..replies.problems import documented

_BEARER = HTTPBearer(auto_error=False, description="Needed when the service has COFAR_API_KEYS")
_WAIT = re.compile(r'(?:^|[,;])\s*wait\s*=\s*"?(\d+(?:\.\d*)?)', re.IGNORECASE | re.ASCII)

COMMON_PROBLEMS = documented(401, 403, 422, 503)
BODY_PROBLEMS = documented(400, 413, 415, 429, 507)


async def _backend(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


Service = Annotated[Backend, Depends(_backend)]
Credentials = Annotated[HTTPAuthorizationCredentials | None, Depends(_BEARER)]


async def _owner(request: Request, backend: Service, credentials: Credentials) -> str:
    return backend.access.owner(request, credentials.credentials if credentials else None)


Owner = Annotated[str, Depends(_owner)]


async def _job(
    backend: Service, owner: Owner, job_id: Annotated[str, Path(alias="id")]
) -> JobRecord:
    return await backend.find(job_id, owner)


async def _patience(
    request: Request,
    prefer: Annotated[str | None, Header(description="`wait=N` waits up to N seconds")] = None,
) -> float | None:
    # `prefer` is only the first line of that header.
    match = _WAIT.search(",".join(request.headers.getlist("prefer")))
    return float(match[1]) if match else None


_Fields = Annotated[str | None, Query(description="Names separated by commas")]
_ActiveOnly = Annotated[bool, Query(description="Keep only range bins that hold clutter")]
_FORMAT = (
    "`compact` is the npz that is stored, without the zeros of idle bins. `raw` is one array of "
    "`fields` as little-endian samples, which the headers Cofar-Shape and Cofar-Type describe."
)


async def _selection(
    kind: Annotated[
        Literal["json", "npz", "mat", "nc", "compact", "raw"],
        Query(alias="format", description=_FORMAT),
    ] = "json",
    fields: _Fields = None,
    active_only: _ActiveOnly = False,
) -> Selection | None:
    if kind == "raw":
        return Selection("npz", (raw_field(field_list(fields)),), active_only, raw=True)
    if kind != "compact":
        # Binary files keep a result's warnings as they are, so that they load back equal.
        spelling = spellings.KEYS if kind == "json" else None
        return Selection(kind, field_list(fields), active_only, spelling)
    if fields is not None or active_only:
        raise InputError(
            "format: compact is always whole; expected json, npz, mat or nc for a part"
        )
    return None


async def _file_selection(
    kind: Annotated[
        Literal["npz", "mat", "nc", "compact", "raw"], Query(alias="format", description=_FORMAT)
    ] = "npz",
    fields: _Fields = None,
    active_only: _ActiveOnly = False,
) -> Selection | None:
    return await _selection(kind, fields, active_only)


async def _root(request: Request) -> str:
    return str(request.scope.get("root_path", ""))


Root = Annotated[str, Depends(_root)]  # the prefix of every path that an answer names
OwnJob = Annotated[JobRecord, Depends(_job)]
Patience = Annotated[float | None, Depends(_patience)]
Selected = Annotated[Selection | None, Depends(_selection)]
SelectedFile = Annotated[Selection | None, Depends(_file_selection)]
IdempotencyKey = Annotated[
    str | None,
    Header(min_length=1, max_length=255, description="A retry with the same key gets the same job"),
]
