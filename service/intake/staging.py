"""Checks a received body and writes the input file of its job. All of it can run isolated."""

import dataclasses
import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from zlib_ng import zlib_ng

from cofar_io.errors import InputError, as_input_errors, check_limit, is_of_the_samples
from cofar_io.keys import Lane
from cofar_io.limits import Limits
from cofar_io.readers.common.layout import Layout
from cofar_io.readers.common.variables import Reading, Upload
from cofar_io.readers.formats import detection, json_text
from cofar_io.readers.source import Source
from cofar_io.request import sizing
from cofar_io.request.preparation import Files, complex_option, described_waveforms, prepare
from cofar_io.request.prepared import Prepared, Turn
from cofar_io.request.schema import Description, EstimateRequest
from cofar_io.request.turns import TargetHypothesis
from cofar_io.strict import Model, validated
from cofar_io.writers import npz
from estimator_core import Target
from estimator_core.bound import check_bound
from estimator_core.catalogue import OPTIONS, resolve
from estimator_core.fields import FORMAT_VERSION, warm_start_arrays
from estimator_core.inputs import check_inputs
from estimator_core.numerics.arrays import Array
from estimator_core.numerics.checks import numeric_array
from estimator_core.radar import goals
from estimator_core.signals.waveforms import as_rows
from estimator_core.simulation import SimulatedDwell
from worker.execution.tasks import WARM_PREFIX
from worker.store.records import JobRecord, Kind
from worker.store.storage import INPUT, MOST_IN_MEMORY

from . import demonstration
from .schemas import BoundRequest, FilterRequest, WaveformRequest

_LIGHT_TEXT_BYTES, _LIGHT_FILE_BYTES = 1 << 18, 1 << 25
# Format version 1 fingerprints these. Later options count only when set, so that a retry of a job
# from before an upgrade still matches it.
_ALWAYS_STORED = {"method", "group_length", "solver", "window", "pulse_model", "update", "seed"}
_ALWAYS_STORED |= {"noise_per_receiver", "max_iterations", "tolerance", "sample_rate_hz"}
_ALWAYS_STORED |= {"probes", "cg_tolerance", "max_cg_steps"}


@dataclass(frozen=True)
class Submission:
    """A request's body, as it was received."""

    scratch: Path
    limits: Limits
    description: Upload | None
    files: Files
    keyed: bool = False  # by an Idempotency-Key

    def parse(self, model: type[Model]) -> Model:
        if (upload := self.description) is None:
            return validated(model, {})
        return validated(model, json_text.read(upload, self.limits, "request"))

    @property
    def is_light(self) -> bool:
        """Whether reading it is brief and uses no parser that a damaged file could crash."""
        files = [upload for uploads in self.files.values() for upload in uploads]
        return (
            (self.description is None or self.description.size <= _LIGHT_TEXT_BYTES)
            and "warm_start" not in self.files
            and sum(upload.size for upload in files) <= _LIGHT_FILE_BYTES
            and all(map(detection.is_plain, files))
        )


@dataclass(frozen=True)
class Staged:
    kind: Kind
    input: Path | bytes
    request: dict[str, Any]
    lane: Lane
    channel: str | None = None
    label: str | None = None
    deadline_s: float | None = None
    fingerprint: str | None = None
    durable: bool = True
    newest_first: bool = False

    @property
    def size(self) -> int:
        return self.input.stat().st_size if isinstance(self.input, Path) else len(self.input)


def _write(submission: Submission, arrays: dict[str, Any]) -> Path | bytes:
    stored = {"format_version": FORMAT_VERSION} | arrays
    if npz.size_of(arrays) <= MOST_IN_MEMORY or submission.is_light:
        return npz.encode(stored)
    npz.save(path := submission.scratch / INPUT, stored)
    return path


def _fingerprint(staged: Staged, arrays: dict[str, Any]) -> str:
    """Of what the job means, so that a new multipart boundary or key order is the same body."""
    # As with options, a key that format version 1 lacked counts only when it is set.
    forms = {name: [array.shape, array.dtype.str] for name, array in arrays.items()}
    meaning = [staged.request, staged.lane, staged.channel, staged.label, staged.deadline_s, forms]
    meaning += [False] * (not staged.durable) + ["newest_first"] * staged.newest_first
    digest = hashlib.sha256(json.dumps(meaning, sort_keys=True).encode())
    for name in sorted(arrays):
        content = npz.npy_parts(arrays[name])[1]
        # A checksum tells one owner's frames apart well enough, and a millisecond sooner.
        digest.update(content if staged.durable else zlib_ng.crc32(content).to_bytes(4))
    return digest.hexdigest()


def _stored_options(options: dict[str, Any]) -> dict[str, Any]:
    return {
        name: value
        for name, value in options.items()
        if name in _ALWAYS_STORED or (name != "deadline_s" and value != OPTIONS[name].default)
    }


def _estimate(submission: Submission, request: Description, prepared: Prepared) -> Staged:
    arrays, options = dict(prepared.arrays), _stored_options(prepared.options)
    if prepared.warm_start:
        arrays |= {WARM_PREFIX + k: v for k, v in warm_start_arrays(prepared.warm_start).items()}
    deadline_s, size = request["deadline_s"], arrays["received"].size
    most = submission.limits.max_loop_samples
    if request["priority"] == "loop":
        check_limit("priority", "samples in a loop frame", size, most, "max_loop_samples")
    if not request["durable"]:
        check_limit("durable", "samples in a frame kept in memory", size, most, "max_loop_samples")
    if request["newest_first"] and not request["channel"]:
        raise InputError("newest_first: it needs a channel")
    turn = {"turn": dataclasses.asdict(prepared.turn)} if prepared.turn != Turn() else {}
    in_a_loop = (request["channel"] or not request["durable"]) and size <= most
    staged = Staged(
        "estimate",
        _write(submission, arrays),
        {"options": options, "warnings": prepared.warnings} | turn,
        request["priority"] or ("loop" if in_a_loop else "batch"),
        request["channel"],
        request["label"],
        deadline_s,
        durable=request["durable"],
        newest_first=request["newest_first"],
    )
    if submission.keyed:
        return dataclasses.replace(staged, fingerprint=_fingerprint(staged, arrays))
    return staged


