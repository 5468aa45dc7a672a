"""From a request and its files to checked arguments of `estimate`, for the API and the CLI."""

import dataclasses
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args

import numpy as np

from estimator_core import WarmStart, lfm
from estimator_core.arrays import Array
from estimator_core.inputs import check_inputs, numeric_array, waveform_matrix
from estimator_core.options import Options
from worker.settings import Limits

from . import sizing
from .errors import InputError, as_input_errors
from .readers import warm_start
from .readers.layout import Layout
from .readers.recording import LAYOUT_KEYS, Recording, Role
from .readers.variables import Request, Upload
from .schemas import Chirp, ComplexArray, EstimateRequest, Waveform

ROLES: tuple[Role, ...] = get_args(Role)
FILE_FIELDS = (*ROLES, "warm_start")

Files = dict[str, list[Upload]]


@dataclass(frozen=True)
class Prepared:
    arrays: dict[str, Any]
    options: Options
    warm_start: WarmStart | None = None
    warnings: list[str] = field(default_factory=list)


def described_waveforms(
    specs: list[Waveform], sample_rate_hz: float | None, limits: Limits
) -> Array:
    rows = []
    for index, spec in enumerate(specs):
        if not isinstance(spec, Chirp):
            rows.append(spec.values(f"waveforms[{index}]"))
            sizing.check_waveforms(len(specs), rows[-1].size, limits)
            continue
        if sample_rate_hz is None:
            raise InputError("sample_rate_hz: expected a value, since an lfm waveform needs one")
        sizing.check_waveforms(len(specs), spec.duration_s * sample_rate_hz, limits)
        with as_input_errors(f"waveforms[{index}]."):
            rows.append(lfm(sample_rate_hz=sample_rate_hz, **spec.model_dump(exclude={"type"})))
    return waveform_matrix(rows)


def filters(request: Any, *names: str) -> dict[str, Array]:
    """Those of the named short complex vectors that the request gives."""
    given = {name: spec.values(name) for name in names if (spec := getattr(request, name))}
    for name, values in given.items():
        sizing.check_filter_length(name, values.size)
    return given


class _Sources:
    """Each role's array, from the request or from a file but never from both."""

    def __init__(
        self, request: EstimateRequest, files: Files, limits: Limits, scratch: Path
    ) -> None:
        self.request, self.limits, self._scratch = request, limits, scratch
        self.recordings: dict[Role, Recording] = {}
        for role in ROLES:
            inline, layout = getattr(request, role), getattr(request, LAYOUT_KEYS[role])
            if role in files and inline is not None:
                raise InputError(f"{role}: expected it in the request or as a file; got both")
            if role in files:
                self._open(role, files[role], layout)
            elif layout and isinstance(inline, ComplexArray):
                np.save(path := scratch / f"{role}.npy", self._inline(role, inline))
                self._open(role, [Upload(path, path.name)], layout)
            elif inline is None and "received" in files and self._accompanies(role, layout):
                self._open(role, files["received"], layout)
            elif layout and role != "received":
                raise InputError(f"{LAYOUT_KEYS[role]}: expected a {role} file for it to describe")

    def _accompanies(self, role: Role, layout: Layout | None) -> bool:
        """Whether the file of received samples holds this role's array too."""
        return bool(layout and layout.variable) or self.recordings["received"].holds(role)

    def _open(self, role: Role, uploads: list[Upload], layout: Layout | None) -> None:
        request = Request(uploads, layout or Layout(), self.limits, self._scratch)
        self.recordings[role] = Recording(role, request)

    @staticmethod
    def _inline(role: Role, array: ComplexArray) -> Array:
        values = array.values(role)
        return values.real if array.imag is None else values

    def sample_rate_hz(self) -> float | None:
        rate, source = self.request.sample_rate_hz, "the request"
        for role, recording in self.recordings.items():
            if (found := recording.sample_rate_hz) is None:
                continue
            if rate is not None and not math.isclose(found, rate, rel_tol=1e-6):
                raise InputError(
                    f"sample_rate_hz: {source} says {rate:.10g} and the {role} file says "
                    f"{found:.10g}; expected them to agree"
                )
            rate, source = found, f"the {role} file"
        return rate

    def waveforms(self, sample_rate_hz: float | None) -> Array:
        if self.request.waveforms:
            return described_waveforms(self.request.waveforms, sample_rate_hz, self.limits)
        if not (recording := self.recordings.get("waveforms")):
            raise InputError("waveforms: expected LFM parameters, samples or a file; got none")
        first, second, length = recording.shape
        if min(first, second) > 1:
            recording.refuse(
                f"expected transmitters and samples; got shape {list(recording.shape)}"
            )
        sizing.check_waveforms(first * second, length, self.limits)
        return waveform_matrix(list(recording.load().reshape(-1, length)))

    def received(self, waveforms: Array) -> Array:
        recording = self.recordings.get("received")
        if not recording:
            if self.request.received is None:
                raise InputError("received: expected samples in the request, or a file; got none")
            values = self.request.received.values("received")
            self._check_size(waveforms, (1, 1, 1, *values.shape)[-3:])
            return values
        if recording.shape[2] < waveforms.shape[1]:
            recording.refuse(
                f"expected records of at least the waveform's {waveforms.shape[1]} samples; got "
                f"{list(recording.shape)} receivers, pulses and samples"
            )
        self._check_size(waveforms, recording.shape)
        return recording.load()

    def _check_size(self, waveforms: Array, shape: tuple[int, ...]) -> None:
        size = sizing.Dimensions(*waveforms.shape, *shape)
        probes = self.request.probes if self.request.solver == "cg" else 0
        size.check("received", self.limits, size.memory_bytes(probes))

    def noise(self) -> dict[str, Any]:
        request = self.request
        given: dict[str, Any] = filters(request, "noise_autocorrelation", "receiver_filter")
        if recording := self.recordings.get("noise_samples"):
            size = sizing.Dimensions(0, 0, *recording.shape)
            size.check("noise_samples", self.limits, size.memory_bytes())
            samples = recording.load()
            # Rows of a two-axis file are receivers, where each has its own level.
            given["noise_samples"] = samples[0] if len(samples) == 1 else samples
        elif request.noise_samples:
            given["noise_samples"] = request.noise_samples.values("noise_samples")
        if request.noise_variance is not None:
            given["noise_variance"] = numeric_array(
                "noise_variance", request.noise_variance, real=True
            )
        if request.noise_span:
            given["noise_span"] = np.array(request.noise_span)
        return given


def prepare(request: EstimateRequest, files: Files, limits: Limits, scratch: Path) -> Prepared:
    with as_input_errors():
        sources = _Sources(request, files, limits, scratch)
        scalars = {
            option.name: getattr(request, option.name) for option in dataclasses.fields(Options)
        }
        options = Options(**scalars | {"sample_rate_hz": sources.sample_rate_hz()})
        waveforms = sources.waveforms(options.sample_rate_hz)
        received, noise = sources.received(waveforms), sources.noise()
        check_inputs(received, list(waveforms), options, **noise)
    earlier = None
    if "warm_start" in files:
        earlier = warm_start.read(Request(files["warm_start"], Layout(), limits, scratch))
    warnings = [text for recording in sources.recordings.values() for text in recording.warnings]
    return Prepared(
        {"received": received, "waveforms": waveforms, **noise}, options, earlier, warnings
    )
