"""Replays a file of frames on a channel."""

from collections.abc import AsyncIterator
from dataclasses import replace
from functools import partial
from typing import Annotated, NamedTuple

from fastapi import APIRouter, Depends, HTTPException, Request
from fastapi.sse import EventSourceResponse
from pydantic import BaseModel, Field
from redis import RedisError

from cofar_io.errors import InputError, is_of_the_samples
from cofar_io.request.preparation import ROLES

from ..backend import Backend
from ..intake import staging
from ..replies import openapi, views
from .parameters import BODY_PROBLEMS, COMMON_PROBLEMS, Owner, Root, Service

router = APIRouter(prefix="/v1", tags=["channels"], responses={**COMMON_PROBLEMS, **BODY_PROBLEMS})


class ReplayedFrame(BaseModel):
    frame: int = Field(description="Its number in the recording, from 0")
    frames: int = Field(description="In the recording")
    job: views.JobView | None = Field(None, description="Once it has ended")
    problem: str | None = Field(None, description="Why the frame became no job")
    is_last: bool = Field(description="At the end, or after a problem that the rest would have too")


class _Recording(NamedTuple):
    submission: staging.Submission
    frames: int


async def _received(request: Request, backend: Service, _: Owner) -> AsyncIterator[_Recording]:
    """The upload, which is kept until the reply has ended."""
    async with backend.received(request, "json or files") as submission:
        counting = partial(staging.frames_in, submission)
        yield _Recording(submission, await backend.isolation.run(counting))


async def _replayed(
    backend: Backend, owner: str, root: str, recording: _Recording, frame: int
) -> ReplayedFrame:
    place = ReplayedFrame(
        frame=frame, frames=recording.frames, is_last=frame + 1 == recording.frames
    )
    try:
        async with backend.scratch() as scratch:  # so that what a frame unpacks does not pile up
            own = replace(recording.submission, scratch=scratch)
            job = await backend.queue(own, owner, partial(staging.estimate, frame=frame))
        async for state in backend.follow(job, float("inf")):
            job = state
    except InputError as error:
        place.problem, place.is_last = str(error), place.is_last or not is_of_the_samples(error)
    except HTTPException as error:
        place.problem, place.is_last = error.detail, True
    except (OSError, RedisError):
        place.problem, place.is_last = "The service cannot store a job now. Try again.", True
    else:
        place.job = views.JobView.of(job, root)
        place.is_last |= job.is_open  # the service is closing
    return place


@router.post(
    "/recordings",
    response_class=EventSourceResponse,
    openapi_extra=openapi.file_body("An EstimateRequest as JSON", *ROLES),
)
async def replay_recording(
    root: Root, backend: Service, owner: Owner, recording: Annotated[_Recording, Depends(_received)]
) -> AsyncIterator[ReplayedFrame]:
    """Run each frame of a file as a job on the request's `channel`, with a server-sent event for
    each. Closing the connection stops the replay after the frame that is running."""
    for frame in range(recording.frames):
        yield (replayed := await _replayed(backend, owner, root, recording, frame))
        if replayed.is_last:
            return
