"""Throughput and memory of a running service, with the load on the same machine."""

import asyncio
import itertools
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cofar import Client
from estimator_core import Scene, simulate
from tests.deployment import Program, Service, environment
from worker.processors import available_cores

from .measure import MB, median_seconds, print_table

_OPTIONS: dict[str, Any] = {"method": "cofjgbl", "group_length": 6}


def _jobs_per_second(service: Service, scene: Scene, count: int) -> float:
    with Client(service.url) as client:

        def run(jobs: int) -> None:
            for job in [
                client.submit(scene.received, scene.waveforms, **_OPTIONS) for _ in range(jobs)
            ]:
                client.wait(job)

        run(4)
        return count / median_seconds(partial(run, count), repeats=1)[0]


def _small() -> Scene:
    return simulate(transmitters=1, pulses=8, range_bins=120, waveform_length=32)


def _throughput(folder: Path) -> Iterator[list[object]]:
    for workers in (1, 2):
        with Service(folder / f"workers-{workers}", workers=workers, loop_workers=0) as service:
            service.ready()
            yield [
                workers,
                _jobs_per_second(service, simulate(), 100),
                _jobs_per_second(service, _small(), 300),
            ]


async def _status_times(port: int, path: str, clients: int) -> list[float]:
    """Over bare sockets, since httpx would cost the shared cores more than the service does."""

    async def poll() -> list[float]:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        times = []
        for _ in range(100):
            start = time.perf_counter()
            writer.write(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
            head = await reader.readuntil(b"\r\n\r\n")
            if not head.startswith(b"HTTP/1.1 200"):
                raise RuntimeError(head.decode())
            await reader.readexactly(int(head.partition(b"content-length: ")[2].split()[0]))
            times.append(time.perf_counter() - start)
        writer.close()
        return times

    return [t for times in await asyncio.gather(*(poll() for _ in range(clients))) for t in times]


def _status(service: Service) -> Iterator[list[object]]:
    path = service.http.get("/v1/jobs?limit=1").json()["jobs"][0]["links"]["self"]
    for clients in (1, 50):
        start = time.perf_counter()
        times = asyncio.run(_status_times(service.port, path, clients))
        yield [
            clients,
            *1000 * np.percentile(times, [50, 99]),
            len(times) / (time.perf_counter() - start),
        ]


def _memory(folder: Path) -> Iterator[list[object]]:
    scene = _small()
    with Service(folder, retention_grace_s=2) as service, Client(service.ready().url) as client:
        for frame in range(1, 2001):
            sent = scene.next_frame(frame)
            client.estimate(sent.received, sent.waveforms, channel="loop", **_OPTIONS)
            if frame in (250, 500, 1000, 2000):
                parts = service.part("api"), service.pool("loop")[0], service.part("broker")
                kept = len(list(service.data.glob("storage/jobs/*")))
                yield [frame, *(f"{part.memory_info().rss / MB:.1f}" for part in parts), kept]


def _long_recording(folder: Path) -> Iterator[list[object]]:
    """A gigabyte of complex64, made a piece at a time."""
    cases: list[tuple[int, int, int, float | None, dict[str, Any]]] = [
        (1, 2, 3840, None, {}),
        (3, 2, 3840, None, {}),
        (1, 2, 16, None, {"false_alarm_rate": 1e-9}),
        (1, 2, 64, 0.02, {}),
    ]
    for index, (transmitters, receivers, pulses, spread, options) in enumerate(cases):
        at_once = min(pulses, 128)
        world = simulate(
            transmitters=transmitters,
            receivers=receivers,
            pulses=at_once,
            range_bins=max(15_800, 2_000_000 // (receivers * pulses)) // 6 * 6,
            occupancy=0.1 if pulses > at_once else 0.01,
            doppler_spread=spread,
        )
        length = world.received.shape[2]
        shape = (receivers, pulses, length * round(1.25e8 / (receivers * pulses * length)))
        samples = np.lib.format.open_memmap(path := folder / "long.npy", "w+", np.complex64, shape)
        corners = itertools.product(range(0, pulses, at_once), range(0, shape[2], length))
        for seed, (pulse, start) in enumerate(corners):
            samples[:, pulse : pulse + at_once, start : start + length] = world.next_frame(
                seed
            ).received
        del samples
        with (
            Service(folder / f"long-{index}") as service,
            Client(service.ready().url) as client,
        ):
            worker, peak = service.pool("batch")[0], 0
            job = client.submit(path, world.waveforms, **options)
            while (job := client.job(job, 0.05)).is_open:
                peak = max(peak, worker.memory_info().rss)
            client.delete(job)
        size = path.stat().st_size
        name = " × ".join(f"{n:,}" for n in (transmitters, *shape))
        name += ", correlated" * bool(spread) + ", detection" * bool(options)
        yield [name, size / MB, peak / MB, peak / size, (job.summary or {})["seconds"]]


def _beside_a_load(folder: Path) -> Iterator[list[object]]:
    large = simulate(
        transmitters=4, receivers=4, range_bins=4096, waveform_length=512, occupancy=0.05
    )
    with Service(folder) as service, Client(service.ready().url) as client:
        jobs: dict[str, Callable[[], object]] = {
            "The demo": lambda: service.http.post("/v1/demo", headers={"Prefer": "wait=200"}),
            "4 × 4 × 64 × 4096": lambda: client.wait(
                client.submit(large.received, large.waveforms, **_OPTIONS)
            ),
        }
        for name, job in jobs.items():
            (alone,) = median_seconds(job, repeats=3)
            with ExitStack() as load:
                spin = [sys.executable, "-c", "import time\nwhile time.process_time() < 120: pass"]
                for core in range(available_cores()):
                    load.enter_context(Program(folder / f"load-{core}", spin, environment()))
                (beside,) = median_seconds(job, repeats=3)
            yield [name, alone, beside, beside / alone]


def run_busy(folder: Path) -> None:
    print_table(
        "Beside a busy process on each core",
        ["Job", "Alone (s)", "Beside (s)", "Ratio"],
        _beside_a_load(folder),
    )


def run_long(folder: Path) -> None:
    header = ["N × M × K × P", "Recording (MB)", "Worker's peak (MB)", "Ratio", "Time (s)"]
    print_table("A long recording", header, _long_recording(folder))


def run(folder: Path) -> None:
    with Service(folder / "status", retention_grace_s=2) as service:
        service.ready().http.post("/v1/demo", headers={"Prefer": "wait=60"})
        print_table(
            "Status requests", ["Clients", "p50 (ms)", "p99 (ms)", "Per second"], _status(service)
        )
    print_table(
        "Jobs per second", ["Workers", "Reference scene", "Small scene"], _throughput(folder)
    )
    header = ["Frames", "API (MB)", "Worker (MB)", "Valkey (MB)", "Jobs on disk"]
    print_table("Memory over a long loop", header, _memory(folder / "memory"))
