"""What a file holds."""

from functools import partial

from fastapi import APIRouter, Request

from cofar_io.readers.inspection import Inspection

from ..intake import inspecting
from ..replies import openapi
from .parameters import BODY_PROBLEMS, COMMON_PROBLEMS, Owner, Service

router = APIRouter(prefix="/v1", tags=["files"], responses={**COMMON_PROBLEMS, **BODY_PROBLEMS})


@router.post("/inspect", openapi_extra=openapi.file_body("An InspectRequest as JSON", "received"))
async def inspect_file(request: Request, backend: Service, _: Owner) -> Inspection:
    """A recording's arrays, a suggested layout and a preview. Nothing is kept."""
    async with backend.received(request, "json or files") as submission:
        return await backend.isolation.run(partial(inspecting.inspect, submission))
