"""What a channel gains from its memory, and a loop from designing its waveforms."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from estimator_core import Scene, Target, lfm, mvdr_filter, scnr_db, simulate
from tests.loops import changing_scene, over_the_bound_db, watch

from .measure import print_table

_BEFORE, _AFTER = 20, 4  # frames around a change of scene
_COLUMNS = ["Frame 1", "2", "10 to 20", "Changed, 1", "2", "3 and 4"]
_PROBES = [
    Target(40, 0.1),
    Target(90, -0.06, 5),
    Target(130, 0.2, 15),
    Target(190, -0.25, -25),
    Target(60, 0, 10),
    Target(170, 0.08, -3),
]


def airborne(**changes: Any) -> Scene:
    size: dict[str, Any] = {
        "receivers": 6,
        "pulses": 12,
        "range_bins": 240,
        "snr_db": 30,
        "occupancy": 0.6,
    }
    return simulate(landscape="airborne", waveforms=lfm(0.8, 48, 1, -0.4), **size | changes)


def _stages(runs: list[list[float]]) -> list[str]:
    mean = np.mean(runs, 0)
    spans = mean[:1], mean[1:2], mean[9:_BEFORE], mean[_BEFORE:][:1], mean[_BEFORE:][1:2], mean[-2:]
    return [f"{span.mean():.2f}" for span in spans]


def _few_pulses(memory: float, seed: int, shared: bool) -> list[float]:
    size: dict[str, Any] = {
        "transmitters": 2,
        "pulses": 4,
        "range_bins": 400,
        "waveform_length": 64,
    }
    first, second = (
        simulate(**size, snr_db=10 * (not shared), patch_length=1, shared=shared, seed=seed + n)
        for n in (0, 100)
    )
    frames = watch([first] * _BEFORE + [second] * _AFTER, memory_frames=memory)
    return [over_the_bound_db(*pair) for pair in frames]


def _filter_loss(memory: float, seed: int) -> list[float]:
    first, second = airborne(seed=seed), airborne(seed=seed, crab_deg=5)
    best = {w: [mvdr_filter(w.environment(), t).scnr_db for t in _PROBES] for w in (first, second)}
    worlds = [first] * _BEFORE + [second] * _AFTER
    return [
        max(
            top - scnr_db(frame.environment(), t, mvdr_filter(result, t).weights)
            for t, top in zip(_PROBES, best[world], strict=True)
        )
        for world, (frame, result) in zip(worlds, watch(worlds, memory_frames=memory), strict=True)
    ]


def _memory() -> Iterator[list[object]]:
    for name, shared in (
        ("4 pulses, channels differ, SNR 10 dB", False),
        ("4 pulses, SNR 0 dB", True),
    ):
        for memory in (1, 8):
            yield [
                f"{name}: error over BCRB",
                memory,
                *_stages([_few_pulses(memory, s, shared) for s in range(8)]),
            ]
    for memory in (1, 8):
        yield [
            "Airborne: worst filter loss",
            memory,
            *_stages([_filter_loss(memory, s) for s in range(2)]),
        ]


def _loop() -> Iterator[list[object]]:
    fixed = np.array([*changing_scene(None)])
    yield ["Fixed chirps", *(f"{v:.1f}" for v in fixed.mean(0)), "", ""]
    for weight in (0.0, 0.5, 1.0):
        own = np.array([*changing_scene(weight)])
        ahead = ((own - fixed)[1:] * [1, -1] > 0).sum(0)
        yield [f"`estimation_weight` {weight:g}", *(f"{v:.1f}" for v in own.mean(0)), *ahead]


def run() -> None:
    print_table("Memory, in dB", ["Scene", "`memory_frames`", *_COLUMNS], _memory())
    header = ["Waveforms", "Worse SCNR (dB)", "NMSE (dB)", "Frames of 29 ahead in SCNR", "In NMSE"]
    print_table("Thirty frames of a changing scene", header, _loop())
