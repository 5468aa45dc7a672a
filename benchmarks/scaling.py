"""How cost grows with the scene, and where each solver wins."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from estimator_core import Result, Scene, estimate, lfm, simulate

from .measure import MB, median_seconds, peak_bytes, print_table

_GROUPED: dict[str, Any] = {"method": "cofjgbl", "group_length": 6}


def _estimate(scene: Scene, **options: Any) -> Result:
    return estimate(scene.received, scene.waveforms, window=scene.window, **options)


def _excess_db(scene: Scene, result: Result) -> str:
    error = np.sum(abs(result.ccir - scene.ccir) ** 2)
    return f"{10 * np.log10(error / scene.bound()):+.2f}"


def _growth() -> Iterator[list[object]]:
    for solver, name, size in (
        ("auto", "range_bins", 11340),
        ("auto", "pulses", 640),
        ("auto", "receivers", 20),
        ("cg", "range_bins", 11340),
        ("cg", "receivers", 20),
    ):
        larger: dict[str, Any] = {name: size}
        runs = [
            partial(_estimate, scene, solver=solver, **_GROUPED)
            for scene in (simulate(), simulate(**larger))
        ]
        base, grown = median_seconds(*runs, repeats=7 if solver == "auto" else 1)
        yield [
            name.replace("_", " "),
            f"`{solver}`",
            grown / base,
            peak_bytes(runs[1]) / peak_bytes(runs[0]),
        ]


def _dense(
    length: int, samples: int, pulses: int, receivers: int = 1, bandwidth: float = 0.8
) -> Scene:
    """Clutter in every bin, cut at both ends, with five points 30 dB above it."""
    rng = np.random.default_rng(0)
    profile = np.ones(samples + length - 1)
    profile[rng.integers(length, samples, 5)] = 1000
    chirp = lfm(bandwidth, length, 1, -bandwidth / 2)
    return simulate(
        waveforms=chirp,
        prior_variance=profile,
        pulses=pulses,
        receivers=receivers,
        window="truncated",
    )


def _large_scenes() -> Iterator[list[object]]:
    array = simulate(
        transmitters=8, receivers=16, range_bins=4096, waveform_length=512, occupancy=0.05
    )
    for name, scene, options in (
        (
            "Ground radar: M 14, K 16, P 403, L 100, dense",
            _dense(100, 403, 16, 14, 0.5),
            {"method": "cofjbl"},
        ),
        ("Spaceborne: K 32, P 2048, L 1349, dense", _dense(1349, 2048, 32), {"method": "cofjbl"}),
        ("Array: N 8, M 16, K 64, R 4096, L 512, 5 % active", array, _GROUPED),
    ):
        run = partial(_estimate, scene, **options)
        result, (time,) = run(), median_seconds(run, repeats=3)
        yield [name, f"`{result.solver}`", time, peak_bytes(run) / MB, _excess_db(scene, result)]


def _crossover() -> Iterator[list[object]]:
    for length in (128, 256, 512, 1024, 2048):
        run = partial(_estimate, _dense(length, 2 * length, 32), method="cofjbl")
        times = median_seconds(
            *(partial(run, solver=name) for name in ("exact", "cg", "auto")),
            repeats=1 + 2 * (length < 1024),
        )
        yield [length, *times, f"`{run().solver}`"]


def _selection() -> Iterator[list[object]]:
    scenes: list[tuple[str, dict[str, Any]]] = [
        ("Reference", {}),
        ("4 pulses, SNR 10 dB", {"pulses": 4, "snr_db": 10}),
        ("4 pulses, channels differ", {"pulses": 4, "snr_db": 10, "shared": False}),
        ("Correlated pulses, SNR 0 dB", {"doppler_spread": 0.01, "snr_db": 0}),
        ("Correlated pulses, SNR 20 dB", {"doppler_spread": 0.01}),
    ]
    for name, changes in scenes:
        scene = simulate(**changes)
        method = "cofjgbl" if changes.get("shared", True) else "cofgbl"
        runs = partial(_estimate, scene, method=method, group_length=6), partial(_estimate, scene)
        named, chosen = median_seconds(*runs)
        yield [
            name,
            chosen / named,
            f"{scene.nmse_db(runs[1]().ccir) - scene.nmse_db(runs[0]().ccir):+.2f}",
        ]


def run() -> None:
    print_table(
        "Ten times the size", ["Dimension", "Solver", "Time ratio", "Memory ratio"], _growth()
    )
    print_table(
        "Large scenes",
        ["Scene", "Solver", "Time (s)", "Peak (MB)", "Error over BCRB (dB)"],
        _large_scenes(),
    )
    print_table(
        "Exact against CG",
        ["L", "`exact` (s)", "`cg` (s)", "`auto` (s)", "`auto` ends with"],
        _crossover(),
    )
    print_table(
        "Cost of choosing the model",
        ["Scene", "Time over the right method's", "NMSE change (dB)"],
        _selection(),
    )
