"""`cofar simulate`, `cofar inspect` and `cofar report`."""

import os
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import numpy as np
from typer import Argument, Option

import estimator_core
from cofar_io import local
from cofar_io.history import History
from cofar_io.spelling import Flags
from cofar_io.writers import results
from cofar_io.writers.files import check_output, replacing
from estimator_core import Result
from estimator_core.numerics.checks import check_positive

from . import terminal
from .arguments import json_argument, moving_target


def simulate(
    file: Annotated[Path, Argument(help="Where to write the scene: .npz, .mat or .json.")],
    transmitters: int = 3,
    receivers: int = 2,
    pulses: int = 64,
    range_bins: int = 1134,
    waveform_length: int = 300,
    snr_db: float = 20.0,
    occupancy: Annotated[float, Option(help="Fraction of the patches that hold clutter.")] = 0.1,
    patch_length: int = 6,
    shared: Annotated[bool, Option(help="Whether all channels see the same patches.")] = True,
    doppler_spread: Annotated[
        float | None, Option(help="Cycles per pulse; else independent.")
    ] = None,
    window: Annotated[str, Option(help="full, causal or truncated.")] = "full",
    sample_rate: Annotated[
        float | None, Option("--sample-rate", "--sample-rate-hz", help="In hertz.")
    ] = None,
    seed: int = 0,
    landscape: Annotated[
        str | None, Option(help="airborne or ground, in place of the patches.")
    ] = None,
    crab_deg: Annotated[float, Option(help="Between an airborne array and its path.")] = 0.0,
    target: Annotated[
        list[str] | None, Option(help="DELAY,DOPPLER[,ANGLE_DEG[,POWER]]; repeat for several.")
    ] = None,
) -> None:
    """Write a simulated scene with its truth, ready for `cofar estimate`."""
    shape: dict[str, Any] = {k: v for k, v in locals().items() if k not in ("file", "sample_rate")}
    shape["targets"] = [*map(moving_target, shape.pop("target") or ())]
    check_output("FILE", file, suffixes=(".npz", ".mat", ".json"))
    if sample_rate is not None:
        check_positive("--sample-rate", sample_rate)
    try:
        scene = estimator_core.simulate(**shape)
    except ValueError as error:
        name, _, reason = str(error).partition(": ")
        raise ValueError(f"{Flags().name(name)}: {Flags()(reason)}") from error
    arrays: dict[str, Any] = {"received": scene.received, "waveforms": scene.waveforms}
    arrays |= {f"true_{n}": getattr(scene, n) for n in ("ccir", "prior_variance", "noise_variance")}
    with replacing(file) as stream:
        results.write_arrays(
            arrays | {"sample_rate_hz": sample_rate}, results.format_of(file), stream
        )
    bound_db = 10 * np.log10(scene.bound() / np.vdot(scene.ccir, scene.ccir).real)
    print(f"wrote {file}: received {scene.received.shape}, NMSE bound {bound_db:.2f} dB")
    flags = f" --window {window}" * (window != "full") + " --false-alarm-rate 1e-6" * bool(target)
    print(f"next: cofar estimate {file}{flags}")


def inspect(
    file: Path,
    layout: Annotated[
        str | None, Option(help="Needed for raw samples; JSON or a JSON file.")
    ] = None,
) -> None:
    """Show what a file holds, and suggest a layout."""
    with terminal.errors_in(Flags()):
        terminal.say(local.describe(file, json_argument("--layout", layout)))


def write_report(shown: Result | History, title: str, path: Path, saved: Path | None) -> None:
    from cofar_io.report.page import render, render_over_time  # matplotlib takes a while to load

    links = {saved.name: quote(os.fsencode(os.path.relpath(saved, path.parent)))} if saved else {}
    if isinstance(shown, History):
        page = render_over_time(shown, title, Flags())
    else:
        page = render(shown, title, Flags(), links)
    with replacing(path) as file:
        file.write(page.encode(errors="replace"))
    terminal.say(f"wrote {path}")


def report(
    result: Annotated[Path, Argument(help="A saved result: .npz, .mat, .json or .nc.")],
    output: Annotated[
        Path | None, Option("--output", "-o", help="The page to write; RESULT as .html by default.")
    ] = None,
) -> None:
    """Draw a saved result as a self-contained HTML page."""
    loaded = local.load(result)
    output = output or result.with_suffix(".html")
    check_output("--output", output, [result], suffixes=())
    write_report(loaded, result.name, output, result)
