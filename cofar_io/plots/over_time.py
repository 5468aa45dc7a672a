"""The pictures of a whole recording: range and Doppler against time, and a plan view."""

from collections.abc import Callable

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from estimator_core import Result, Track
from estimator_core.numerics.arrays import Array

from ..history import History
from .axes import decibels, doppler_scale, on_range_axis

_DEPTH_DB = 50
_LEAST_TOP_DB = 30  # so that a false alarm in an empty room stays faint
_MOST_NAMED = 20  # tracks, by their length; more numbers would hide the picture
_COLOURS = colormaps["tab10"]


def _last(history: History) -> Result:
    assert history.last is not None
    return history.last


def _image(history: History, axes: Axes, columns: list[Array], span: Array, label: str) -> None:
    levels, times = decibels(np.transpose(columns)), np.array(history.times, float)
    half = np.median(np.diff(times)) / 2 if len(times) > 1 else 0.5
    edges = np.concatenate([times[:1] - half, (times[1:] + times[:-1]) / 2, times[-1:] + half])
    top = max(levels.max(), _LEAST_TOP_DB)
    mesh = axes.pcolormesh(
        edges,
        np.linspace(span[0], span[1], len(levels) + 1),
        levels,
        vmin=max(top - _DEPTH_DB, 0),
        vmax=top,
        cmap="Greys",
        rasterized=True,
    )
    axes.figure.colorbar(mesh, ax=axes, label="What moves, over the noise (dB)", pad=0.01)
    axes.set(xlabel="Time (s)" if history.is_timed else "Frame", ylabel=label)
    axes.set(xlim=edges[[0, -1]], ylim=np.sort(span))


def _tracks(
    history: History, axes: Axes, place: Callable[[float, Track], tuple[float, float]]
) -> None:
    longest = sorted(history.tracks, key=lambda number: -len(history.tracks[number]))
    for rank, number in enumerate(longest):
        if points := [place(*row) for row in history.seen(number)]:
            colour = _COLOURS((number - 1) % _COLOURS.N)
            axes.plot(*np.transpose(points), ".-", color=colour, linewidth=1.2, markersize=3)
            if rank < _MOST_NAMED:
                axes.annotate(
                    str(number), points[0], (-9, 3), textcoords="offset points", color=colour
                )


def _range(history: History, track: Track) -> float:
    return float(on_range_axis(_last(history), np.array(track.delay))[0])


def range_against_time(history: History, axes: Axes) -> None:
    last = _last(history)
    span, label = on_range_axis(last, last.delays[[0, -1]] + [-0.5, 0.5])
    _image(history, axes, history.ranges, span, label)
    _tracks(history, axes, lambda time, track: (time, _range(history, track)))


def micro_doppler(history: History, axes: Axes) -> None:
    last = _last(history)
    scale, label = doppler_scale(last)
    span = np.array([-0.5, 0.5]) - 0.25 / last.ccir.shape[2]
    _image(history, axes, history.dopplers, span * scale, label)
    _tracks(history, axes, lambda time, track: (time, track.doppler * scale))


def has_angles(history: History) -> bool:
    return bool(history.tracks and np.ptp(_last(history).places.real))


def plan_view(history: History, axes: Axes) -> None:
    def place(_: float, track: Track) -> tuple[float, float]:
        sine, rise = np.sin(np.radians([track.angle_deg, track.elevation_deg or 0]))
        ahead = np.sqrt(max(1 - sine**2 - rise**2, 0))
        return _range(history, track) * sine, _range(history, track) * ahead

    _tracks(history, axes, place)
    unit = on_range_axis(_last(history), np.zeros(1))[1].partition(" ")[2]
    axes.plot(0, 0, "k^")
    axes.set(xlabel=f"Along the array {unit}", ylabel=f"Ahead {unit}")
    axes.set_aspect("equal", "datalim")