def estimate(submission: Submission, frame: int | None = None) -> Staged:
    """Of one `frame`, if the recording is replayed."""
    request = submission.parse(EstimateRequest)
    if frame is not None:
        layout = (request["layout"] or Layout()).model_copy(update={"frame": frame})
        request = request.model_copy(update={"layout": layout})
    return checked(submission, request)


def checked(
    submission: Submission, request: Description, arrays: dict[str, Any] | None = None
) -> Staged:
    """The estimate of a request with the submission's files, and any `arrays` besides."""
    prepared = prepare(request, submission.files, submission.limits, submission.scratch, arrays)
    options = dict(prepared.arrays)
    received, waveforms = options.pop("received"), as_rows(options.pop("waveforms"))
    with as_input_errors():  # so that bad input is refused, and never becomes a job
        chosen = resolve(options | prepared.options)
        prepared.turn.check(check_inputs(received, waveforms, chosen, keep_single=True))
    return _estimate(submission, request, prepared)


def frames_in(submission: Submission) -> int:
    """Of a recording to replay. A fault of the request is refused here, before any job."""
    request, uploads = submission.parse(EstimateRequest), submission.files.get("received")
    if not uploads:
        raise InputError("received: expected a file of frames")
    if not request["channel"]:
        raise InputError("channel: expected the name of one, on which to replay the frames")
    if request["frame_time_s"] is not None or "warm_start" in submission.files:
        raise InputError("frame_time_s: it and warm_start belong to one frame; leave them out")
    layout = request["layout"] or Layout()
    source = Source("received", Reading(uploads, layout, submission.limits, submission.scratch))
    source.check_frames()
    try:
        estimate(submission, 0)
    except InputError as error:
        if not is_of_the_samples(error):
            raise
    return source.frames


def _simulated(submission: Submission, dwell: SimulatedDwell, keys: dict[str, Any]) -> Staged:
    request = validated(EstimateRequest, keys)
    arrays = {"received": dwell.received, "waveforms": dwell.waveforms}
    return _estimate(
        submission, request, prepare(request, {}, submission.limits, submission.scratch, arrays)
    )


def demo(submission: Submission) -> Staged:
    keys = {"label": "Demo scene"} | demonstration.OPTIONS
    return _simulated(submission, demonstration.scene(), keys)


def demo_frame(
    submission: Submission, channel: str, frame: int, waveforms: Array | None, *, fixed_chirp: bool
) -> Staged:
    dwell, keys = demonstration.flight_frame(frame, waveforms, fixed_chirp=fixed_chirp)
    return _simulated(submission, dwell, keys | {"channel": channel})


def bound(submission: Submission) -> Staged:
    request, limits = submission.parse(BoundRequest), submission.limits
    options = request.model_dump(include={"pulses", "receivers", "window"})
    options |= request.model_dump(include={"signal"}, exclude_defaults=True)
    with as_input_errors():
        waveforms = described_waveforms(request.waveforms, request.sample_rate_hz, limits)
        arrays: dict[str, Any] = {"waveforms": waveforms}
        for name in ("prior_variance", "noise_variance"):
            arrays[name] = numeric_array(name, getattr(request, name), real=True)
        for name in ("pulse_covariance", "noise_autocorrelation"):
            if given := getattr(request, name):
                arrays[name] = complex_option(name, given)
        receivers, bins = (1, 1, *arrays["prior_variance"].shape)[-2:]
        size = sizing.Dimensions(
            len(waveforms), waveforms.shape[-1], request.receivers or receivers, 1, bins
        )
        size.check("prior_variance", limits, size.memory_bytes())
        check_bound(**arrays, **options)
    brief = (
        waveforms.size * bins * receivers <= limits.max_loop_samples
        and not request.pulse_covariance
    )
    return Staged(
        "bcrb", _write(submission, arrays), {"options": options}, "loop" if brief else "batch"
    )


def _target(given: TargetHypothesis) -> dict[str, Any]:
    target = given.stated()
    with as_input_errors():
        Target(**target)
    return target


def _about(source: JobRecord, kind: Kind, path: Path | bytes, request: dict[str, Any]) -> Staged:
    request |= {"source_id": source.id, "source_result": source.result}
    return Staged(kind, path, request, source.lane, durable=source.durable)


def receive_filter(submission: Submission, source: JobRecord) -> Staged:
    request, arrays = submission.parse(FilterRequest), {}
    if request.waveforms:
        rate = request.sample_rate_hz or source.request["options"]["sample_rate_hz"]
        with as_input_errors():
            arrays["waveforms"] = described_waveforms(request.waveforms, rate, submission.limits)
    described = {"target": _target(request.target), "include_weights": request.include_weights}
    return _about(source, "filter", _write(submission, arrays), described)


def waveform(submission: Submission, source: JobRecord) -> Staged:
    request = submission.parse(WaveformRequest)
    options = request.model_dump(exclude={"target", "targets"}, exclude_defaults=True)
    targets = [_target(target) for target in (request.target, *request.targets) if target]
    with as_input_errors():
        if goals.needs_a_target(goals.resolve(options)) and not targets:
            raise ValueError("target: expected a value, since estimation_weight is below 1")
    return _about(
        source, "waveform", _write(submission, {}), {"targets": targets, "options": options}
    )
