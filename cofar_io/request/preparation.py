"""From a request and its files to the arguments of `estimate`."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast, get_args

import numpy as np

from estimator_core import lfm
from estimator_core.catalogue import OPTIONS
from estimator_core.numerics.arrays import Array
from estimator_core.numerics.checks import numeric_array
from estimator_core.options import Options
from estimator_core.radar.turn import MOST_TARGETS
from estimator_core.signals.description import spelt_out
from estimator_core.signals.kinds import OVERSAMPLING, SWEPT
from estimator_core.signals.units import POSITIONS
from estimator_core.signals.waveforms import as_rows, as_sent

from ..errors import InputError, as_input_errors
from ..keys import LAYOUT_KEYS, Role
from ..limits import Limits
from ..readers import results
from ..readers.common.layout import Layout
from ..readers.common.variables import Reading, Upload
from ..readers.source import Source
from . import sizing
from .arguments import is_unsaid
from .prepared import Prepared, Turn
from .schema import Description
from .values import Chirp, ComplexArray, Waveform

ROLES: tuple[Role, ...] = get_args(Role)
FILE_FIELDS = (*ROLES, "warm_start")

Files = dict[str, list[Upload]]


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
    return as_sent(rows)


def _as_array(name: str, value: Any) -> Array:
    if isinstance(value, ComplexArray):
        return complex_option(name, value)
    return (
        np.array(value) if OPTIONS[name].array == "span" else numeric_array(name, value, real=True)
    )


def complex_option(name: str, given: ComplexArray) -> Array:
    values = given.values(name)
    sizing.check_filter_length(name, values.size)
    return values


class _Sources:
    """Each role's array: from the request, from a file or from memory, but from only one."""

    def __init__(
        self,
        request: Description,
        files: Files,
        limits: Limits,
        scratch: Path,
        arrays: Mapping[str, Any],
    ) -> None:
        self.request, self.limits, self._scratch, self._arrays = request, limits, scratch, arrays
        self.recordings: dict[Role, Source] = {}
        for role in ROLES:
            inline, layout = arrays.get(role, request[role]), request[LAYOUT_KEYS[role]]
            if role in files and inline is not None:
                raise InputError(f"{role}: expected it in the request or as a file; got both")
            if role in files:
                self._open(role, files[role], layout)
            elif layout and (role in arrays or isinstance(inline, ComplexArray)):
                np.save(path := scratch / f"{role}.npy", self._inline(role, inline))
                self._open(role, [Upload(path, path.name)], layout)
            elif inline is None and "received" in files and self._accompanies(role, layout):
                self._open(role, files["received"], layout)
            elif layout and role != "received":
                raise InputError(f"{LAYOUT_KEYS[role]}: expected a {role} file for it to describe")
        recording = self.recordings.get("received")
        self._times = recording.pulse_times_s() if recording else None

    def _accompanies(self, role: Role, layout: Layout | None) -> bool:
        """Whether the file of received samples holds this role's array too."""
        return bool(layout and layout.variable) or self.recordings["received"].holds(role)

    def _open(self, role: Role, uploads: list[Upload], layout: Layout | None) -> None:
        reading = Reading(uploads, layout or Layout(), self.limits, self._scratch)
        self.recordings[role] = Source(role, reading)

    @staticmethod
    def _inline(role: Role, array: Any) -> Array:
        if not isinstance(array, ComplexArray):
            return np.asarray(array)
        values = array.values(role)
        return values.real if array.imag is None else values

    def sample_rate_hz(self) -> float | None:
        rate: float | None = self.request["sample_rate_hz"]
        source = "the request"
        firm_first = sorted(
            self.recordings.items(), key=lambda item: item[1].firm_sample_rate_hz is None
        )
        for role, recording in firm_first:
            if (found := recording.sample_rate_hz) is None:
                continue
            if rate is not None and not math.isclose(found, rate, rel_tol=1e-6):
                if recording.firm_sample_rate_hz is None:  # a header's rate may be nominal
                    recording.warnings.append(
                        f"The {role} file states {found:.10g} samples a second, but {source} says "
                        f"{rate:.10g}, which was used. "
                        "Leave it out to use the file's."
                    )
                    continue
                raise InputError(
                    f"sample_rate_hz: {source} says {rate:.10g} and the {role} file says "
                    f"{found:.10g}; expected them to agree"
                )
            rate, source = found, f"the {role} file"
        return rate

    def waveforms(self, options: Mapping[str, Any]) -> Any:
        """Samples; or for a signal that is swept, perhaps a chirp's parameters or nothing."""
        specs = self.request.waveforms or []
        if options["signal"] in SWEPT and any(isinstance(spec, Chirp) for spec in specs):
            return [spec.model_dump() for spec in specs]
        if specs:
            return described_waveforms(specs, options["sample_rate_hz"], self.limits)
        if not (recording := self.recordings.get("waveforms")):
            given = self._arrays.get("waveforms")
            return None if given is None else as_sent(given)
        first, second, length = recording.shape
        size = (first, second * length) if recording.is_by_pulse else (first * second, length)
        sizing.check_waveforms(*size, self.limits)
        return as_sent(as_rows(recording.load_rows()))

    def received(self, sent: tuple[int, ...], options: Mapping[str, Any]) -> Any:
        """For waveforms of the shape that was `sent`."""
        recording = self.recordings.get("received")
        if not recording:
            if "received" in self._arrays:
                return self._arrays["received"]
            if self.request.received is None:
                raise InputError("received: expected samples in the request, or a file; got none")
            values = self.request.received.values("received")
            self._check_size(sent, (1, 1, 1, *values.shape)[-3:], options)
            return values
        if recording.shape[2] < sent[-1]:
            recording.refuse(
                f"expected records of at least the waveform's {sent[-1]} samples; got "
                f"{list(recording.shape)} receivers, pulses and samples"
            )
        self._check_size(sent, recording.shape, options)
        return recording.load()

    def _check_size(
        self, sent: tuple[int, ...], shape: tuple[int, ...], options: Mapping[str, Any]
    ) -> None:
        fine = (options["oversampling"] or OVERSAMPLING) if options["signal"] in SWEPT else 1
        size = sizing.Dimensions(sent[0], sent[-1], shape[0], shape[1], fine * shape[2])
        timed = self.request["pulse_times_s"] is not None or self._times is not None
        needed = size.estimate_bytes(cast(Options, options), irregular=timed or len(sent) > 2)
        targets = self.request["targets"]
        filters = (MOST_TARGETS if targets == "tracks" else len(targets)) * (
            self.request.filters != "none"
        )
        size.check("received", self.limits, needed + size.filter_bytes(filters))

    def array_options(self) -> dict[str, Any]:
        given = {} if self._times is None else {"pulse_times_s": self._times}
        stated = self.recordings["received"].stated if "received" in self.recordings else {}
        said = self.request.model_dump(include={"receiver_spacing", "transmitter_spacing"})
        given |= {n: stated[n] for n in POSITIONS if n in stated and is_unsaid(n, said)}
        for name, option in OPTIONS.items():
            if name in self._arrays:
                given[name] = self._arrays[name]
            elif option.array and (value := self.request[name]) is not None:
                given[name] = _as_array(name, value)
        if recording := self.recordings.get("noise_samples"):
            size = sizing.Dimensions(0, 0, *recording.shape)
            size.check("noise_samples", self.limits, size.memory_bytes())
            samples = recording.load()
            # Rows of a two-axis file are receivers, where each has its own level.
            given["noise_samples"] = samples[0] if len(samples) == 1 else samples
        return given


