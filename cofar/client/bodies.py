"""Turns the arguments of `estimate` and its companions into request bodies."""

import dataclasses
import io
import json
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np

from estimator_core import Result, Target, WarmStart
from estimator_core.fields import warm_start_arrays
from estimator_core.inputs import numeric_array, waveform_matrix

Part = tuple[str, tuple[str, IO[bytes] | bytes]]

_COMPLEX_OPTIONS = ("noise_autocorrelation", "receiver_filter", "pulse_covariance")
_RECORD_AXES = ["receiver", "pulse", "sample"]
_SIGMF_PAIR = (".sigmf-meta", ".sigmf-data")


def recording_paths(path: Path) -> list[Path]:
    """A file, or both halves of the SigMF pair that it names."""
    if path.suffix in _SIGMF_PAIR:
        return [path.with_suffix(suffix) for suffix in _SIGMF_PAIR]
    return [path]


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Target):
        return dataclasses.asdict(value)
    raise ValueError(f"expected numbers, text, lists or dictionaries; got {type(value).__name__}")


def _complex(name: str, values: Any) -> Any:
    if values is None or isinstance(values, Mapping):
        return values
    array = numeric_array(name, values)
    return {"real": array.real, "imag": array.imag}


def to_json(options: Mapping[str, Any]) -> bytes:
    members = []
    for name, value in options.items():
        wire = _complex(name, value) if name in _COMPLEX_OPTIONS else value
        try:
            members.append(f"{json.dumps(name)}: {json.dumps(wire, default=_plain)}")
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    return ("{" + ", ".join(members) + "}").encode()


def _is_described(waveforms: Any) -> bool:
    rows = waveforms if isinstance(waveforms, Sequence) else [waveforms]
    return any(isinstance(row, Mapping) for row in rows)


def waveform_list(waveforms: Any) -> list[Any]:
    """Waveforms as the API describes them. Dictionaries, such as LFM parameters, pass through."""
    if not _is_described(waveforms):
        waveforms = list(waveform_matrix(waveforms))
    return [
        row if isinstance(row, Mapping) else {"type": "samples"} | _complex(f"waveforms[{n}]", row)
        for n, row in enumerate([waveforms] if isinstance(waveforms, Mapping) else waveforms)
    ]


def _npy(array: Any) -> bytes:
    np.save(buffer := io.BytesIO(), array, allow_pickle=False)
    return buffer.getvalue()


def _records(name: str, values: Any) -> Any:
    """An array of at most three axes. Its values are left for the service to check."""
    plain = type(values) is np.ndarray and values.dtype.kind in "ifc" and values.size
    array = values if plain else numeric_array(name, values)
    if name == "noise_samples" and array.ndim > 3:
        return array.reshape(len(array), -1, array.shape[-1])
    return array


def _file_parts(name: str, path: str | os.PathLike[str], files: ExitStack) -> list[Part]:
    paths = recording_paths(Path(path))
    return [(name, (path.name, files.enter_context(path.open("rb")))) for path in paths]


def job_parts(
    received: Any, waveforms: Any, options: dict[str, Any], files: ExitStack
) -> list[Part]:
    """The multipart fields of a job. Files on disk are opened in `files`, and streamed."""
    request, parts = dict(options), list[Part]()
    for name, key, values in (
        ("received", "layout", received),
        ("waveforms", "waveforms_layout", waveforms),
        ("noise_samples", "noise_layout", request.pop("noise_samples", None)),
    ):
        if isinstance(values, str | os.PathLike):
            parts += _file_parts(name, values, files)
        elif name == "waveforms" and _is_described(values):
            request[name] = waveform_list(values)
        elif isinstance(values, Mapping):
            request[name] = values
        elif values is not None:
            array = waveform_matrix(values) if name == "waveforms" else _records(name, values)
            if request.get(key) is None:  # named axes stop the readers from interpreting them
                if not 1 <= array.ndim <= 3:
                    raise ValueError(
                        f"{name}: expected shape (M, K, P), (K, P) or (P,); got {array.shape}"
                    )
                request[key] = {"axes": _RECORD_AXES[-array.ndim :]}
            parts.append((name, ("array.npy", _npy(array))))
    earlier = request.pop("warm_start", None)
    if isinstance(earlier, str | os.PathLike):
        parts += _file_parts("warm_start", earlier, files)
    elif isinstance(earlier, Result | WarmStart):
        np.savez(buffer := io.BytesIO(), **warm_start_arrays(earlier))
        parts.append(("warm_start", ("result.npz", buffer.getvalue())))
    elif earlier is not None:
        raise ValueError(f"warm_start: expected an earlier result; got {type(earlier).__name__}")
    return [("request", ("request.json", to_json(request))), *parts]
