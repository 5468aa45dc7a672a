"""The loop as it really runs: a simulated flight over HTTP, with new waveforms in every frame."""

import json
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import httpx
import numpy as np
from scipy import fft

from cofar import Client, Scenario, Target, mvdr_filter, simulate
from estimator_core import Result
from estimator_core.numerics.arrays import Array, decibels, power
from estimator_core.simulation import echoes, hardware
from tests.deployment import Service

from .flights import ARRAY, RATE, errors
from .measure import print_table, seconds

_FRAMES, _DRAWS = 10, 4
_DESIGNS: dict[str, Any] = {
    "Fixed chirps": None,
    "Default design": {},
    "`estimation_weight` 0.5": {
        "passband": (-0.45, 0.45),
        "estimation_weight": 0.5,
        "max_iterations": 2,
    },
}
_THIRD = (-0.3, -0.12), (0.1, 0.25)
_RADARS = {
    "The paper's": Scenario(),
    "The paper's, a third of the band taken": Scenario(taken_bands=_THIRD),
    "Eight receivers": ARRAY,
    "Eight receivers, a third taken": replace(ARRAY, taken_bands=_THIRD),
}


def _delivered_db(radar: Scenario, result: Result, sent: Array, fadings: list[Array]) -> Array:
    """Of each vehicle's filter in the next frame's true clutter, which fades anew in each draw."""
    clutter, levels = [echoes(fading, sent) for fading in fadings], []
    frequencies = fft.fftfreq(size := 4 * clutter[0].shape[2])
    noise = 1 + hardware.density_of_others(frequencies, radar.taken_bands)
    for mover in radar.movers_in(_FRAMES):
        target = Target(round(mover.delay), mover.doppler, mover.angle_deg)
        weights = mvdr_filter(result, target, sent).weights  # which pass the target at unit gain
        leak = np.mean([abs(np.vdot(weights, each)) ** 2 for each in clutter])
        level = 10 ** (radar.mover_snr_db / 10) / (result.ccir[..., 0].size * radar.waveform_length)
        levels.append(
            decibels(level / (leak + np.sum(power(fft.fft(weights, size)) * noise) / size))
        )
    return np.array(levels)


def _flight(client: Client, radar: Scenario, title: str) -> Iterator[list[float]]:
    channels = [radar.channel(frame) for frame in range(_FRAMES)]
    fadings = [radar.clutter(_FRAMES, draw) for draw in range(1, _DRAWS + 1)]
    for name, design in _DESIGNS.items():
        sent, times = radar.waveforms, []
        keys = radar.units | {"channel": f"{title} {name} {radar.seed}", "false_alarm_rate": RATE}
        keys |= {"targets": "tracks", "filters": "none", "durable": False, "estimate": False}
        for frame, channel in enumerate(channels):
            dwell, start = radar.dwell(frame, sent, channel=channel), time.perf_counter()
            turn = client.turn(dwell.received, sent, design=design, **keys)
            times.append(time.perf_counter() - start)
            sent = sent if turn.waveforms is None else turn.waveforms
        result = client.result(turn.job_id)
        levels = _delivered_db(radar, result, sent, fadings)
        yield [
            1000 * float(np.median(times[3:])),
            *errors(turn.tracks, dwell.movers, radar.pulses),
            levels.min(),
            levels.mean(),
            dwell.nmse_db(result.ccir),
        ]


def _flights(client: Client) -> Iterator[list[object]]:
    for title, radar in _RADARS.items():
        flown = [[*_flight(client, replace(radar, seed=seed), title)] for seed in range(3)]
        for name, row in zip(_DESIGNS, np.mean(flown, 0), strict=True):
            yield [title, name, *row]


@contextmanager
def _watched(url: str, *, stalled: bool) -> Iterator[None]:
    """As the live page does: every event, and a picture twice a second."""
    done = threading.Event()

    def watch() -> None:
        with (
            httpx.Client(base_url=url, trust_env=False, timeout=30) as http,
            http.stream("GET", "/v1/channels/watched/events") as events,
        ):
            drawn = done.wait() if stalled else 0.0
            for line in () if stalled else events.iter_lines():
                if line.startswith("data: ") and time.monotonic() > drawn + 0.5:
                    http.get(json.loads(line[6:])["links"]["self"] + "/picture")
                    drawn = time.monotonic()
                if done.is_set():
                    return

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _watchers(service: Service, client: Client) -> Iterator[list[object]]:
    scene = simulate()
    keys: dict[str, Any] = {"channel": "watched", "durable": False, "false_alarm_rate": RATE}
    frames = [scene.next_frame(seed).received.astype(np.complex64) for seed in range(12)]

    def loop() -> None:
        for received in frames:
            client.turn(received, scene.waveforms, estimate=False, range_doppler_maps=True, **keys)

    def timed(stalled: bool | None) -> float:
        with nullcontext() if stalled is None else _watched(service.url, stalled=stalled):
            return seconds(loop)

    loop()
    times = np.array([[*map(timed, (None, False, True))] for _ in range(9)])
    for name, column in (("Like the live page", 1), ("Stalled", 2)):
        yield [name, *np.percentile(times[:, column] / times[:, 0], [50, 25, 75])]


def run(folder: Path) -> None:
    with Service(folder) as service, Client(service.ready().url) as client:
        header = ["Radar", "Waveforms", "Warm turn (ms)", "Untracked, of 12", "False tracks"]
        header += ["Worst SCNR (dB)", "Mean SCNR (dB)", "NMSE (dB)"]
        print_table("The closed loop", header, _flights(client))
        header = ["Watcher", "Time over that with none", "Lower quartile", "Upper quartile"]
        print_table("The cost of watching", header, _watchers(service, client))
