"""Turns the arguments of `estimate` and its companions into request bodies."""

import json
from collections.abc import Mapping
from contextlib import ExitStack
from typing import IO, Any

import numpy as np

from cofar_io.keys import LAYOUT_KEYS
from cofar_io.recording import recording_paths
from cofar_io.request import arguments
from cofar_io.writers import npz
from estimator_core import Result, Target, WarmStart
from estimator_core.catalogue import OPTIONS
from estimator_core.fields import warm_start_arrays
from estimator_core.numerics.checks import numeric_array
from estimator_core.signals.waveforms import as_sent

from .answers import InvalidRequestError

_LEAST_CUT_BYTES = 1 << 20  # less is sent sooner than it is read
Part = tuple[str, tuple[str, IO[bytes] | bytes]]

_COMPLEX_KEYS = {"pulse_covariance", *(n for n, o in OPTIONS.items() if o.array == "complex")}
_RECORD_AXES = ["receiver", "pulse", "sample"]


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Target):
        return value.stated()
    raise ValueError(f"expected numbers, text, lists or dictionaries; got {type(value).__name__}")


def to_json(options: Mapping[str, Any]) -> bytes:
    members = []
    for name, value in options.items():
        wire = arguments.complex_json(name, value) if name in _COMPLEX_KEYS else value
        try:
            members.append(f"{json.dumps(name)}: {json.dumps(wire, default=_plain)}")
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    return ("{" + ", ".join(members) + "}").encode()


def _records(name: str, values: Any) -> Any:
    """An array of at most three axes. Its values are left for the service to check."""
    plain = type(values) is np.ndarray and values.dtype.kind in "ifc" and values.size
    array = values if plain else numeric_array(name, values)
    if name == "noise_samples" and array.ndim > 3:
        return array.reshape(len(array), -1, array.shape[-1])
    return array


def _excerpt(found: arguments.Arguments) -> bytes | None:
    """Takes the place of a large recording of which the layout keeps little."""
    path, layout = found.paths.get("received"), found.keys.get("layout")
    if not (
        path
        and isinstance(layout, Mapping)
        and {"pulses", "samples", "offset_samples"} & set(layout)
    ):
        return None
    if sum(part.stat().st_size for part in recording_paths(path)) < _LEAST_CUT_BYTES:
        return None
    from cofar_io import local  # its readers take a while to load

    try:
        cut = local.excerpt(path, found.keys, {*found.paths, *found.arrays, *found.keys})
    except ValueError as error:
        raise InvalidRequestError(str(error)) from error
    if cut is None:
        return None
    del found.paths["received"]
    found.keys |= cut[1]
    return cut[0]


def job_parts(
    received: Any, waveforms: Any, options: Mapping[str, Any], files: ExitStack
) -> list[Part]:
    """The multipart fields of a job. Files on disk are opened in `files`, and streamed."""
    found, parts = arguments.sort(received, waveforms, options), list[Part]()
    if cut := _excerpt(found):
        parts.append(("received", ("excerpt.npz", cut)))
    for name, path in found.paths.items():
        parts += [
            (name, (p.name, files.enter_context(p.open("rb")))) for p in recording_paths(path)
        ]
    for name, key in LAYOUT_KEYS.items():
        if (values := found.arrays.get(name)) is None:
            continue
        array = as_sent(values) if name == "waveforms" else _records(name, values)
        if found.keys.get(key) is None:  # named axes stop the readers from interpreting them
            if not 1 <= array.ndim <= 3:
                raise ValueError(
                    f"{name}: expected shape (M, K, P), (K, P) or (P,); got {array.shape}"
                )
            found.keys[key] = {"axes": _RECORD_AXES[-array.ndim :]}
        parts.append((name, ("array.npy", b"".join(npz.npy_parts(array)))))
    earlier = found.arrays.get("warm_start")
    if isinstance(earlier, Result | WarmStart):
        parts.append(("warm_start", ("result.npz", npz.encode(warm_start_arrays(earlier)))))
    elif earlier is not None:
        raise ValueError(f"warm_start: expected an earlier result; got {type(earlier).__name__}")
    return [("request", ("request.json", to_json(found.keys))), *parts]
