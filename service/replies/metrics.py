"""Prometheus metrics. They are kept in the broker, so every API reports the whole cluster."""

from collections.abc import Iterator, Mapping
from itertools import accumulate

from prometheus_client import Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector

from worker.store.records import LANES

_BUCKETS = 19  # the nth ends at 0.01 · 2ⁿ s, as jobs.lua counts them


class _Snapshot(Collector):
    def __init__(self, totals: Mapping[str, float]) -> None:
        self._totals = totals

    def _get(self, name: str) -> float:
        return self._totals.get(name, 0.0)

    def _histogram(self, key: str, name: str, meaning: str) -> Metric:
        running = accumulate(self._get(f"{key}:{n}") for n in range(_BUCKETS))
        buckets = [(f"{0.01 * 2**n:g}", count) for n, count in enumerate(running)]
        counts = (
            v for k, v in self._totals.items() if k.startswith(f"{key}:") and k != f"{key}:sum"
        )
        return HistogramMetricFamily(
            name, meaning, [*buckets, ("+Inf", sum(counts))], self._get(f"{key}:sum")
        )

    def collect(self) -> Iterator[Metric]:
        for key, name, meaning in (
            ("queued", "cofar_queue_depth", "Jobs that wait for a worker"),
            ("workers", "cofar_workers", "Worker processes with a recent heartbeat"),
        ):
            by_lane = GaugeMetricFamily(name, meaning, labels=["priority"])
            for lane in LANES:
                by_lane.add_metric([lane], self._get(f"{key}:{lane}"))
            yield by_lane
        outcomes = CounterMetricFamily("cofar_jobs_ended", "Jobs that ended", labels=["status"])
        for status in ("succeeded", "failed", "cancelled"):
            outcomes.add_metric([status], self._get(f"outcome:{status}"))
        yield outcomes
        yield GaugeMetricFamily("cofar_jobs_running", "Jobs under a lease", self._get("running"))
        yield GaugeMetricFamily("cofar_stored_bytes", "Size of jobs' arrays", self._get("bytes"))
        yield GaugeMetricFamily(
            "cofar_removals_due",
            "Jobs that are gone, but whose data are not yet",
            self._get("trash"),
        )
        yield CounterMetricFamily("cofar_jobs_accepted", "Jobs accepted", self._get("accepted"))
        yield CounterMetricFamily(
            "cofar_leases_expired", "Attempts whose worker was lost", self._get("recovered")
        )
        yield CounterMetricFamily(
            "cofar_frames_skipped", "Stale frames that newer ones replaced", self._get("stale")
        )
        yield self._histogram("latency", "cofar_job_latency_seconds", "From acceptance to the end")
        yield self._histogram(
            "queue_wait", "cofar_queue_wait_seconds", "From acceptance to a start"
        )


def exposition(totals: Mapping[str, float]) -> bytes:
    return generate_latest(_Snapshot(totals))
