"""A frame's detections, tracks and next waveforms, as its reply and its channel give them."""

from collections.abc import Mapping
from io import BytesIO
from typing import Any

from anyio import to_thread
from fastapi import HTTPException, Response

from cofar_io.writers import detections, frames
from estimator_core.fields import table_rows
from worker.store.records import JobRecord

from ..backend import Backend
from . import downloads, spellings

Rows = list[dict[str, Any]]


def time_of(job: JobRecord) -> float | None:
    found: float | None = job.request["options"].get("frame_time_s")
    return found


def _rows(stored: Mapping[str, Any], name: str) -> Rows | None:
    return table_rows(name, stored[name]) if name in stored else None


def reply(job: JobRecord, stored: Mapping[str, Any]) -> dict[str, Any]:
    """A `FrameReply`."""
    designed = stored.get("next_waveforms")
    return {
        "job_id": job.id,
        "sequence": job.number,
        "frames_skipped": job.frames_skipped,
        "frame_time_s": time_of(job),
        "detections": _rows(stored, "detections"),
        "tracks": _rows(stored, "tracks"),
        "next_waveforms": None
        if designed is None
        else {"real": designed.real.tolist(), "imag": designed.imag.tolist()},
        "next_scnr_db": stored["next_scnr_db"].tolist() if "next_scnr_db" in stored else None,
        "warnings": [*map(spellings.KEYS, stored["warnings"].tolist())],
    }


async def tracks_of(backend: Backend, job: JobRecord) -> Rows | None:
    """None if it has none, or its result has gone.

    They are read from the result, since the job's record is on disk even if it is not durable.
    """
    if not (count := (job.summary or {}).get("tracks")):
        return None if count is None else []
    try:
        return await downloads.read(backend, job, lambda stored: _rows(stored, "tracks"))
    except HTTPException:
        return None


async def of_channel(backend: Backend, owner: str, name: str, kind: detections.Format) -> Response:
    """The tracks in every frame of its history."""
    store, missing = backend.store, 0
    ended = await to_thread.run_sync(store.history.after, owner, name)
    jobs = await to_thread.run_sync(store.records, [job_id for job_id, _ in ended.frames])
    if not jobs:
        raise HTTPException(404, "There is no channel of that name with a frame that has ended.")
    table = frames.FrameTable(file := BytesIO(), "tracks", as_json=kind == "json")
    for job in jobs:
        rows = await tracks_of(backend, job)
        missing += rows is None and bool(job.summary and job.summary.get("tracks"))
        table.add_rows(job.number, time_of(job), rows or [])
    table.close()
    headers = {"Cofar-Frames-Missing": str(missing)}
    headers |= {"Content-Disposition": 'attachment; filename="tracks.csv"'} if kind == "csv" else {}
    return Response(file.getvalue(), headers=headers, media_type=detections.MEDIA_TYPES[kind])
