"""Pulses that differ beside textbook STAP, and a shared spectrum beside a fixed chirp."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from estimator_core import Result, Scenario, Target, design_waveform, estimate
from estimator_core.numerics.arrays import Array

from . import post_doppler
from .flights import ARRAY, RATE, errors
from .measure import print_table

_RADAR = replace(ARRAY, range_bins=600, movers=20, mover_snr_db=24)
_HOPPED = replace(_RADAR, hopping_width=0.15)
_FAINT = replace(_RADAR, receivers=6, waveform_length=200, cnr_db=25, mover_snr_db=20)
_SEEDS = range(3)
_Sent = Callable[[Scenario, int], Array | None]


def _coded(radar: Scenario, frame: int) -> Array:
    signs = np.random.default_rng([radar.seed, frame]).choice([-1, 1], (2, radar.pulses, 1))
    return np.asarray(signs * radar.waveforms[-1])


_PULSES: dict[str, tuple[Scenario, _Sent]] = {
    "One chirp": (_RADAR, lambda radar, frame: None),
    "Noise-like pulses": (_RADAR, Scenario.random_waveforms),
    "Intervals uneven by ±30 %": (replace(_RADAR, stagger=0.3), lambda radar, frame: None),
    "Two transmitters, binary codes": (replace(_RADAR, transmitters=2, receivers=4), _coded),
    "One chirp, a neighbour that hops": (_HOPPED, lambda radar, frame: None),
    "Pulses that dodge that neighbour": (
        _HOPPED,
        lambda radar, frame: radar.random_waveforms(frame, dodging=True),
    ),
}
_BANDS = {
    "None": (),
    "A third": ((-0.3, -0.12), (0.1, 0.25)),
    "Three fifths": ((-0.45, -0.2), (-0.06, 0.3)),
}


def _frames(radar: Scenario, sent: _Sent, count: int = 3) -> Iterator[list[float]]:
    result: Result | None = None
    for frame in range(count):
        dwell = radar.dwell(frame, sent(radar, frame))
        keys = radar.units | {"false_alarm_rate": RATE, "warm_start": result}
        result = estimate(dwell.received, dwell.waveforms, **keys)
        lists = result.detections or (), post_doppler.detect(dwell.received, dwell.waveforms, RATE)
        counts = [count for found in lists for count in errors(found, dwell.movers, radar.pulses)]
        yield [*counts, result.seconds or 0]


def _agile() -> Iterator[Sequence[object]]:
    steady = 0.0
    for name, (radar, sent) in _PULSES.items():
        runs = np.array([[*_frames(replace(radar, seed=seed), sent)] for seed in _SEEDS])
        mean, warm = runs.mean((0, 1)), float(np.median(runs[:, 1:, 4]))
        steady = steady or warm
        yield name, *(f"{mean[i]:.1f} / {mean[i + 2]:.1f}" for i in (0, 1)), f"{warm / steady:.1f}"


def _looped(radar: Scenario, *, designed: bool, count: int = 5) -> Iterator[tuple[int, int]]:
    result: Result | None = None
    sent = radar.waveforms
    for frame in range(count):
        dwell = radar.dwell(frame, sent)
        result = estimate(dwell.received, sent, false_alarm_rate=RATE, warm_start=result)
        if designed:
            targets = [Target.from_track(track) for track in result.tracks or ()]
            sent = design_waveform(result, targets, constant_modulus=True).waveforms
        if frame:
            yield errors(result.detections or (), dwell.movers, radar.pulses)


def _shared() -> Iterator[Sequence[object]]:
    for name, bands in _BANDS.items():
        radars = [replace(_FAINT, taken_bands=bands, seed=seed) for seed in _SEEDS]
        ours, fixed = (
            np.mean([[*_looped(radar, designed=designed)] for radar in radars], (0, 1))
            for designed in (True, False)
        )
        yield name, *(f"{ours[i]:.1f} / {fixed[i]:.1f}" for i in (0, 1))


def run() -> None:
    header = ["Pulses", "Missed, of 20", "False alarms", "Warm time over one chirp's"]
    print_table("Agile pulses: ours / textbook STAP", header, _agile())
    header = ["Share of the band taken", "Missed, of 20", "False alarms"]
    print_table("A shared spectrum: designed / a fixed chirp", header, _shared())
