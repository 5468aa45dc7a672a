"""The HDF5 records of Acconeer's Exploration Tool, for the A121."""

import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from estimator_core.signals.units import SPEED_OF_LIGHT_M_S

from ...common.layout import Parts
from ...common.variables import Box, Contents, Variable

_CARRIER_HZ = 60.5e9
_FRAMES = ".result.frame"
Text = Callable[[str], str | None]  # of the dataset with that name


def _subsweep(frames: Variable, first: int, count: int) -> Variable:
    def load(box: Box) -> Parts:
        real, imaginary = (
            p[..., first : first + count][:, :, *box[2:]] for p in frames.load(box[:2])
        )
        return real, -imaginary.astype("f4")  # its phase grows with range, and an echo's falls

    shape, dtypes = (*frames.shape[:2], count), (frames.dtypes[0], np.dtype("f4"))
    return replace(frames, shape=shape, dtypes=dtypes, load=load, axes=("frame", "pulse", "sample"))


def _of_entry(found: dict[str, Variable], entry: str, text: Text) -> Iterator[Variable]:
    """An entry is one sensor in one group of a session."""
    session, group, _ = entry.rsplit(".", 2)

    def document(name: str) -> Any:
        return json.loads(text(name) or "null")

    sensors = document(f"{session}.session_config")["groups"][int(group.rpartition("_")[2])]
    config = sensors[str(found[f"{entry}.sensor_id"].scalar())]
    metadata, ticks = document(f"{entry}.metadata"), found[f"{entry}.result.tick"].load(())[0]
    times_s = (ticks - ticks[0]) / document("server_info")["ticks_per_second"]
    step_m, first = metadata["base_step_length_m"], 0
    for index, subsweep in enumerate(config["subsweeps"]):
        stated = {
            "sample_rate_hz": SPEED_OF_LIGHT_M_S / 2 / (subsweep["step_length"] * step_m),
            "record_start_s": 2 * subsweep["start_point"] * step_m / SPEED_OF_LIGHT_M_S,
            "prf_hz": config["sweep_rate"] or metadata["max_sweep_rate"],
            "carrier_hz": _CARRIER_HZ,
        }
        doubt = (
            "The recording sets no sweep_rate, so speeds rest on the sensor's own rough figure "
            "for its fastest. Give prf_hz if you know it."
        )
        yield replace(
            _subsweep(found[entry + _FRAMES], first, subsweep["num_points"]),
            name=f"{entry}.subsweep_{index}",
            stated=stated,
            frame_times_s=times_s,
            warnings=() if config["sweep_rate"] else (doubt,),
        )
        first += subsweep["num_points"]


def described(plain: Contents, wanted: str | None, text: Text) -> Contents:
    """With a variable for each subsweep, unless the file is another's or a dataset is `wanted`."""
    found = {variable.name: variable for variable in plain.variables}
    entries = [name.removesuffix(_FRAMES) for name in found if name.endswith(_FRAMES)]
    if not entries or text("generation") != "a121" or (wanted and "subsweep_" not in wanted):
        return plain
    variables = [variable for entry in entries for variable in _of_entry(found, entry, text)]
    return Contents("Acconeer", variables, signal="gated")
