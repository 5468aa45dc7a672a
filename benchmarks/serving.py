"""Latency, throughput and memory of a running service, with the load on the same machine."""

import asyncio
import io
import json
import time
from collections.abc import Callable, Iterator
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cofar import Client
from estimator_core import Scene, simulate
from estimator_core.numerics.arrays import Array
from tests.deployment import Service

from . import baselines
from .measure import MB, median_seconds, print_table

_OPTIONS: dict[str, Any] = {"method": "cofjgbl", "group_length": 6}
_FRAMES = 200


def _upload(scene: Scene) -> dict[str, Any]:
    files = {}
    for name in ("received", "waveforms"):
        np.save(buffer := io.BytesIO(), getattr(scene, name))
        files[name] = buffer.getvalue()
    return {"files": files, "data": {"request": json.dumps(_OPTIONS | {"channel": "loop"})}}


def _two_requests(service: Service, scene: Scene) -> Array:
    job = service.http.post("/v1/jobs", **_upload(scene), headers={"Prefer": "wait=30"}).json()
    return np.asarray(
        np.load(io.BytesIO(service.http.get(job["links"]["result"] + "?format=npz").content))[
            "ccir"
        ]
    )


def _frames(client: Client, name: str, send: Callable[[Scene], Array]) -> list[object]:
    scenes = [simulate().next_frame(seed) for seed in range(5)]
    ideal = [scene.nmse_db(next(baselines.oracle(scene))) for scene in scenes]
    send(scenes[-1])
    records, units, excess = [], [], 0.0
    for index in range(_FRAMES):
        scene, start = scenes[index % 5], time.time()
        ccir, end, job = send(scene), time.time(), client.jobs(1)[0]
        marks = [
            datetime.fromisoformat(t or "").timestamp()
            for t in (job.created_at, job.started_at, job.ended_at)
        ]
        records.append(
            [end - start, *np.diff([start, *marks, end]), (job.summary or {})["seconds"]]
        )
        excess = max(excess, scene.nmse_db(ccir) - ideal[index % 5]) if index < 10 else excess
        if index % 20 == 0:
            units += median_seconds(lambda: next(baselines.oracle(scenes[0])), repeats=5)
            time.sleep(0.3)  # lets this process's BLAS threads stop spinning
    unit = float(np.median(units))
    total, upload, queue, work, download, solve = 1000 * np.median(records, 0)
    p99 = 1000 * np.percentile(np.array(records)[:, 0], 99)
    return [
        name,
        total,
        p99,
        total / unit / 1000,
        f"{excess:.3f}",
        upload,
        queue,
        solve,
        work - solve,
        download,
    ]


def _latency(service: Service) -> Iterator[list[object]]:
    with Client(service.url) as client:

        def one_request(scene: Scene) -> Array:
            return client.estimate(scene.received, scene.waveforms, channel="loop", **_OPTIONS).ccir

        yield _frames(client, "`Client.estimate`", one_request)
        yield _frames(client, "Submit, then whole npz", partial(_two_requests, service))
        scene = simulate()
        batch = client.submit(
            scene.received, scene.waveforms, update="em", tolerance=1e-99, max_iterations=10**6
        )
        yield _frames(client, "`Client.estimate` beside a batch job", one_request)
        client.cancel(batch)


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


def run(folder: Path) -> None:
    with Service(folder / "latency", retention_grace_s=2) as service:
        header = ["Way", "p50 (ms)", "p99 (ms)", "p50 in oracle solves", "Over oracle (dB)"]
        header += ["Upload, check, store", "Queue", "Estimate", "Load, store", "Download"]
        print_table("Warm frames of the reference scene", header, _latency(service.ready()))
        print_table(
            "Status requests", ["Clients", "p50 (ms)", "p99 (ms)", "Per second"], _status(service)
        )
    print_table(
        "Jobs per second", ["Workers", "Reference scene", "Small scene"], _throughput(folder)
    )
    header = ["Frames", "API (MB)", "Worker (MB)", "Valkey (MB)", "Jobs on disk"]
    print_table("Memory over a long loop", header, _memory(folder / "memory"))
