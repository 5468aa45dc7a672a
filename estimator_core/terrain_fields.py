"""A result's fields that come from the second stage."""

from typing import Any

import numpy as np

from .inputs import Live
from .learning.terrain_fit import TerrainFit
from .model.convolution import ConvolutionModel
from .numerics.arrays import Array
from .numerics.threads import one_thread
from .radar import detection
from .radar.clutter_map import antenna_share
from .result import PointEcho
from .units import Units

_UNSEEN = 1e-4  # of the noise: a cell this faint changes no filter


def _compact(fit: TerrainFit) -> Array:
    """The spectra in single precision, and zero wherever they are far below the noise."""
    terrain = fit.terrain
    strongest = np.maximum.reduceat(terrain.levels * terrain.energy, terrain.starts)
    seen = terrain.spectra * strongest[:, None, None] * terrain.steering.energy.mean()
    return np.where(seen > _UNSEEN, terrain.spectra, 0).astype(np.float32)


def spectrum(fit: TerrainFit, live: Live) -> dict[str, Any]:
    terrain, trial = fit.terrain, fit.setting.trial
    steering, unit, first = terrain.steering, trial.variance_unit, trial.plain_model.first_delay
    return {
        "angle_doppler_spectrum": _compact(fit),
        "spectrum_starts": terrain.starts + first,
        "spectrum_sines": steering.sines,
        "spectrum_dopplers": steering.dopplers,
        "spectrum_levels": terrain.levels * unit,
        "spectrum_floors": terrain.floors * unit * antenna_share(steering.mix),
        "receiver_gains": live.spread(steering.gains),
        "point_echoes": tuple(
            PointEcho(
                point.bin + first, point.sine, point.doppler, abs(point.amplitude) ** 2 * unit
            )
            for point in sorted(terrain.points)
        ),
    }


@one_thread()
def targets(fit: TerrainFit, reported: ConvolutionModel, units: Units) -> dict[str, Any]:
    """The maps and the detections, as they were asked for, at the `reported` delays."""
    trial, found = fit.setting.trial, dict[str, Any]()
    if trial.task.options["range_doppler_maps"]:
        start = reported.first_delay - trial.plain_model.first_delay
        names = "range_doppler_before", "range_doppler_after"
        for name, image in zip(names, detection.maps(fit), strict=True):
            found[name] = np.ascontiguousarray(image[:, start : start + reported.range_bins])
    if (rate := trial.task.options["false_alarm_rate"]) is not None:
        first, last = reported.delays[[0, -1]]
        rows = detection.detections(fit, rate, units)
        found["detections"] = tuple(row for row in rows if first - 0.5 <= row.delay <= last + 0.5)
    return found
