"""Sorts a caller's arguments into keys, files and arrays, for the library and the client."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from estimator_core.numerics.checks import numeric_array
from estimator_core.signals.kinds import SWEPT
from estimator_core.signals.units import STATED_OPTIONS
from estimator_core.signals.waveforms import as_sent

from ..recording import PathLike, Recording

Described = Mapping[str, Any]
ReceivedLike = ArrayLike | PathLike | Recording | Described
WaveformsLike = ArrayLike | PathLike | Described | Sequence[ArrayLike | Described]


def complex_json(name: str, values: Any) -> Any:
    if values is None or isinstance(values, Mapping):
        return values
    array = numeric_array(name, values)
    return {"real": array.real, "imag": array.imag}


def _is_described(waveforms: Any) -> bool:
    rows = waveforms if isinstance(waveforms, Sequence) else [waveforms]
    return any(isinstance(row, Mapping) for row in rows)


def waveform_list(waveforms: Any) -> list[Any]:
    """Waveforms as a request describes them. A dictionary with no type holds LFM parameters."""
    if not _is_described(waveforms):
        waveforms = list(as_sent(waveforms))
    return [
        {"type": "lfm", **row}
        if isinstance(row, Mapping)
        else {"type": "samples"} | complex_json(f"waveforms[{n}]", row)
        for n, row in enumerate([waveforms] if isinstance(waveforms, Mapping) else waveforms)
    ]


@dataclass
class Arguments:
    keys: dict[str, Any] = field(default_factory=dict)  # as in the request's JSON
    paths: dict[str, Path] = field(default_factory=dict)
    arrays: dict[str, Any] = field(default_factory=dict)  # and an earlier result
    warnings: tuple[str, ...] = ()


def is_unsaid(name: str, given: Mapping[str, Any]) -> bool:
    """Whether a file may state this option. A spacing takes the place of positions."""
    return given.get(name) is None and given.get(name.replace("positions", "spacing")) is None


def sort(received: Any, waveforms: Any, options: Mapping[str, Any]) -> Arguments:
    found = Arguments(dict(options))
    if isinstance(received, Recording):
        names = (*STATED_OPTIONS, "pulse_times_s", "frame_time_s")
        stated = {name: getattr(received, name) for name in names if is_unsaid(name, found.keys)}
        if found.keys.get("signal", received.signal) not in SWEPT:
            stated.pop("frequency_step_hz", None)
        found.keys |= {name: value for name, value in stated.items() if value is not None}
        found.warnings = received.warnings
        waveforms = received.waveforms if waveforms is None else waveforms
        received = received.received
    given = {"received": received, "waveforms": waveforms}
    given |= {name: found.keys.pop(name, None) for name in ("noise_samples", "warm_start")}
    for name, value in given.items():
        if isinstance(value, str | os.PathLike):
            found.paths[name] = Path(value)
        elif name == "waveforms" and _is_described(value):
            found.keys[name] = waveform_list(value)
        elif isinstance(value, Mapping) and name != "warm_start":
            found.keys[name] = value
        elif value is not None:
            found.arrays[name] = value
    return found
