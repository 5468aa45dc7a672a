"""The estimator beside its baselines, on the reference scene."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

from estimator_core import Scene, estimate, simulate

from . import baselines
from .baselines import Baseline, Estimates
from .measure import MB, median_seconds, peak_bytes, print_table

_NEAR_DB = 0.5


@dataclass(frozen=True)
class _Run:
    nmse_db: float
    seconds: float
    seconds_to_bound: float | None
    baseline: Baseline


def _ours(scene: Scene, **options: Any) -> Estimates:
    yield estimate(scene.received, scene.waveforms, **options).ccir


def _follow(baseline: Baseline, scene: Scene, steps: int, bound_db: float) -> _Run:
    """The best of its first `steps` estimates. Scoring them is not timed."""
    spent, best, reached, resumed = 0.0, float("inf"), None, time.perf_counter()
    for ccir in islice(baseline(scene), steps):
        spent += time.perf_counter() - resumed
        best = min(best, scene.nmse_db(ccir))
        if reached is None and best < bound_db + _NEAR_DB:
            reached = spent
        resumed = time.perf_counter()
    return _Run(best, spent, reached, baseline)


def _entries(slow: bool) -> Iterator[tuple[str, list[Baseline], int]]:
    """A name, the variants of which the best counts, and how many estimates to take."""
    yield "Oracle, told the variances", [baselines.oracle], 1
    for method in ("cofjgbl", "cofjbl", "cofgbl", "cofbl"):
        yield f"`{method}`", [partial(_ours, method=method, group_length=6)], 1
    yield "`auto`", [_ours], 1
    yield (
        '`cofjgbl`, `solver="cg"`',
        [partial(_ours, method="cofjgbl", group_length=6, solver="cg")],
        1,
    )
    yield "Matched filter", [baselines.matched_filter], 1
    yield "Ridge", [baselines.ridge], 1
    yield "SOMP, told the sparsity", [baselines.somp], 1
    if slow:
        yield (
            "M-FOCUSS, best of 3 λ",
            [partial(baselines.m_focuss, strength=s) for s in (1, 4, 16)],
            30,
        )
        yield (
            "MultiTaskLasso, best of 3 α",
            [partial(baselines.multi_task_lasso, strength=s) for s in (0.25, 0.5, 1)],
            12,
        )
        yield "Dense EM SBL, joint groups", [baselines.dense_em], 50
        yield "CoFJGBL as printed", [baselines.printed], 50


def _rows(slow: bool) -> Iterator[list[object]]:
    scene = simulate()

    def first(baseline: Baseline, steps: int = 1) -> None:
        for _ in islice(baseline(scene), steps):
            pass

    bound_db = scene.nmse_db(next(baselines.oracle(scene)))
    for name, variants, steps in _entries(slow):
        run = min(
            (_follow(variant, scene, steps, bound_db) for variant in variants),
            key=lambda r: r.nmse_db,
        )
        timed = [partial(first, baselines.oracle), *[partial(first, run.baseline)] * (steps == 1)]
        unit, *repeated = median_seconds(
            *timed, repeats=15 if run.seconds < 0.5 or steps > 1 else 5
        )
        total = repeated[0] if repeated else run.seconds
        reached = run.seconds_to_bound and (total if repeated else run.seconds_to_bound)
        peak = peak_bytes(partial(first, run.baseline, 2)) / MB
        yield [
            name,
            f"{run.nmse_db:.2f}",
            total,
            reached or "never",
            reached / unit if reached else "",
            peak,
        ]


def run(slow: bool) -> None:
    header = [
        "Estimator",
        "NMSE (dB)",
        "Time (s)",
        f"To within {_NEAR_DB} dB (s)",
        "In oracle solves",
        "Peak (MB)",
    ]
    print_table("Reference scene", header, _rows(slow))
