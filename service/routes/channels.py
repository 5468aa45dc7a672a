"""A channel is the latest estimate under a name."""

from anyio import to_thread
from fastapi import APIRouter, HTTPException

from ..replies import views
from ..replies.problems import documented
from .parameters import COMMON_PROBLEMS, Owner, Root, Service

router = APIRouter(
    prefix="/v1/channels", tags=["channels"], responses={**COMMON_PROBLEMS, **documented(404)}
)

_MISSING = "There is no channel of that name with an estimate."


@router.get("/{name:path}")
async def get_channel(root: Root, backend: Service, owner: Owner, name: str) -> views.JobView:
    """The job that the channel's next frame will start from."""
    job = await to_thread.run_sync(backend.store.channel_head, owner, name)
    if job is None:
        raise HTTPException(404, _MISSING)
    return views.JobView.of(job, root)


@router.delete("/{name:path}", status_code=204)
async def forget_channel(root: Root, backend: Service, owner: Owner, name: str) -> None:
    """Make the next frame start cold. The channel's jobs stay."""
    if not await to_thread.run_sync(backend.store.forget_channel, owner, name):
        raise HTTPException(404, _MISSING)
