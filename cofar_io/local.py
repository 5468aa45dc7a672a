"""A file's whole path on one machine: read, estimate, write."""

import io
import math
import tempfile
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from estimator_core import Result, to_arrays
from estimator_core.catalogue import OPTIONS
from estimator_core.inference.budget import Callback
from estimator_core.numerics.arrays import Array

from .errors import InputError
from .keys import LAYOUT_KEYS
from .limits import Limits
from .readers import inspection, results
from .readers.common.layout import Layout
from .readers.common.variables import Reading, uploads_of
from .readers.formats import detection, numpy_files
from .readers.source import Source
from .recording import Recording
from .request.arguments import Arguments
from .request.preparation import prepare
from .request.schema import EstimateRequest
from .strict import validated
from .writers import detections, files, npz
from .writers import results as result_files


@contextmanager
def _scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="cofar-") as folder:
        yield Path(folder)


@contextmanager
def _reading(path: Path, layout: Mapping[str, Any] | None = None) -> Iterator[Reading]:
    described = validated(EstimateRequest, {"layout": layout})["layout"] or Layout()
    with _scratch() as scratch:
        yield Reading(uploads_of(path), described, Limits.load(), scratch)


def _recording(source: Source, reading: Reading) -> Recording:
    received, waveforms = source.load(), None
    warnings = list(source.warnings)
    if source.holds("waveforms"):
        try:
            waveforms = Source("waveforms", reading.under(Layout())).load_rows()
        except InputError as error:
            warnings.append(f"The file's waveforms were not read. {error}")
    stated = source.stated | {"pulse_times_s": source.pulse_times_s()}
    return Recording(received, source.sample_rate_hz, tuple(warnings), waveforms, **stated)


def read(path: Path, layout: Mapping[str, Any] | None) -> Recording:
    with _reading(path, layout) as reading:
        return _recording(Source("received", reading), reading)


def has_frames(path: Path, layout: Mapping[str, Any] | None) -> bool:
    """Of which the layout does not choose one."""
    with _reading(path, layout) as reading:
        own = reading.layout
        if own.frame is not None or own.pulses_per_frame or own.axes:
            return own.frame is None and bool(own.pulses_per_frame or "frame" in (own.axes or ()))
        return detection.may_state_frames(reading) and Source("received", reading).is_framed


@contextmanager
def frames(
    received: Path | Array, layout: Mapping[str, Any] | None
) -> Iterator[list[Callable[[], Recording]]]:
    """A loader for each frame. An array's four axes are by default (frames, M, K, P)."""
    with ExitStack() as stack:
        if isinstance(received, Path):
            path = received
        else:
            plain = {"axes": ["frame", "receiver", "pulse", "sample"]} if received.ndim == 4 else {}
            layout = plain | dict(layout or {})
            np.save(path := stack.enter_context(_scratch()) / "received.npy", received)
        reading = stack.enter_context(_reading(path, layout))
        source = Source("received", reading)
        source.check_frames()

        def load(frame: int) -> Recording:
            return _recording(source.at(frame), reading)

        yield [partial(load, frame) for frame in range(source.frames)]


def excerpt(
    path: Path, keys: Mapping[str, Any], sent: Collection[str]
) -> tuple[bytes, dict[str, Any]] | None:
    """An npz of only what a request takes from a file, and the layouts that then apply.

    None if that would be much of the file. The roles in `sent` come from elsewhere.
    """
    with _reading(path, keys.get("layout")) as reading:
        source = Source("received", reading)
        size = sum(upload.size for upload in reading.uploads)
        plain = source.stated.keys() == source.units.keys()  # an npz states only numbers
        if not plain or 2 * np.dtype(np.complex64).itemsize * math.prod(source.shape) > size:
            return None
        arrays: dict[str, Any] = {"received": source.load(), **source.units}
        layouts: dict[str, Any] = {"layout": {"axes": ["receiver", "pulse", "sample"]}}
        warnings = source.warnings
        if source.sample_rate_hz:  # under a name that keeps it as firm or as loose as it was
            arrays["sample_rate_hz" if source.firm_sample_rate_hz else "sample_rate"] = (
                source.sample_rate_hz
            )
        if (times := source.pulse_times_s()) is not None:
            arrays["pulse_times_s"] = times
        for role, key in LAYOUT_KEYS.items():
            own = validated(EstimateRequest, {key: keys.get(key)})[key] or Layout()
            if role != "received" and role not in sent and (own.variable or source.holds(role)):
                companion = Source(role, reading.under(own))
                arrays[role], layouts[key] = companion.load(), layouts["layout"]
                if role == "waveforms" and not companion.is_by_pulse:
                    arrays[role] = arrays[role].reshape(-1, 1, companion.shape[2])
                warnings += companion.warnings
    npz.save(buffer := io.BytesIO(), arrays | {numpy_files.WARNINGS: np.array(warnings, str)})
    return buffer.getvalue(), layouts


def describe(path: Path, layout: Mapping[str, Any] | None) -> str:
    with _reading(path, layout) as reading:
        return str(inspection.inspect(reading))


def load(path: Path) -> Result:
    with _reading(path) as reading:
        return results.read_result(reading)


def save(result: Result, path: Path) -> None:
    files.check_output("path", path)
    with files.replacing(path) as file:
        selection = result_files.Selection(result_files.format_of(path))
        result_files.write(to_arrays(result), selection, file)


def save_detections(result: Result, path: Path) -> None:
    files.check_output("path", path, suffixes=files.TABLE_SUFFIXES)
    text = detections.encode(to_arrays(result), path.suffix[1:])
    with files.replacing(path) as file:
        file.write(text)


def estimate(arguments: Arguments, callback: Callback | None = None) -> Result:
    keys, arrays = dict(arguments.keys), dict(arguments.arrays)
    for name, option in OPTIONS.items():
        if option.array and not isinstance(keys.get(name), Mapping | None):
            arrays[name] = keys.pop(name)
    request = validated(EstimateRequest, keys)
    uploads = {role: uploads_of(path) for role, path in arguments.paths.items()}
    with _scratch() as scratch:
        prepared = prepare(request, uploads, Limits.load(), scratch, arrays)
    prepared.warnings.extend(arguments.warnings)
    result, deadline_s = prepared.estimate(callback=callback), prepared.options.get("deadline_s")
    return prepared.turn.taken(result, deadline_s=deadline_s and deadline_s - (result.seconds or 0))
