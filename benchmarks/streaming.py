"""Radars that send bare frames: on their own clock, and on many channels at once."""

import itertools
import json
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cofar import Client, Job, Scenario
from cofar_io.writers import npz
from tests.deployment import Service

from .measure import print_table, seconds

_SECONDS, _TRIAL_SECONDS, _WARM_UP = 60, 6, 4
_SUSTAINED = 0.01  # of the frames may be skipped, as when the machine pauses
_SLOWER = 0.85  # from one trial's rate to the next
_BYTES = {"Content-Type": "application/octet-stream"}


class Radar:
    """It flies some frames out and back, so that the scene never jumps."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, dwells = scenario, [scenario.dwell(frame).received for frame in range(8)]
        self.frames = [each.astype("<c8").tobytes() for each in (*dwells, *dwells[-2:0:-1])]
        self.shape = list(dwells[0].shape)

    def start(self, client: Client, name: str, **keys: Any) -> Iterator[bytes]:
        """Its frames, once the channel is warm."""
        keys |= {"false_alarm_rate": 1e-6, "range_doppler_maps": False, "durable": False}
        client.set_channel(name, self.scenario.waveforms, layout={"shape": self.shape}, **keys)
        frames = itertools.cycle(self.frames)
        for samples in itertools.islice(frames, _WARM_UP):
            client.send_frame(name, samples)
        return frames


def _moment(text: str | None) -> float:
    return datetime.fromisoformat(text or "").timestamp()


def _queued(service: Service, name: str, samples: bytes) -> str:
    path, headers = f"/v1/channels/{name}/frames", _BYTES | {"Prefer": "wait=0"}
    answer = service.http.post(path, content=samples, headers=headers).raise_for_status()
    return answer.headers["Location"].rpartition("/")[2]


def _on_its_clock(
    service: Service, client: Client, radar: Radar, rate: float, duration: float
) -> list[float]:
    """The share of the frames that were skipped, and the others' latency in ms."""
    name = f"clock-{time.time_ns()}"
    frames = radar.start(client, name, newest_first=True)
    due, ids = time.time() + np.arange(round(rate * duration)) / rate, []
    for moment in due:
        time.sleep(max(moment - time.time(), 0))
        ids.append(_queued(service, name, next(frames)))
    jobs: list[Job] = [client.wait(each) for each in ids]
    late = [_moment(job.ended_at) - at for job, at in zip(jobs, due, strict=True) if job.summary]
    return [1 - len(late) / len(jobs), *1000 * np.percentile(late, [50, 99])]


def _rates(service: Service, client: Client, radar: Radar) -> Iterator[list[object]]:
    own = radar.scenario.prf_hz / radar.scenario.pulses
    frames = radar.start(client, "fastest")
    rate = 20 / seconds(lambda: [client.send_frame("fastest", next(frames)) for _ in range(20)])
    rate /= _SLOWER  # uploads overlap with estimates, so it may be above that of whole turns
    for duration in (_TRIAL_SECONDS, _SECONDS):
        while (found := _on_its_clock(service, client, radar, rate, duration))[0] > _SUSTAINED:
            rate *= _SLOWER
    rows = {"The highest that is sustained": (rate, found)}
    rows["The radar's own"] = own, _on_its_clock(service, client, radar, own, _SECONDS)
    for name, (rate, (stale, *latency)) in rows.items():
        yield [name, rate, f"{stale:.1%}", *latency]


def _acceptance(service: Service, client: Client, radar: Radar) -> Iterator[list[object]]:
    radar.start(client, "accepted")
    samples, sent = radar.frames[0], radar.scenario.waveforms
    array = np.frombuffer(samples, "<c8").reshape(radar.shape)

    def as_a_job(received: tuple[str, bytes], **keys: Any) -> str:
        files = {"received": received, "waveforms": ("sent.npy", b"".join(npz.npy_parts(sent)))}
        request = {"request": json.dumps({"durable": False, "channel": "accepted"} | keys)}
        return str(service.http.post("/v1/jobs", data=request, files=files).json()["id"])

    for name, send in {
        "Multipart, npy": partial(as_a_job, ("frame.npy", b"".join(npz.npy_parts(array)))),
        "Multipart, cf32": partial(
            as_a_job, ("frame.cf32", samples), layout={"shape": radar.shape}
        ),
        "Bare cf32": partial(_queued, service, "accepted", samples),
    }.items():
        times = []
        for _ in range(15):
            start, job = time.time(), client.cancel(send())
            times.append(_moment(job.created_at) - start)
            time.sleep(0.3)  # for the worker to give it up
        yield [name, 1000 * float(np.median(times))]


def _channels(folder: Path, radar: Radar) -> Iterator[list[object]]:
    channels, each = 8, 25
    for workers in (1, 2):
        with (
            Service(folder / f"workers-{workers}", workers=0, loop_workers=workers) as service,
            Client(service.ready().url) as client,
            ThreadPoolExecutor(channels) as pool,
        ):
            frames = {f"c{n}": radar.start(client, f"c{n}") for n in range(channels)}

            def sent(name: str, samples: Iterator[bytes], service: Service = service) -> list[str]:
                return [_queued(service, name, next(samples)) for _ in range(each)]

            start = time.time()
            ids = list(pool.map(sent, frames, frames.values()))
            last = [client.wait(own[-1]) for own in ids]
            rate = channels * each / (max(_moment(job.ended_at) for job in last) - start)
            jobs = [[client.job(job) for job in own] for own in ids]
        pairs = [pair for own in jobs for pair in itertools.pairwise(own)]
        early = sum(_moment(after.started_at) < _moment(job.ended_at) for job, after in pairs)
        cold = sum(not (job.summary or {})["warm_started"] for own in jobs for job in own)
        yield [workers, rate, early, cold]


def run(folder: Path) -> None:
    radar = Radar(Scenario())
    with (
        Service(folder / "one", channel_history=5000) as service,
        Client(service.ready().url) as client,
    ):
        print_table("Accepting a frame", ["As", "ms"], _acceptance(service, client, radar))
        header = ["Rate", "Frames a second", "Frames skipped", "p50 (ms)", "p99 (ms)"]
        print_table("A radar on its own clock", header, _rates(service, client, radar))
    small = Scenario(transmitters=1, receivers=4, pulses=32, range_bins=500, waveform_length=100)
    header = ["Loop workers", "Frames a second", "Out of order", "Started cold"]
    print_table("Eight channels at once", header, _channels(folder, Radar(small)))
