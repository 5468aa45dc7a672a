"""The range and Doppler axes, in the user's units where they are known."""

import numpy as np
from matplotlib.axes import Axes

from estimator_core import Result
from estimator_core.numerics.arrays import Array

BLUE, GREY, ORANGE = "#1f5fa8", "#9aa3ad", "#d9730d"

_MOST_POINTS = 1200  # no more than the plot has pixels
_KILOMETRES_FROM_M = 2e4


def decibels(values: Array) -> Array:
    levels: Array = 10 * np.log10(np.maximum(values, 1e-300))
    return levels


def bins_per_point(result: Result) -> int:
    """A point shows its strongest bin, so that no scatterer is lost."""
    return -(-len(result.delays) // _MOST_POINTS)


def peaks(result: Result, profile: Array) -> Array:
    """Along the last axis."""
    starts = np.arange(0, profile.shape[-1], bins_per_point(result))
    return np.asarray(np.maximum.reduceat(profile, starts, axis=-1))


def on_range_axis(result: Result, delays: Array) -> tuple[Array, str]:
    """Delays as they are plotted, and the axis's label."""
    if result.range_m is None:
        return delays, f"Delay ({'bins' if result.oversampling else 'samples'})"
    if np.abs(result.range_m).max() > _KILOMETRES_FROM_M:
        return result.units.range_m(delays) / 1e3, "Range (km)"
    return result.units.range_m(delays), "Range (m)"


def range_edges(result: Result, axes: Axes) -> Array:
    bins = np.append(np.arange(0, len(result.delays), bins_per_point(result)), len(result.delays))
    edges, label = on_range_axis(result, result.delays[0] + bins - 0.5)
    axes.set(xlabel=label, xlim=edges[[0, -1]])
    return edges


def doppler_scale(result: Result) -> tuple[float, str]:
    """What one cycle per pulse is plotted as, and the axis's label."""
    if velocity := result.units.velocity_per_cycle:
        return velocity, "Closing speed (m/s)"
    return (result.prf_hz, "Doppler (Hz)") if result.prf_hz else (1.0, "Doppler (cycles per pulse)")
