"""What responses hold."""

from datetime import UTC, datetime
from functools import cache
from typing import TYPE_CHECKING, Any, Self, get_type_hints
from urllib.parse import quote

from pydantic import BaseModel, ConfigDict, Field, create_model, field_validator

from cofar_io.keys import Lane
from cofar_io.request.values import ComplexArray, Numbers
from estimator_core import Iteration, Track, fields
from worker.store.records import JobRecord, Status

from . import spellings


@cache
def _row_model(row: type) -> type[BaseModel]:
    columns: dict[str, Any] = {}
    for name, column in fields.fields_of(row).items():
        kind = get_type_hints(row)[name]
        columns[name] = kind, Field(description=column.description)
    return create_model(row.__name__, __doc__=row.__doc__, **columns)


def _result_field(field: fields.Field) -> tuple[Any, Any]:
    kind: Any = _row_model(field.element) if field.is_table else field.element
    if kind is complex:
        kind = ComplexArray | None
    elif len(field.axes) > 1:
        kind = Numbers | None if field.optional else Numbers
    else:
        kind = (list[kind] if field.axes or field.is_table else kind) | None
    axes = f". Axes: {', '.join(field.axes)}" if field.axes else ""
    units = f". Units: {field.units}" if field.units else ""
    return kind, Field(None, description=field.description + axes + units)


def _as_in_result(name: str) -> Any:
    return Field(description=fields.FIELDS[name].description)


_RESULT_FIELDS: dict[str, Any] = {n: _result_field(field) for n, field in fields.FIELDS.items()}
EstimateResult = create_model(
    "EstimateResult",
    __doc__="All of these, or those named in `fields`.",
    format_version=(int, Field(description="Of the stored result")),
    **_RESULT_FIELDS,
)
if TYPE_CHECKING:
    Progress = Iteration
else:
    Progress = _row_model(Iteration)


Detections = create_model("Detections", detections=_RESULT_FIELDS["detections"])


class Summary(BaseModel):
    method: str = _as_in_result("method")
    group_length: int = _as_in_result("group_length")
    solver: str = _as_in_result("solver")
    pulse_model: str = _as_in_result("pulse_model")
    converged: bool = _as_in_result("converged")
    warm_started: bool = _as_in_result("warm_started")
    noise_variance: float = _as_in_result("noise_variance")
    bcrb: float = _as_in_result("bcrb")
    clutter_model: str | None = Field(None, description=fields.FIELDS["clutter_model"].description)
    bcrb_uncertainty_db: float | None = Field(
        None, description=fields.FIELDS["bcrb_uncertainty_db"].description
    )
    shape: list[int] = Field(description="Of the CCIR: N, M, K, R")
    active_bins: int = Field(description="How many bins hold clutter")
    iterations: int = Field(description="Rows of the trace")
    seconds: float = Field(description="That the estimate took")
    warnings: list[str] = _as_in_result("warnings")
    findings: list[str] = Field([], description=fields.FIELDS["findings"].description)
    detections: int | None = Field(None, description="How many; with false_alarm_rate")
    tracks: int | None = Field(None, description="How many are confirmed; with false_alarm_rate")
    scnr_db: float | None = Field(None, description="Of the weakest filter, or else track")
    next_scnr_db: float | None = Field(None, description="The least of those predicted")
    design_skipped: bool = Field(False, description="For a newer frame; with newest_first")

    @field_validator("warnings", "findings")
    @classmethod
    def _as_keys(cls, warnings: list[str]) -> list[str]:
        return [*map(spellings.KEYS, warnings)]


class Failure(BaseModel):
    code: str = Field(
        description="deadline, worker_lost, out_of_memory, storage, lost, stale or internal"
    )
    message: str = Field(description="The cause, in words")


def _moment(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)


