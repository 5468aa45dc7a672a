"""A result's list of moving targets and its two range-Doppler images, under any clutter model."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..clutter.detection import Echo
from ..inference.angle_doppler.fitting import AngleDopplerFit
from ..inference.hypothesis import Hypothesis
from ..inference.mapping import Mapped
from ..inference.model_search import Outcome
from ..numerics.arrays import decibels
from ..numerics.threads import one_thread
from ..radar import detection
from ..result import Detection, Result
from ..signals.convolution import ConvolutionModel
from ..signals.units import Units
from . import map_fields


def _detection(echo: Echo, hypothesis: Hypothesis, units: Units) -> Detection:
    delay = echo.bin + hypothesis.plain_model.first_delay
    angle, level = float(np.degrees(np.arcsin(echo.sine))), echo.power * hypothesis.variance_unit
    return Detection.at(delay, echo.doppler, angle, decibels(echo.scnr), level, units)


def with_targets(result: Result, outcome: Outcome | Mapped, reported: ConvolutionModel) -> Result:
    """If the budget ends first, the list is empty and a warning says so."""
    fit = outcome if isinstance(outcome, Mapped) else outcome.second or outcome.mapped
    task = outcome.hypothesis.task
    with task.budget.optional():
        if fit:
            return replace(result, **_targets(fit, reported, result.units))
    if task.options["false_alarm_rate"] is None:
        return result
    reason = task.budget.interruption
    warnings = (f"No search for targets was finished: {reason}.",) if reason else ()
    return replace(result, detections=(), warnings=result.warnings + warnings)


@one_thread()
def _targets(
    fit: AngleDopplerFit | Mapped, reported: ConvolutionModel, units: Units
) -> dict[str, Any]:
    """The images and the detections, as they were asked for, at the `reported` delays."""
    hypothesis = fit.hypothesis if isinstance(fit, Mapped) else fit.setting.hypothesis
    found = dict[str, Any]()
    if hypothesis.task.options["range_doppler_maps"]:
        start = reported.first_delay - hypothesis.plain_model.first_delay
        images = map_fields.images(fit) if isinstance(fit, Mapped) else detection.maps(fit)
        for name, image in zip(
            ("range_doppler_before", "range_doppler_after"), images, strict=True
        ):
            found[name] = np.ascontiguousarray(image[:, start : start + reported.range_bins])
    if (rate := hypothesis.task.options["false_alarm_rate"]) is not None:
        first, last = reported.delays[[0, -1]]
        echoes = map_fields.echoes(fit) if isinstance(fit, Mapped) else detection.echoes(fit, rate)
        rows = (
            _detection(echo, hypothesis, units) for echo in sorted(echoes, key=lambda e: -e.scnr)
        )
        found["detections"] = tuple(row for row in rows if first - 0.5 <= row.delay <= last + 0.5)
    return found
