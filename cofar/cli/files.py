"""`cofar simulate` and `cofar inspect`."""

import tempfile
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

import estimator_core
from estimator_core.options import check_positive

from .arguments import json_argument, load_settings, uploads_of
from .outputs import check_output, replacing
from .terminal import printable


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
) -> None:
    """Write a simulated scene with its truth, ready for `cofar estimate`."""
    shape: dict[str, Any] = {k: v for k, v in locals().items() if k not in ("file", "sample_rate")}
    from service import encoding

    check_output("FILE", file)
    if sample_rate is not None:
        check_positive("--sample-rate", sample_rate)
    scene = estimator_core.simulate(**shape)
    arrays: dict[str, Any] = {"received": scene.received, "waveforms": scene.waveforms}
    arrays |= {f"true_{n}": getattr(scene, n) for n in ("ccir", "prior_variance", "noise_variance")}
    with replacing(file) as target:
        encoding.write_arrays(
            arrays | {"sample_rate_hz": sample_rate}, encoding.format_of(file), target
        )
    bound_db = 10 * np.log10(scene.bound() / np.vdot(scene.ccir, scene.ccir).real)
    print(f"wrote {file}: received {scene.received.shape}, NMSE bound {bound_db:.2f} dB")
    print(f"next: cofar estimate {file}" + f" --window {window}" * (window != "full"))


def inspect(
    file: Path,
    layout: Annotated[
        str | None, Option(help="Needed for raw samples; JSON or a JSON file.")
    ] = None,
) -> None:
    """Show what a file holds, and suggest a layout."""
    from service.readers.inspection import describe
    from service.readers.layout import Layout
    from service.readers.variables import Request
    from service.schemas import validated

    described = validated(Layout, json_argument("--layout", layout) or {})
    with tempfile.TemporaryDirectory(prefix="cofar-") as scratch:
        print(
            printable(
                describe(
                    Request(uploads_of(file), described, load_settings().limits, Path(scratch))
                )
            )
        )
