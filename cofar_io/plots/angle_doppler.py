"""The plots of clutter over angle and Doppler, and of the targets in it."""

import numpy as np
from matplotlib.axes import Axes

from estimator_core import Result
from estimator_core.numerics.arrays import Array

from .axes import decibels, doppler_scale, on_range_axis, peaks, range_edges

_NOISE_DB = 8  # the strongest angle of noise alone is seldom above this
_SPECTRUM_SPAN_DB = 50
_NUMBERED = 10
_MARK = "#35e0ff"


def _map(result: Result, axes: Axes, image: Array) -> None:
    edges, (scale, label) = range_edges(result, axes), doppler_scale(result)
    doppler = scale * ((np.arange(len(image) + 1) - 0.5) / len(image) - 0.5 * (len(image) > 1))
    levels = decibels(peaks(result, image).astype(float))
    top = max(float(levels.max()), _NOISE_DB + 10)
    mesh = axes.pcolormesh(edges, doppler, levels, vmin=_NOISE_DB / 2, vmax=top, cmap="magma")
    axes.figure.colorbar(mesh, ax=axes, label="dB over the background", pad=0.01)
    axes.set(ylabel=label, ylim=doppler[[0, -1]])
    axes.grid(False)
    found = result.detections or ()
    ranges = on_range_axis(result, np.array([row.delay for row in found]))[0]
    speeds = [row.doppler * scale for row in found]
    axes.scatter(ranges, speeds, s=160, facecolors="none", edgecolors=_MARK, linewidths=1.2)
    for number, place in enumerate([*zip(ranges, speeds, strict=True)][:_NUMBERED], 1):
        axes.annotate(str(number), place, (8, 4), textcoords="offset points", color=_MARK)


def before_cancelling(result: Result, axes: Axes) -> None:
    if result.range_doppler_before is not None:
        _map(result, axes, result.range_doppler_before)


def after_cancelling(result: Result, axes: Axes) -> None:
    if result.range_doppler_after is not None:
        _map(result, axes, result.range_doppler_after)


def spectrum(result: Result, axes: Axes) -> None:
    """Summed over range; for one antenna, against range."""
    spectra, starts, levels = (
        result.angle_doppler_spectrum,
        result.spectrum_starts,
        result.spectrum_levels,
    )
    sines, dopplers = result.spectrum_sines, result.spectrum_dopplers
    if spectra is None or starts is None or levels is None or sines is None or dopplers is None:
        return
    image = spectra * np.add.reduceat(levels, starts - starts[0])[:, None, None]
    scale, label = doppler_scale(result)
    doppler = scale * (np.append(dopplers, dopplers[0] + 1) - 0.5 / len(dopplers))
    if len(sines) > 1:
        sides = np.clip(np.append(sines, 2) - (sines[1] - sines[0]) / 2, -1, 1)
        image, edges, across = image.sum(0), np.degrees(np.arcsin(sides)), "Angle (degrees)"
        found = result.detections or ()
        marks = [row.angle_deg for row in found], [row.doppler * scale for row in found]
        axes.scatter(*marks, s=60, facecolors="none", edgecolors=_MARK, zorder=3)
    else:
        image = image[:, 0]
        edges, across = on_range_axis(result, np.append(starts, starts[0] + len(levels)) - 0.5)
    shown = decibels(image.T / (image.max() or 1))
    mesh = axes.pcolormesh(edges, doppler, shown, vmin=-_SPECTRUM_SPAN_DB, vmax=0, cmap="magma")
    axes.figure.colorbar(mesh, ax=axes, label="Relative power (dB)", pad=0.01)
    axes.set(xlabel=across, ylabel=label)
    axes.grid(False)