class JobView(BaseModel):
    model_config = ConfigDict(title="Job")

    id: str = Field(description="Names the job in its routes")
    status: Status = Field(description="The last three are final")
    progress: Progress | None = Field(description="The latest row of the trace")
    summary: Summary | None = Field(description="The result's main numbers, once it succeeded")
    error: Failure | None = Field(description="Why it failed")
    links: dict[str, str] = Field(description="Paths of the job's routes")
    channel: str | None = Field(description="As requested")
    label: str | None = Field(description="As requested")
    priority: Lane = Field(description="Which workers run it")
    durable: bool = Field(True, description="As requested")
    sequence: int | None = Field(None, description="Counts a channel's frames as sent, from 1")
    frames_skipped: int = Field(0, description="Stale ones just before it; with newest_first")
    obstacle: str | None = Field(None, description="Why it cannot start, if no worker can take it")
    attempts: int = Field(description="Times that a worker began it")
    created_at: datetime = Field(description="When it was accepted")
    started_at: datetime | None = Field(description="When the latest attempt began")
    ended_at: datetime | None = Field(description="When its status became final")

    @classmethod
    def of(cls, record: JobRecord, root: str, **more: Any) -> Self:
        path = f"{root}/v1/jobs/{record.id}"
        links = {name: f"{path}/{name}" for name in ("result", "events", "report", "cancel")}
        if record.summary and record.summary.get("detections") is not None:
            links["detections"] = f"{path}/detections"
        derived: dict[str, Any] = {"links": {"self": path} | links, "priority": record.lane}
        for name in ("created", "started", "ended"):
            derived[f"{name}_at"] = _moment(getattr(record, name))
        return cls.model_validate(vars(record) | derived | {"sequence": record.number} | more)


_TIME: Any = float | None, Field(None, description="As the frame gave it")
FrameEvent = create_model(
    "FrameEvent",
    __base__=JobView,
    __cls_kwargs__={"title": "FrameEvent"},
    __doc__="A job that has ended, with its tracks if it has any and they are still stored.",
    frame_time_s=_TIME,
    tracks=_RESULT_FIELDS["tracks"],
)
FrameReply = create_model(
    "FrameReply",
    __doc__="What a radar needs of one frame. The job's routes give the rest.",
    job_id=(str, Field(description="Names the job in its routes")),
    sequence=(int, Field(description="Counts the channel's frames as sent, from 1")),
    frames_skipped=(int, Field(description="Stale ones just before it; with newest_first")),
    frame_time_s=_TIME,
    **{
        name: _RESULT_FIELDS[name]
        for name in ("detections", "tracks", "next_waveforms", "next_scnr_db")
    },
    warnings=(list[str], _as_in_result("warnings")),
)
_TRACK_ROW = create_model(
    "FrameTrack",
    __base__=_row_model(Track),
    __doc__="A track as it stood in one frame.",
    frame=(int | None, Field(description="That frame's sequence")),
    frame_time_s=_TIME,
)
TrackTable = create_model(
    "TrackTable",
    tracks=(list[_TRACK_ROW], Field(description="Oldest frame first")),
)


class ChannelSettings(BaseModel):
    name: str = Field(description="Of the channel")
    frame_bytes: int | None = Field(description="In each frame's body, if the layout fixes them")
    links: dict[str, str] = Field(description="Paths of the channel's routes, and of its live page")


def channel_links(name: str, root: str) -> dict[str, str]:
    segment = quote(name, safe="").replace(".", "%2E")
    path = f"{root}/v1/channels/{segment}"
    routes = {route: f"{path}/{route}" for route in ("events", "frames", "tracks")}
    return {"self": path, **routes, "page": f"{root}/live?channel={segment}"}


class JobPage(BaseModel):
    jobs: list[JobView] = Field(description="Newest first")
    next: str | None = Field(description="Path of the next, older page")


class Channel(BaseModel):
    name: str = Field(description="As its frames give it")
    job: JobView = Field(description="The one that its next frame will start from")
    links: dict[str, str] = Field(description="Paths of the channel's routes, and of its live page")

    @classmethod
    def of(cls, head: JobRecord, root: str) -> Self:
        name = head.channel or ""
        return cls(name=name, job=JobView.of(head, root), links=channel_links(name, root))


class ChannelList(BaseModel):
    channels: list[Channel] = Field(description="Those with an estimate, newest first")
    with_settings: list[str] = Field([], description="Names of those that take bare frames")


class Readiness(BaseModel):
    status: str = Field(description="ok or ready")


class BoundResult(BaseModel):
    bcrb: float = Field(description="Least expected total squared error of any CCIR estimate")


class FilterResult(BaseModel):
    scnr_db: float = Field(description="Of the target at the filter's output")
    weights: ComplexArray | None = Field(None, description="(M, K, P)")


class WaveformResult(BaseModel):
    waveforms: ComplexArray = Field(description="(N, L)")
    scnr_db: float | None = Field(
        description="Predicted for their MVDR filter; null with no target"
    )
    previous_scnr_db: float | None = Field(description="The same for the job's waveforms")
    iterations: int = Field(description="Steps taken")
    target_scnr_db: list[float] = Field([], description="Each target's; scnr_db is the worst")
    bcrb_change_db: float | None = Field(None, description="Predicted; with estimation_weight")
    warnings: list[str] = Field([], description="Limits that could not be kept")
