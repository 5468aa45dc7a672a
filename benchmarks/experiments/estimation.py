"""Experiments on the error of the estimate."""

import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from estimator_core import Scene

from .. import baselines
from ..measure import print_table
from .trials import (
    BOUND,
    METHODS,
    SNRS_DB,
    Figure,
    averaged,
    bound,
    error,
    method_error,
    plain_estimate,
    scene,
    with_strays,
)

_SNR = "SNR (dB)"
_ITERATIONS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 50)


def _four_methods(truth: Scene, **options: object) -> dict[str, float]:
    errors = {name: method_error(truth, method, 6, **options) for name, method in METHODS.items()}
    return errors | {BOUND: bound(truth)}


def snr(trials: int) -> Figure:
    return Figure(
        _SNR,
        SNRS_DB,
        averaged(SNRS_DB, trials, lambda db, seed: _four_methods(scene(seed, snr_db=db))),
    )


def rivals(trials: int) -> Figure:
    def trial(snr_db: float, seed: int) -> dict[str, float]:
        truth = scene(seed, snr_db=snr_db)
        focuss = (list(islice(baselines.m_focuss(truth, s), 20))[-1] for s in (0.25, 1, 4))
        return {
            "SOMP": error(truth, next(baselines.somp(truth))),
            "M-FOCUSS": min(error(truth, ccir) for ccir in focuss),
            **_four_methods(truth),
        }

    return Figure(_SNR, SNRS_DB[::2], averaged(SNRS_DB[::2], trials, trial))


def iterations(trials: int) -> Figure:
    def trial(count: int, seed: int) -> dict[str, float]:
        truth = scene(seed)
        quick = {"CoFJGBL, fixed point": method_error(truth, "cofjgbl", max_iterations=count)}
        return _four_methods(truth, update="em", max_iterations=count) | quick

    return Figure("EM iteration", _ITERATIONS, averaged(_ITERATIONS, trials, trial), log_x=True)


def measurements(trials: int) -> Figure:
    def trial(count: int, seed: int) -> dict[str, float]:
        whole, outcome = scene(seed), {}
        length, bins = whole.waveforms.shape[1], whole.ccir.shape[3]
        causal = replace(whole, received=whole.received[..., :bins], window="causal")
        truncated = replace(whole, received=causal.received[..., length - 1 :], window="truncated")
        for truth in (whole, causal, truncated):
            name = f"P = {truth.received.shape[2]}"
            outcome[name] = method_error(truth, "cofjgbl", update="em", max_iterations=count)
            outcome[f"{BOUND}, {name}"] = bound(truth)
        return outcome

    return Figure("EM iteration", _ITERATIONS, averaged(_ITERATIONS, trials, trial), log_x=True)


def mismatch(trials: int) -> Figure:
    def trial(snr_db: float, seed: int) -> dict[str, float]:
        outcome: dict[str, float] = {}
        for percent in (0, 5, 10):
            truth = with_strays(scene(seed, snr_db=snr_db), percent / 100, seed)
            outcome |= {
                f"{percent} %": method_error(truth, "cofgbl"),
                f"{BOUND}, {percent} %": bound(truth),
            }
        return outcome

    return Figure(_SNR, SNRS_DB, averaged(SNRS_DB, trials, trial))


def receivers(trials: int) -> Figure:
    def trial(count: int, seed: int) -> dict[str, float]:
        outcome: dict[str, float] = {}
        for n in (4, 8):
            truth = scene(seed, transmitters=n, receivers=count, pulses=32, occupancy=0.06)
            outcome |= {f"N = {n}": method_error(truth, "cofbl"), f"{BOUND}, N = {n}": bound(truth)}
        return outcome

    counts = (2, 4, 6, 8)
    return Figure("Receivers", counts, averaged(counts, trials, trial))


def sparsity(trials: int) -> Figure:
    groups = (2, 4, 8, 12, 16, 20, 25)
    curves = averaged(
        groups, trials, lambda count, seed: _four_methods(scene(seed, occupancy=(count + 0.5) / 50))
    )
    return Figure("Active range bins of 300", [6 * count for count in groups], curves)


def group_length(trials: int) -> Figure:
    def trial(snr_db: float, seed: int) -> dict[str, float]:
        truth = scene(seed, snr_db=snr_db)
        errors = {f"d = {d}": method_error(truth, "cofgbl", d) for d in (2, 3, 6, 12, 24)}
        return errors | {BOUND: bound(truth)}

    return Figure(_SNR, SNRS_DB, averaged(SNRS_DB, trials, trial))


def changing_scene(trials: int) -> Figure:
    errors, bounds = np.zeros((2, trials, 100))
    for seed in range(trials):
        first, result = scene(seed, occupancy=0.2, spread_db=0, pulses=32), None
        profile = first.prior_variance.copy()
        order = np.random.default_rng(seed).permutation(np.flatnonzero(profile[0, 0]))
        for slot in range(100):
            profile[..., order[: len(order) // 10 * ((slot >= 30) + (slot >= 60))]] = 0
            truth = first.next_frame(1000 * seed + slot, prior_variance=profile)
            result = plain_estimate(truth.received, truth.waveforms, "cofbl", warm_start=result)
            errors[seed, slot] = np.mean(abs(result.ccir - truth.ccir) ** 2)
            bounds[seed, slot] = truth.bound() / truth.ccir.size
    curves = {
        name: list(10 * np.log10(values.mean(0)))
        for name, values in (("CoFBL", errors), (BOUND, bounds))
    }
    return Figure("Time slot", range(1, 101), curves, "MSE per coefficient (dB)")


def _timed_errors(truth: Scene, estimates: baselines.Estimates) -> Iterator[tuple[float, float]]:
    start = time.perf_counter()
    for ccir in islice(estimates, 9, 50, 10):
        yield 100 * error(truth, ccir), time.perf_counter() - start


def run_time_table(trials: int) -> None:
    rows, ours = [], []
    for seed in range(min(trials, 3)):
        truth = scene(seed, receivers=1, pulses=32)
        runs = (
            _timed_errors(truth, run(truth, False, 1))
            for run in (baselines.dense_em, baselines.printed)
        )
        rows.append(np.hstack([list(run) for run in runs]))
        result = plain_estimate(truth.received, truth.waveforms, "cofbl")
        ours.append([100 * error(truth, result.ccir), result.trace[-1].seconds, 100 * bound(truth)])
    header = [
        "EM iterations",
        "Conventional SBL: NMSE (%)",
        "Time (s)",
        "CoFBL as printed: NMSE (%)",
        "Time (s)",
    ]
    print_table("run_time", header, ([10 * n, *row] for n, row in enumerate(np.mean(rows, 0), 1)))
    print("\nThis estimator: NMSE {:.3g} % in {:.2g} s. BCRB: {:.3g} %.".format(*np.mean(ours, 0)))
