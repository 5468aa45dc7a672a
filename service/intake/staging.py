"""Checks a received body and writes the input file of its job. All of it can run isolated."""

import dataclasses
import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cofar_io.errors import as_input_errors, check_limit
from cofar_io.keys import Lane
from cofar_io.limits import Limits
from cofar_io.readers import json_text, numpy_files
from cofar_io.readers.formats import head_of
from cofar_io.request import sizing
from cofar_io.request.preparation import Files, complex_option, described_waveforms, prepare
from cofar_io.request.prepared import Prepared
from cofar_io.request.schema import Description, EstimateRequest
from cofar_io.strict import Model, validated
from cofar_io.writers import npz
from estimator_core import Target
from estimator_core.bound import check_bound
from estimator_core.fields import FORMAT_VERSION, warm_start_arrays
from estimator_core.inputs import check_inputs
from estimator_core.numerics.checks import numeric_array
from estimator_core.options import OPTIONS, resolve
from worker.execution.tasks import WARM_PREFIX
from worker.store.records import JobRecord, Kind
from worker.store.storage import INPUT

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
    """A request's body, on disk."""

    scratch: Path
    limits: Limits
    description: Path | None
    files: Files
    keyed: bool = False  # by an Idempotency-Key

    def parse(self, model: type[Model]) -> Model:
        path = self.description
        return validated(model, json_text.read(path, self.limits, "request") if path else {})

    @property
    def is_light(self) -> bool:
        """Whether reading it is brief and uses no parser that a damaged file could crash."""
        paths = [upload.path for uploads in self.files.values() for upload in uploads]
        return (
            (self.description is None or self.description.stat().st_size <= _LIGHT_TEXT_BYTES)
            and "warm_start" not in self.files
            and sum(path.stat().st_size for path in paths) <= _LIGHT_FILE_BYTES
            and all(head_of(path).startswith(numpy_files.SIGNATURE) for path in paths)
        )


@dataclass(frozen=True)
class Staged:
    kind: Kind
    input: Path
    request: dict[str, Any]
    lane: Lane
    channel: str | None = None
    label: str | None = None
    deadline_s: float | None = None
    fingerprint: str | None = None


def _write(submission: Submission, arrays: dict[str, Any]) -> Path:
    npz.save(path := submission.scratch / INPUT, {"format_version": FORMAT_VERSION} | arrays)
    return path


def _fingerprint(staged: Staged, arrays: dict[str, Any]) -> str:
    """Of what the job means, so that a new multipart boundary or key order is the same body."""
    forms = {name: [array.shape, array.dtype.str] for name, array in arrays.items()}
    meaning = [staged.request, staged.lane, staged.channel, staged.label, staged.deadline_s, forms]
    digest = hashlib.sha256(json.dumps(meaning, sort_keys=True).encode())
    for name in sorted(arrays):
        digest.update(np.ascontiguousarray(arrays[name]).reshape(-1).view(np.uint8).data)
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
    staged = Staged(
        "estimate",
        _write(submission, arrays),
        {"options": options, "warnings": prepared.warnings},
        request["priority"] or ("loop" if request["channel"] and size <= most else "batch"),
        request["channel"],
        request["label"],
        deadline_s,
    )
    if submission.keyed:
        return dataclasses.replace(staged, fingerprint=_fingerprint(staged, arrays))
    return staged


def estimate(submission: Submission) -> Staged:
    request = submission.parse(EstimateRequest)
    prepared = prepare(request, submission.files, submission.limits, submission.scratch)
    options = dict(prepared.arrays)
    received, waveforms = options.pop("received"), list(options.pop("waveforms"))
    with as_input_errors():  # so that bad input is refused, and never becomes a job
        check_inputs(received, waveforms, resolve(options | prepared.options))
    return _estimate(submission, request, prepared)


def demo(submission: Submission) -> Staged:
    scene, request = (
        demonstration.scene(),
        validated(EstimateRequest, {"label": "Demo scene"} | demonstration.OPTIONS),
    )
    arrays = {"received": scene.received, "waveforms": scene.waveforms}
    return _estimate(
        submission, request, prepare(request, {}, submission.limits, submission.scratch, arrays)
    )


def bound(submission: Submission) -> Staged:
    request, limits = submission.parse(BoundRequest), submission.limits
    options = request.model_dump(include={"pulses", "receivers", "window"})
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
            len(waveforms), waveforms.shape[1], request.receivers or receivers, 1, bins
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


def _about(source: JobRecord, request: FilterRequest | WaveformRequest) -> dict[str, Any]:
    target = request.target.model_dump(exclude_none=True)
    with as_input_errors():
        Target(**target)
    return {"source_id": source.id, "source_result": source.result, "target": target}


def receive_filter(submission: Submission, source: JobRecord) -> Staged:
    request, arrays = submission.parse(FilterRequest), {}
    if request.waveforms:
        rate = request.sample_rate_hz or source.request["options"]["sample_rate_hz"]
        with as_input_errors():
            arrays["waveforms"] = described_waveforms(request.waveforms, rate, submission.limits)
    described = _about(source, request) | {"include_weights": request.include_weights}
    return Staged("filter", _write(submission, arrays), described, source.lane)


def waveform(submission: Submission, source: JobRecord) -> Staged:
    request = submission.parse(WaveformRequest)
    described = _about(source, request) | {"options": request.model_dump(exclude={"target"})}
    return Staged("waveform", _write(submission, {}), described, source.lane)