def _turn(request: Description) -> Turn:
    design = request["design"] and request["design"].model_dump(exclude_defaults=True)
    if request.filters == "next" and design is None:
        raise InputError('filters: "next" needs a design')
    if request["targets"] == "tracks":
        return Turn("tracks", request.filters, design)
    return Turn([t.stated() for t in request.targets], request.filters, design)


def prepare(
    request: Description,
    files: Files,
    limits: Limits,
    scratch: Path,
    arrays: Mapping[str, Any] | None = None,
) -> Prepared:
    """Read everything. `arrays` are already in the caller's memory, so no limit applies to them."""
    with as_input_errors():
        sources = _Sources(request, files, limits, scratch, arrays or {})
        options = {name: request[name] for name, option in OPTIONS.items() if not option.array}
        options["sample_rate_hz"] = sources.sample_rate_hz()
        if recording := sources.recordings.get("received"):
            unsaid = {name for name in options if options[name] is None} | (
                {"signal"} - request.model_fields_set
            )
            options |= {name: value for name, value in recording.stated.items() if name in unsaid}
            if options["signal"] not in SWEPT:
                options["frequency_step_hz"] = request["frequency_step_hz"]
        waveforms = sources.waveforms(options)
        if waveforms is None and options["signal"] not in SWEPT:
            spelt_out(None, None, options)  # refused before any samples are read
        sent = waveforms.shape if isinstance(waveforms, np.ndarray) else (1, 0)
        received = sources.received(sent, options)
        waveforms, implied = spelt_out(received, waveforms, options)
        found, options = {"received": received, "waveforms": waveforms}, options | implied
        found |= sources.array_options()
    earlier = (arrays or {}).get("warm_start")
    if "warm_start" in files:
        earlier = results.read_warm_start(Reading(files["warm_start"], Layout(), limits, scratch))
    warnings = [
        *dict.fromkeys(text for each in sources.recordings.values() for text in each.warnings)
    ]
    return Prepared(found, options, earlier, warnings, _turn(request))
