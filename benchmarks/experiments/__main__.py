"""`python -m benchmarks.experiments [NAME ...]` writes the plots and prints their numbers."""

import argparse
from collections.abc import Callable
from pathlib import Path

from matplotlib import figure, ticker

from cofar_io.plots import angle_doppler
from estimator_core import estimate
from service.intake import demonstration

from ..measure import print_table
from . import detection, estimation, stap
from .trials import BOUND, Figure

EXPERIMENTS: list[Callable[[int], Figure | None]] = [
    estimation.snr,
    estimation.rivals,
    estimation.iterations,
    estimation.measurements,
    estimation.run_time_table,
    estimation.mismatch,
    estimation.receivers,
    estimation.sparsity,
    estimation.group_length,
    estimation.changing_scene,
    detection.scnr_mismatch,
    detection.waveform_design,
    stap.filter_loss,
    stap.detection_probability,
    stap.false_alarms,
]
_MARKERS = "osD^vP"


def draw(found: Figure, path: Path) -> None:
    page = figure.Figure((6.4, 4.0), dpi=110, layout="constrained")
    axes = page.add_subplot(
        xlabel=found.x_label, ylabel=found.y_label, xscale="log" if found.log_x else "linear"
    )
    measured = [name for name in found.curves if not name.startswith((BOUND, "Clairvoyant"))]
    for name, values in found.curves.items():
        if name in measured:
            index = measured.index(name)
            marker = _MARKERS[index] if len(found.x) < 20 else ""
            axes.plot(
                found.x,
                values,
                color=f"C{index}",
                marker=marker,
                markerfacecolor="none",
                label=name,
            )
        else:  # a limit takes the colour of the one curve it belongs to
            owner = name.partition(", ")[2]
            colour = f"C{measured.index(owner)}" if owner else "black"
            axes.plot(found.x, values, "--", color=colour, linewidth=1, label=name, zorder=3)
    if len(found.x) < 20:
        axes.set_xticks(found.x, [f"{x:g}" for x in found.x])
        axes.xaxis.set_minor_locator(ticker.NullLocator())
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")
    page.savefig(path, metadata={"Software": None})


def draw_the_demo(path: Path) -> None:
    scene, page = demonstration.scene(), figure.Figure((10, 5), dpi=100, layout="constrained")
    result = estimate(scene.received, scene.waveforms, **demonstration.OPTIONS)
    before, after = page.subplots(2, sharex=True)
    angle_doppler.before_cancelling(result, before)
    angle_doppler.after_cancelling(result, after)
    before.set(title="Matched filter", xlabel="")
    after.set_title("Clutter cancelled")
    page.savefig(path, metadata={"Software": None})


def main() -> None:
    known = {experiment.__name__: experiment for experiment in EXPERIMENTS}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.experiments")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)}; all by default")
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--folder", type=Path, default=Path("docs/images"))
    arguments = parser.parse_args()
    if not set(arguments.names) <= set(known):
        parser.error(f"expected names among {', '.join(known)}")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    draw_the_demo(arguments.folder / "targets.png")
    for name in arguments.names or known:
        if found := known[name](arguments.trials):
            draw(found, arguments.folder / f"{name}.png")
            step = 1 + len(found.x) // 11
            rows = (
                [curve, *(f"{v:.2f}" for v in values[::step])]
                for curve, values in found.curves.items()
            )
            print_table(name, [found.x_label, *map(str, found.x[::step])], rows)


if __name__ == "__main__":
    main()
