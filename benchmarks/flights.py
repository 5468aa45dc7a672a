"""The clutter map on physically simulated scenarios, beside textbook STAP."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from estimator_core import Detection, Result, Scenario, estimate
from estimator_core.numerics.arrays import decibels, power
from estimator_core.simulation import Mover

from . import post_doppler
from .measure import MB, median_seconds, peak_bytes, print_table, seconds

RATE = 1e-6
ARRAY = Scenario(
    transmitters=1, receivers=8, pulses=32, range_bins=700, waveform_length=100, cnr_db=30
)
MAST = Scenario(
    transmitters=1,
    receivers=1,
    pulses=128,
    waveform_length=100,
    speed_m_s=0,
    altitude_m=350,
    relief_m=300,
    first_range_m=6000,
    carrier_hz=3e9,
    cnr_db=25,
)
SCENARIOS = {
    "The paper's radar": Scenario(),
    "Crabbed by 25°": Scenario(crab_deg=25),
    "Low and near": Scenario(altitude_m=1200, first_range_m=2500, crab_deg=10),
    "Looking ahead": Scenario(crab_deg=90),
    "Folded ridge, 1.3 GHz": Scenario(carrier_hz=1.3e9),
    "Eight receivers": replace(ARRAY, crab_deg=10),
    "Eight receivers, jammed": replace(ARRAY, jammer_db=40),
    "Eight receivers, looking ahead": replace(ARRAY, crab_deg=90),
    "One fixed antenna, rain": replace(MAST, rain_db=10),
    "One fixed antenna, sea": replace(MAST, sea_m_s=2),
}


def errors(
    found: Sequence[Detection | Mover], movers: Sequence[Mover], pulses: int
) -> tuple[int, int]:
    """Misses and false alarms. A hit is within two bins and one and a half Doppler cells."""
    hits = np.array(
        [
            [
                abs(row.delay - mover.delay) <= 2
                and abs((row.doppler - mover.doppler + 0.5) % 1 - 0.5) * pulses < 1.5
                for mover in movers
            ]
            for row in found
        ],
        bool,
    ).reshape(len(found), len(movers))
    return int(np.sum(~hits.any(0))), int(np.sum(~hits.any(1)))


def _frames(scenario: Scenario, count: int) -> Iterator[list[float]]:
    result: Result | None = None
    for frame in range(count):
        dwell = scenario.dwell(frame)
        start = time.perf_counter()
        result = estimate(dwell.received, dwell.waveforms, false_alarm_rate=RATE, warm_start=result)
        ours = time.perf_counter() - start
        textbook = partial(post_doppler.detect, dwell.received, dwell.waveforms, RATE)
        yield [
            *errors(result.detections or (), dwell.movers, scenario.pulses),
            *errors(textbook(), dwell.movers, scenario.pulses),
            dwell.nmse_db(result.ccir),
            decibels(power(result.ccir - dwell.ccir).sum() / result.bcrb),
            ours,
            seconds(textbook),
        ]


def _comparison(seeds: int = 3, frames: int = 4) -> Iterator[Sequence[object]]:
    for name, scenario in SCENARIOS.items():
        runs = np.array([list(_frames(replace(scenario, seed=s), frames)) for s in range(seeds)])
        mean, warm = runs.mean((0, 1)), float(np.median(runs[:, 1:, 6]))
        counts = (f"{mean[i]:.1f} / {mean[i + 2]:.1f}" for i in (0, 1))
        times = float(np.median(runs[:, 0, 6])), warm, warm / float(np.median(runs[..., 7]))
        yield name, *counts, f"{mean[4]:.1f}", f"{mean[5]:+.1f}", *times


def _rates(seeds: int = 4, frames: int = 3) -> Iterator[Sequence[object]]:
    for name in (
        "The paper's radar",
        "Eight receivers",
        "One fixed antenna, rain",
        "One fixed antenna, sea",
    ):
        counts, rates = np.zeros(3), (1e-3, 1e-4, 1e-5)
        for seed in range(seeds):
            scenario = replace(SCENARIOS[name], seed=seed, movers=0)
            dwells = [scenario.dwell(frame) for frame in range(frames)]
            for column, rate in enumerate(rates):
                result = None
                for dwell in dwells:
                    result = estimate(
                        dwell.received, dwell.waveforms, false_alarm_rate=rate, warm_start=result
                    )
                    counts[column] += len(result.detections or ()) / (rate * result.ccir.size)
        yield name, *(counts / (seeds * frames)).tolist()


def _growth() -> Iterator[Sequence[object]]:
    def warm(scenario: Scenario) -> partial[Result]:
        first, second = scenario.dwell(0), scenario.dwell(1)
        run = partial(estimate, waveforms=first.waveforms, false_alarm_rate=RATE)
        return partial(run, second.received, warm_start=run(first.received))

    base = Scenario()
    plain = warm(base)
    larger = {
        "range bins": replace(base, range_bins=11340, first_range_m=110e3, altitude_m=25e3),
        "pulses": replace(base, pulses=640, prf_hz=10e3, carrier_hz=6.5e9),
        "receivers": replace(base, receivers=20),
    }
    for name, scenario in larger.items():
        run = warm(scenario)
        small, large = median_seconds(plain, run, repeats=3)
        yield name, large / small, peak_bytes(run) / peak_bytes(plain), peak_bytes(run) / MB


def run() -> None:
    header = ["Scenario", "Missed of 12, ours / textbook", "False alarms, ours / textbook"]
    header += ["NMSE (dB)", "Error over bound (dB)", "Cold (s)", "Warm (s)", "Warm over textbook"]
    print_table("Simulated flights and masts", header, _comparison())
    print_table(
        "False alarms delivered over those asked for",
        ("Scenario", "At 1e-3", "At 1e-4", "At 1e-5"),
        _rates(),
    )
    print_table(
        "A warm frame, ten times as large",
        ("Dimension", "Time ratio", "Memory ratio", "Peak (MB)"),
        _growth(),
    )
