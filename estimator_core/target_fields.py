"""A result's list of moving targets and its two range-Doppler images, under any clutter model."""

from typing import Any

import numpy as np

from . import map_fields
from .clutter.detection import Echo
from .learning.mapping import Mapped
from .learning.terrain_fit import TerrainFit
from .learning.trial import Trial
from .model.convolution import ConvolutionModel
from .numerics.arrays import decibels
from .numerics.threads import one_thread
from .radar import detection
from .result import Detection
from .units import Units


def _detection(echo: Echo, trial: Trial, units: Units) -> Detection:
    delay = echo.bin + trial.plain_model.first_delay
    return Detection(
        delay=delay,
        doppler=echo.doppler,
        angle_deg=float(np.degrees(np.arcsin(echo.sine))),
        scnr_db=decibels(echo.scnr),
        power=echo.power * trial.variance_unit,
        range_m=units.range_m(delay),
        doppler_hz=units.prf_hz and echo.doppler * units.prf_hz,
        velocity_m_s=units.velocity_per_cycle and echo.doppler * units.velocity_per_cycle,
    )


@one_thread()
def targets(fit: TerrainFit | Mapped, reported: ConvolutionModel, units: Units) -> dict[str, Any]:
    """The images and the detections, as they were asked for, at the `reported` delays."""
    trial, found = fit.trial if isinstance(fit, Mapped) else fit.setting.trial, dict[str, Any]()
    if trial.task.options["range_doppler_maps"]:
        start = reported.first_delay - trial.plain_model.first_delay
        images = map_fields.images(fit) if isinstance(fit, Mapped) else detection.maps(fit)
        for name, image in zip(
            ("range_doppler_before", "range_doppler_after"), images, strict=True
        ):
            found[name] = np.ascontiguousarray(image[:, start : start + reported.range_bins])
    if (rate := trial.task.options["false_alarm_rate"]) is not None:
        first, last = reported.delays[[0, -1]]
        echoes = map_fields.echoes(fit) if isinstance(fit, Mapped) else detection.echoes(fit, rate)
        rows = (_detection(echo, trial, units) for echo in sorted(echoes, key=lambda e: -e.scnr))
        found["detections"] = tuple(row for row in rows if first - 0.5 <= row.delay <= last + 0.5)
    return found
