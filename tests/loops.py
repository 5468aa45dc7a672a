"""Runs of frames, for tests and benchmarks."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from estimator_core import (
    Result,
    Scene,
    Target,
    design_waveform,
    estimate,
    lfm,
    mvdr_filter,
    scnr_db,
    simulate,
)

# The two chirps keep these limits themselves, so the design has no more room than they do.
LIMITS: dict[str, Any] = {"passband": (-0.25, 0.25), "stopband_db": -13.0, "constant_modulus": True}
CHIRPS = np.stack([lfm(0.5, 48, 1, -0.25), lfm(0.5, 48, 1, 0.25, sweep="down")])


def watch(worlds: Sequence[Scene], **options: Any) -> Iterator[tuple[Scene, Result]]:
    """A frame of each world, and its estimate on one channel."""
    result = None
    for seed, world in enumerate(worlds):
        frame = world.next_frame(seed)
        yield (
            frame,
            (result := estimate(frame.received, frame.waveforms, warm_start=result, **options)),
        )


def over_the_bound_db(frame: Scene, result: Result, bound: float | None = None) -> float:
    return float(
        10 * np.log10(np.sum(abs(result.ccir - frame.ccir) ** 2) / (bound or frame.bound()))
    )


def changing_scene(weight: float | None, frames: int = 30) -> Iterator[tuple[float, float]]:
    """The worse target's true SCNR and the NMSE, in dB, with `weight` or else with fixed chirps.

    The clutter creeps by a bin every third frame, and half of it is replaced every tenth.
    """
    size: dict[str, Any] = {"waveforms": CHIRPS, "pulses": 16, "range_bins": 240, "occupancy": 0.25}
    world, sent, result = simulate(**size), CHIRPS, None
    profile = world.prior_variance[0, 0].copy()
    for index in range(frames):
        if index and index % 10 == 0:
            profile[120:] = simulate(**size, seed=index).prior_variance[0, 0, 120:]
        now = np.roll(profile, index // 3)
        edge = int(now[20:100].argmax()) + 20
        targets = [Target(edge - 1, 0.25, 20, 0.01), Target(edge + 8, -0.1, -10, 0.01)]
        frame = world.next_frame(index, waveforms=sent, prior_variance=now)
        result = estimate(frame.received, sent, warm_start=result)
        truth = frame.environment()
        yield (
            min(scnr_db(truth, t, mvdr_filter(result, t).weights) for t in targets),
            frame.nmse_db(result.ccir),
        )
        if weight is not None:
            sent = design_waveform(
                result, targets, estimation_weight=weight, max_iterations=4, **LIMITS
            ).waveforms
