"""A file's whole path on one machine: read, estimate, write."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from estimator_core import Result, to_arrays
from estimator_core.learning.monitor import Callback
from estimator_core.options import OPTIONS

from .errors import InputError
from .limits import Limits
from .readers import inspection, results
from .readers.layout import Layout
from .readers.source import Source
from .readers.variables import Reading, uploads_of
from .recording import Recording
from .request.arguments import Arguments
from .request.preparation import prepare
from .request.schema import EstimateRequest
from .strict import validated
from .writers import detections, files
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


def read(path: Path, layout: Mapping[str, Any] | None) -> Recording:
    with _reading(path, layout) as reading:
        source, waveforms = Source("received", reading), None
        warnings = list(source.warnings)
        if source.holds("waveforms"):
            try:
                waveforms = Source("waveforms", reading.under(Layout())).load_rows()
            except InputError as error:
                warnings.append(f"The file's waveforms were not read. {error}")
        return Recording(
            source.load(), source.sample_rate_hz, tuple(warnings), waveforms, **source.units
        )


def describe(path: Path, layout: Mapping[str, Any] | None) -> str:
    with _reading(path, layout) as reading:
        return inspection.describe(reading)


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
    return prepared.turn.taken(prepared.estimate(callback=callback))
