"""A result's fields that come from the second stage."""

from typing import Any

import numpy as np

from .inputs import Live
from .learning.terrain_fit import TerrainFit
from .numerics.arrays import Array
from .radar.clutter_map import antenna_share
from .result import PointEcho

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
