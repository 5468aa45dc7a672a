"""Runs jobs under random faults and checks every result."""

import random
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from cofar import Client, Job, JobError, ServiceError
from estimator_core import Scene, estimate, simulate
from tests.deployment import Service, kill, until
from tests.network import Bucket, Relay, Replicated

# Slow enough that a fault usually finds a job running.
_OPTIONS: dict[str, Any] = {
    "method": "cofbl",
    "update": "em",
    "tolerance": 1e-9,
    "max_iterations": 150,
}
_SUBMITTERS = 4
_ATTEMPTS = 100  # more than there are faults, so that no job has an excuse to fail
_PATIENCE_S = 180
_OUTAGE_S = 4


@dataclass(frozen=True)
class Tally:
    succeeded: int
    retried: int
    failed: int
    lost: int
    duplicated: int
    corrupt: int
    frames: int  # that were not durable, and came back
    frames_lost: int  # with their caller told
    faults: int
    slowest_recovery_s: float

    @property
    def held(self) -> bool:
        return self.succeeded > 0 and not (
            self.failed or self.lost or self.duplicated or self.corrupt
        )


def _scene(index: int) -> Scene:
    return simulate(transmitters=2, pulses=16, range_bins=240, waveform_length=48, seed=index)


def _faults(
    service: Service, remote: tuple[Replicated, Bucket] | None
) -> dict[str, Callable[[], None]]:
    def restart(stop: Callable[[], None]) -> None:
        stop()
        service.process.wait()
        service.start()

    def outage(relay: Relay) -> None:
        relay.silent = True
        time.sleep(_OUTAGE_S)
        relay.silent = False

    own: dict[str, Callable[[], None]] = {
        "SIGKILL Valkey": lambda: kill(service.part("broker")),
        "SIGKILL the memory server": lambda: kill(service.part("memory")),
    }
    if remote:
        own = {"Failover": remote[0].fail_over, "Storage outage": partial(outage, remote[1].relay)}
    return own | {
        "SIGKILL worker children": lambda: kill(*service.pool("batch")),
        "SIGKILL the worker": lambda: kill(service.part("worker")),
        "SIGKILL the API": lambda: kill(service.part("api")),
        "SIGKILL everything": lambda: restart(service.kill),
        "SIGTERM and restart": lambda: restart(service.process.terminate),
    }


def _recovery_seconds(client: Client, fault: Callable[[], None]) -> float:
    """Until jobs end again, and each one that was running has restarted or ended."""

    def durable() -> list[Job]:
        return [job for job in client.jobs(10**6) if job.durable]

    interrupted = [job for job in durable() if job.status == "running"]
    fault()
    start = time.monotonic()

    def moved_on(job: Job) -> bool:
        now = client.job(job)
        return not now.is_open or now.started_at not in (None, job.started_at)

    until(lambda: all(map(moved_on, interrupted)), _PATIENCE_S, "interrupted jobs")
    waiting = sum(job.is_open for job in durable())
    until(
        lambda: sum(job.is_open for job in durable()) != waiting or not waiting,
        _PATIENCE_S,
    )
    return time.monotonic() - start


def _is_whole(client: Client, job_id: str, index: int) -> bool:
    scene = _scene(index)
    expected = estimate(scene.received, scene.waveforms, **_OPTIONS).ccir
    try:
        return bool(np.allclose(client.result(job_id).ccir, expected, rtol=0, atol=1e-6))
    except Exception:  # whatever stops it from opening
        return False


def _count_ends(service: Service) -> int:
    families = text_string_to_metric_families(service.http.get("/metrics").text)
    return round(
        sum(s.value for f in families for s in f.samples if s.name == "cofar_jobs_ended_total")
    )


def _frames(client: Client, ending: threading.Event) -> Counter[str]:
    """Sends frames that are not durable. Each must come back right, or as an error."""
    world, outcomes = _scene(0), Counter[str]()
    while not ending.wait(0.2):
        frame = world.next_frame(outcomes.total())
        try:
            ccir = client.estimate(frame.received, frame.waveforms, channel="c", durable=False).ccir
        except JobError:
            outcomes["lost"] += 1
        else:
            outcomes["right" if frame.nmse_db(ccir) < -8 else "wrong"] += 1
    return outcomes


def _start(
    folder: Path, running: ExitStack, *, remote: bool
) -> tuple[Service, dict[str, Callable[[], None]]]:
    settings: dict[str, Any] = {"workers": 2, "max_attempts": _ATTEMPTS, "channel_history": 10**6}
    parts = None
    if remote:
        parts = (
            running.enter_context(Replicated(folder)),
            running.enter_context(Bucket(folder / "s3")),
        )
        settings |= {
            "redis_url": parts[0].url,
            "storage_url": parts[1].url,
            "variables": parts[1].variables,
        }
    service = running.enter_context(Service(folder / "service", **settings)).ready()
    return service, _faults(service, parts)


def run(folder: Path, count: int, seed: int, *, remote: bool = False) -> Tally:
    """With `remote`, the broker has a replica and the arrays are in S3."""
    rng, recoveries, ended = random.Random(seed), list[float](), dict[int, Job]()
    with ExitStack() as running:
        service, faults = _start(folder, running, remote=remote)
        client, ending = (
            running.enter_context(Client(service.url, retry_s=_PATIENCE_S)),
            threading.Event(),
        )
        loop = running.enter_context(ThreadPoolExecutor(1)).submit(_frames, client, ending)
        running.callback(ending.set)

        def one_job(index: int) -> None:
            scene = _scene(index)
            job = client.submit(scene.received, scene.waveforms, label=str(index), **_OPTIONS)
            try:
                ended[index] = client.wait(job, _PATIENCE_S)
            except (ServiceError, TimeoutError) as error:
                print(f"job {index} is lost: {error}")

        with ThreadPoolExecutor(_SUBMITTERS) as pool:
            work, deck = [pool.submit(one_job, i) for i in range(count)], list[str]()
            while wait(work, timeout=rng.uniform(0.05, 0.6)).not_done:
                deck = deck or rng.sample(sorted(faults), len(faults))
                recoveries.append(_recovery_seconds(client, faults[name := deck.pop()]))
                print(
                    f"{len(ended):4} ended; {name}: work resumed in {recoveries[-1]:.1f} s",
                    flush=True,
                )
            for item in work:
                item.result()
        ending.set()
        frames = loop.result()
        service.ready()
        records = client.jobs(10**6)
        good = {index: job for index, job in ended.items() if job.status == "succeeded"}
        repeated = sum(n - 1 for n in Counter(job.label for job in records if job.durable).values())
        return Tally(
            succeeded=len(good),
            retried=sum(job.attempts > 1 for job in ended.values()),
            failed=len(ended) - len(good),
            lost=count - sum(job in records for job in ended.values()),
            duplicated=repeated + max(_count_ends(service) - len(records), 0),
            corrupt=sum(not _is_whole(client, job.id, index) for index, job in good.items())
            + frames["wrong"],
            frames=frames["right"],
            frames_lost=frames["lost"],
            faults=len(recoveries),
            slowest_recovery_s=max(recoveries, default=0.0),
        )
