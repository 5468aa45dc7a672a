"""Infineon's recording folders: radar.npy with its config.json, and perhaps its meta.json."""

from dataclasses import replace
from typing import Any

import numpy as np

from ....errors import InputError
from ...common.boards import Antennas
from ...common.variables import Contents, Reading, Upload
from .. import json_text, numpy_files

_BITS = 12  # of every sensor in the family, unless meta.json says otherwise


def is_config(head: bytes) -> bool:
    return b'"device_config"' in head


def _chirp(shape: dict[str, Any]) -> dict[str, float]:
    """The start and the end are those of the part of the ramp that is sampled."""
    start, end = float(shape["start_frequency_Hz"]), float(shape["end_frequency_Hz"])
    return {
        "sample_rate_hz": float(shape["sample_rate_Hz"]),
        "frequency_step_hz": (end - start) / shape["num_samples_per_chirp"],
        "carrier_hz": (start + end) / 2,
        "prf_hz": 1 / shape["chirp_repetition_time_s"],
    }


def read(reading: Reading, samples: Upload, others: list[Upload]) -> Contents:
    said: dict[str, Any] = {}
    for upload in others:
        said |= json_text.read(upload, reading.limits, "settings")
    shape = said["device_config"].get("fmcw_single_shape")
    if not shape or shape.get("mimo_mode", "off") != "off":
        raise InputError(
            'expected an Infineon recording of "fmcw_single_shape" with "mimo_mode" off. For '
            "another, send radar.npy alone with a layout that names its axes"
        )
    (variable,) = numpy_files.read_npy(replace(reading, uploads=[samples])).variables
    receivers = [int(number) for number in shape["rx_antennas"]]
    due = len(receivers), shape["num_chirps_per_frame"], shape["num_samples_per_chirp"]
    if variable.shape[1:] != due:
        raise InputError(
            f"config.json promises frames of {list(due)} receivers, chirps and samples, but "
            f"radar.npy has the shape {list(variable.shape)}"
        )
    unsigned = variable.dtypes[0].kind == "u"
    variable = replace(
        variable,
        axes=("frame", "receiver", "pulse", "sample"),
        zero_level=2.0 ** (int(said.get("adc_resolution", _BITS)) - 1) * unsigned,
        frame_times_s=np.arange(variable.shape[0]) * float(shape["frame_repetition_time_s"]),
    )
    known = "bgt60tr13" in str(said.get("description")).lower()
    antennas = Antennas("bgt60tr13c" if known else None, receivers)
    contents = Contents("Infineon", [variable], stated=_chirp(shape), signal="fmcw")
    contents.antennas = antennas
    return contents
