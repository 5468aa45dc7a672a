"""All of a result's panels, and one figure that holds them."""

import io
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from estimator_core import Result

from ..history import History
from . import angle_doppler, impairments, inputs, over_time, panels, waveforms

WIDTH_INCHES, ROW_INCHES = 11.0, 3.2
Shown = TypeVar("Shown")


class Panel(NamedTuple, Generic[Shown]):
    title: str
    draw: Callable[[Shown, Axes], None]
    wide: bool

    def show(self, shown: Shown, axes: Axes) -> None:
        axes.grid(alpha=0.25)
        self.draw(shown, axes)


def panels_over_time(history: History) -> list[Panel[History]]:
    found = [Panel("Range against time", over_time.range_against_time, True)]
    if history.last and history.last.ccir.shape[2] > 1:
        found.append(Panel("Micro-Doppler", over_time.micro_doppler, True))
    return found + [Panel("Plan view", over_time.plan_view, True)] * over_time.has_angles(history)


def panels_of(result: Result) -> list[Panel[Result]]:
    """Those that apply, the wide ones first."""
    found = [
        Panel("Clutter power", panels.clutter_power, True),
        Panel("Hyperparameters", panels.hyperparameters, False),
        Panel("Convergence", panels.convergence, False),
    ]
    if result.range_doppler_after is not None:
        maps = [
            Panel("Range-Doppler map before cancelling", angle_doppler.before_cancelling, True),
            Panel("Range-Doppler map after cancelling", angle_doppler.after_cancelling, True),
        ]
        found = [*maps, *found] if result.detections is not None else [*found, *maps]
    elif result.ccir.shape[2] > 1:
        found.append(Panel("Range-Doppler map", panels.range_doppler, True))
    if result.angle_doppler_spectrum is not None and result.ccir[..., 0].size > 1:
        found.insert(0, Panel("Angle-Doppler spectrum", angle_doppler.spectrum, False))
    if result.doppler_spectrum is not None and result.ccir.shape[2] > 1:
        found.append(Panel("Learned Doppler spectrum", panels.doppler_spectrum, False))
    if result.noise_profile is not None or result.spoiled_spans is not None:
        found.append(Panel("Noise along the record", impairments.noise_along_record, False))
    if result.calibrated_waveforms is not None:
        found.append(Panel("Calibrated waveform", impairments.calibrated_waveform, False))
    if result.next_waveforms is not None:
        found.append(Panel("Next waveforms", waveforms.next_spectra, False))
    return sorted(found, key=lambda panel: not panel.wide)


class _NotebookFigure(Figure):
    """Shows itself in a notebook, which does that for plain figures only once pyplot is in use."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


def draw(result: Result, figure: Figure | None = None) -> Figure:
    chosen = [*panels_of(result), Panel("Inputs and options", inputs.listed, False)]
    return _drawn(result, chosen, figure)


def draw_over_time(history: History, figure: Figure | None = None) -> Figure:
    return _drawn(history, panels_over_time(history), figure)


def _drawn(shown: Shown, chosen: list[Panel[Shown]], figure: Figure | None) -> Figure:
    cells = [index for index, panel in enumerate(chosen) for _ in range(1 + panel.wide)]
    rows = -(-len(cells) // 2)
    figure = figure or _NotebookFigure()
    figure.set_size_inches(WIDTH_INCHES, ROW_INCHES * rows)
    figure.set_layout_engine("constrained")
    grid = figure.add_gridspec(rows, 2)
    for index, panel in enumerate(chosen):
        row, column = divmod(cells.index(index), 2)
        part = figure.add_subfigure(grid[row, :] if panel.wide else grid[row, column])
        part.suptitle(panel.title, x=0.01, ha="left", fontweight="bold")
        panel.show(shown, part.add_subplot(label=panel.title))
    return figure
