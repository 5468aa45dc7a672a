"""Runs jobs under random faults and checks every result."""

import random
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from cofar import Client, Job, ServiceError
from estimator_core import Scene, estimate, simulate
from tests.deployment import Service, kill, until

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


@dataclass(frozen=True)
class Tally:
    succeeded: int
    retried: int
    failed: int
    lost: int
    duplicated: int
    corrupt: int
    faults: int
    slowest_recovery_s: float

    @property
    def held(self) -> bool:
        return self.succeeded > 0 and not (
            self.failed or self.lost or self.duplicated or self.corrupt
        )


def _scene(index: int) -> Scene:
    return simulate(transmitters=2, pulses=16, range_bins=240, waveform_length=48, seed=index)


def _faults(service: Service) -> dict[str, Callable[[], None]]:
    def restart(stop: Callable[[], None]) -> None:
        stop()
        service.process.wait()
        service.start()

    return {
        "SIGKILL worker children": lambda: kill(*service.pool("batch")),
        "SIGKILL the worker": lambda: kill(service.part("worker")),
        "SIGKILL the API": lambda: kill(service.part("api")),
        "SIGKILL Valkey": lambda: kill(service.part("broker")),
        "SIGKILL everything": lambda: restart(service.kill),
        "SIGTERM and restart": lambda: restart(service.process.terminate),
    }


def _recovery_seconds(client: Client, fault: Callable[[], None]) -> float:
    """Until jobs end again, and each one that was running has restarted or ended."""
    interrupted = [job for job in client.jobs(10**6) if job.status == "running"]
    fault()
    start = time.monotonic()

    def moved_on(job: Job) -> bool:
        now = client.job(job)
        return not now.is_open or now.started_at not in (None, job.started_at)

    until(lambda: all(map(moved_on, interrupted)), _PATIENCE_S, "interrupted jobs")
    waiting = sum(job.is_open for job in client.jobs(10**6))
    until(
        lambda: sum(job.is_open for job in client.jobs(10**6)) != waiting or not waiting,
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


def run(folder: Path, count: int, seed: int) -> Tally:
    rng, recoveries, ended = random.Random(seed), list[float](), dict[int, Job]()
    with (
        Service(folder, workers=2, loop_workers=0, max_attempts=_ATTEMPTS) as service,
        Client(service.ready().url, retry_s=_PATIENCE_S) as client,
    ):

        def one_job(index: int) -> None:
            scene = _scene(index)
            job = client.submit(scene.received, scene.waveforms, label=str(index), **_OPTIONS)
            try:
                ended[index] = client.wait(job, _PATIENCE_S)
            except (ServiceError, TimeoutError) as error:
                print(f"job {index} is lost: {error}")

        with ThreadPoolExecutor(_SUBMITTERS) as pool:
            work, faults, deck = (
                [pool.submit(one_job, i) for i in range(count)],
                _faults(service),
                list[str](),
            )
            while wait(work, timeout=rng.uniform(0.05, 0.6)).not_done:
                deck = deck or rng.sample(sorted(faults), len(faults))
                recoveries.append(_recovery_seconds(client, faults[name := deck.pop()]))
                print(
                    f"{len(ended):4} ended; {name}: work resumed in {recoveries[-1]:.1f} s",
                    flush=True,
                )
            for item in work:
                item.result()
        service.ready()
        records = client.jobs(10**6)
        good = {index: job for index, job in ended.items() if job.status == "succeeded"}
        repeated = sum(n - 1 for n in Counter(job.label for job in records).values())
        return Tally(
            succeeded=len(good),
            retried=sum(job.attempts > 1 for job in ended.values()),
            failed=len(ended) - len(good),
            lost=count - sum(job in records for job in ended.values()),
            duplicated=repeated + max(_count_ends(service) - len(records), 0),
            corrupt=sum(not _is_whole(client, job.id, index) for index, job in good.items()),
            faults=len(recoveries),
            slowest_recovery_s=max(recoveries, default=0.0),
        )
