"""Read, estimate, save, load and plot, in the caller's own process.

Late imports here put off pydantic, matplotlib and xarray until they are needed.
"""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

import estimator_core
from cofar_io.keys import LAYOUT_KEYS
from cofar_io.recording import PathLike, Recording
from cofar_io.request import arguments
from cofar_io.request.arguments import ReceivedLike, WaveformsLike
from cofar_io.writers import netcdf
from estimator_core import Result, WarmStart
from estimator_core.catalogue import OPTIONS, resolve
from estimator_core.fields import to_arrays, whole_field
from estimator_core.inference.budget import Callback
from estimator_core.options import Options, documented

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

__all__ = [
    "Recording",
    "estimate",
    "estimate_frames",
    "load",
    "plot",
    "read",
    "read_frames",
    "save",
    "save_detections",
    "to_xarray",
]


def read(path: PathLike, layout: Mapping[str, Any] | None = None) -> Recording:
    """Open a recording in any supported format.

    Args:
        path: The file, either half of a SigMF pair, or a sensor's folder.
        layout: Which array to take and what its axes are, where the file does not say.

    Returns:
        `received` as (M, K, P) receivers, pulses and samples, in the file's own units, with
        `waveforms`, `sample_rate_hz` and the other units that the file has, and any `warnings`.

    Raises:
        ValueError: If it cannot be read, or could be read in more than one way.
    """
    from cofar_io import local

    return local.read(Path(path), layout)


def read_frames(path: PathLike, layout: Mapping[str, Any] | None = None) -> Iterator[Recording]:
    """Read a recording's frames one at a time, each with its `frame_time_s` where that is known."""
    from cofar_io import local

    with local.frames(Path(path), layout) as loaders:
        for frame in loaders:
            yield frame()


def estimate(
    received: ReceivedLike,
    waveforms: WaveformsLike | None = None,
    layout: Mapping[str, Any] | None = None,
    *,
    waveforms_layout: Mapping[str, Any] | None = None,
    noise_layout: Mapping[str, Any] | None = None,
    warm_start: Result | WarmStart | PathLike | None = None,
    callback: Callback | None = None,
    **options: Unpack[Options],
) -> Result:
    """Estimate the clutter channel impulse response.

    Args:
        received: (M, K, P) receivers, pulses and samples, (K, P) or (P,); a path; or a `Recording`.
        waveforms: (N, L) or (L,) samples, (N, K, L) if each pulse has its own, a path, or for each
            transmitter a dictionary of `lfm`'s parameters. Not needed if the recording holds them.
        layout: How to read `received`. `waveforms_layout` and `noise_layout` do the same for
            `waveforms` and `noise_samples`, which may be a path too.
        warm_start: An earlier result for the same channel, or the file it was saved in.
        callback: Gets each `Iteration`; returning True ends with the estimate so far.

    Raises:
        ValueError: For bad input, naming the argument.
    """
    resolve(options)
    layouts = zip(LAYOUT_KEYS.values(), (layout, waveforms_layout, noise_layout), strict=True)
    keys = {**options, **{key: value for key, value in layouts if value}, "warm_start": warm_start}
    found = arguments.sort(received, waveforms, keys)
    plain = found.keys.keys() <= OPTIONS.keys() and not (found.paths or found.warnings)
    if (
        plain
        and "received" in found.arrays
        and ("waveforms" in found.arrays or isinstance(received, Recording))
    ):
        return estimator_core.estimate(**found.arrays, **found.keys, callback=callback)
    from cofar_io import local

    return local.estimate(found, callback=callback)


estimate.__doc__ = f"{estimate.__doc__}{documented(OPTIONS)}"


def estimate_frames(
    received: PathLike | ArrayLike,
    waveforms: WaveformsLike | None = None,
    layout: Mapping[str, Any] | None = None,
    *,
    waveforms_layout: Mapping[str, Any] | None = None,
    noise_layout: Mapping[str, Any] | None = None,
    warm_start: Result | WarmStart | PathLike | None = None,
    callback: Callback | None = None,
    **options: Unpack[Options],
) -> Iterator[Result]:
    """Estimate each frame of a recording in turn, warm from the last, so that tracks form.

    It takes the arguments of `estimate`. A sensor's own recording says what its frames are; for
    another the layout names a "frame" axis or gives "pulses_per_frame". An array of four axes is
    (frames, M, K, P). A frame that cannot be used is skipped, with a `UserWarning`.

    Raises:
        ValueError: For bad input, or if no frame can be used.
    """
    from cofar_io import local, series

    source = Path(received) if isinstance(received, str | os.PathLike) else np.asarray(received)
    keys = {**options, "waveforms": waveforms, "warm_start": warm_start}
    keys |= {"waveforms_layout": waveforms_layout, "noise_layout": noise_layout}
    each = series.estimator(partial(estimate, callback=callback), keys, source)
    with local.frames(source, layout) as loaders:
        for _, result in series.in_turn(loaders, each, partial(warnings.warn, stacklevel=4)):
            yield result


def _check_result(result: object) -> None:
    if not isinstance(result, Result):
        raise ValueError(f"result: expected a Result; got {type(result).__name__}")


def save(result: Result, path: PathLike) -> None:
    """Write a result whole, as .npz, .mat, .json or .nc (netCDF), by the path's ending."""
    from cofar_io import local

    _check_result(result)
    local.save(result, Path(path))


def save_detections(result: Result, path: PathLike) -> None:
    """Write the moving targets alone, as .csv or .json, by the path's ending."""
    from cofar_io import local

    _check_result(result)
    local.save_detections(result, Path(path))


def load(path: PathLike) -> Result:
    """Open a result that `save`, the command or the service wrote."""
    from cofar_io import local

    return local.load(Path(path))


def plot(result: Result | Iterable[Result], figure: "Figure | None" = None) -> "Figure":
    """Draw a result: power in dB along range beside a matched filter's, and what was learned.

    The results of a series of frames are drawn against time, with their tracks. A notebook shows
    the figure, and `savefig` writes it. For a window, pass `pyplot.figure()`.
    """
    from cofar_io.history import History
    from cofar_io.plots.figure import draw, draw_over_time

    if isinstance(result, str) or not isinstance(result, Iterable):
        _check_result(result)
        return draw(result, figure)
    history = History()
    for frame in result:
        _check_result(frame)
        history.add(frame)
    if not history.frames:
        raise ValueError("result: expected at least one frame")
    return draw_over_time(history, figure)


def to_xarray(result: Result) -> "xarray.Dataset":
    """Every field with its axes and units. "ccir" is (transmitter, receiver, pulse, delay)."""
    import xarray

    _check_result(result)
    stored = to_arrays(result)
    variables = netcdf.labelled({name: whole_field(stored, name) for name in stored})
    dataset = xarray.Dataset({name: tuple(variable) for name, variable in variables.items()})
    return dataset.set_coords("range_m") if "range_m" in dataset else dataset
