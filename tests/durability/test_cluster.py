"""Several APIs and workers that share a broker and an S3 store, and no folder."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest

from cofar import Client, Target
from estimator_core import estimate
from tests.deployment import Service, Valkey, Worker, free_port, until
from tests.jobs import SCENE, TINY, assert_problem, npz, start_endless
from tests.network import Bucket
from worker.settings import Settings
from worker.store import storage


def test_a_cluster_with_no_common_disk(tmp_path, monkeypatch):
    with ExitStack() as running:
        store = running.enter_context(Bucket(tmp_path / "s3"))
        for name, value in store.variables.items():
            monkeypatch.setenv(name, value)
        broker, bucket = running.enter_context(Valkey(tmp_path / "broker")), store.files
        shared = {"redis_url": broker.url, "storage_url": "s3://radar/cofar", "lease_s": 2}
        apis = [running.enter_context(Service(tmp_path / n, command="api", **shared)) for n in "ab"]
        assert_problem(until(lambda: apis[0].http.get("/readyz")), 503, "No worker")
        doomed = running.enter_context(Worker(tmp_path / "c", loop_workers=0, **shared))
        first, second = (running.enter_context(Client(api.ready().url)) for api in apis)

        job = start_endless(first)
        running.enter_context(Worker(tmp_path / "d", loop_workers=0, **shared))
        cold = first.estimate(SCENE.received, SCENE.waveforms, channel="c", idempotency_key="1")
        whole = npz(apis[1].http.get(f"/v1/jobs/{cold.job_id}/result?format=npz"))["ccir"]
        np.testing.assert_allclose(whole, estimate(SCENE.received, SCENE.waveforms).ccir, atol=1e-9)
        assert (
            second.submit(SCENE.received, SCENE.waveforms, channel="c", idempotency_key="1").id
            == cold.job_id
        )
        warm = second.estimate(SCENE.received, SCENE.waveforms, channel="c")
        assert warm.warm_started
        assert second.filter(cold, Target(delay=5)).weights.shape == SCENE.received.shape
        assert "data:image/png" in second.report(cold)

        doomed.kill()
        apis[0].kill()
        until(lambda: second.job(job).attempts == 2)
        second.cancel(job, keep_estimate=True)
        assert second.result(second.wait(job)).ccir.shape == SCENE.ccir.shape

        assert bucket.find(f"radar/cofar/jobs/{cold.job_id}")
        second.delete(cold)
        assert not bucket.find(f"radar/cofar/jobs/{cold.job_id}")
        assert not list(tmp_path.glob("*/cofar-data/storage"))

        store.relay.refuses_deletes = True
        assert apis[1].http.delete(f"/v1/jobs/{job.id}").status_code == 202
        until(lambda: "cofar_removals_due 1" in apis[1].http.get("/metrics").text)
        assert "Access Denied" in apis[1].output
        assert bucket.find(f"radar/cofar/jobs/{job.id}")
        store.relay.refuses_deletes = False
        until(lambda: not bucket.find(f"radar/cofar/jobs/{job.id}"))

        store.relay.silent, jobs = True, len(second.jobs())
        with ThreadPoolExecutor(60) as pool:  # more than the API has threads
            stuck = [
                pool.submit(apis[1].http.get, f"/v1/jobs/{warm.job_id}/result") for _ in range(50)
            ]
            refused = pool.submit(apis[1].http.post, "/v1/jobs", json=TINY)
            assert_problem(apis[1].http.get("/readyz"), 503, "storage")
            assert len(second.jobs()) == jobs
            assert not any(request.done() for request in (*stuck, refused))
            store.relay.target, store.relay.silent = free_port(), False
            assert_problem(refused.result(), 503, "storage")
        assert len(second.jobs()) == jobs


def test_a_write_that_the_store_never_takes_ends_and_can_be_repeated(tmp_path, monkeypatch):
    with Bucket(tmp_path / "s3") as store:
        for name, value in store.variables.items():
            monkeypatch.setenv(name, value)
        monkeypatch.setattr(storage, "_SILENCE_S", 2)
        arrays = storage.Storage(Settings(storage_url=store.url, data_dir=tmp_path))
        (file := tmp_path / "file").write_bytes(b"samples")
        for name, source in (("a", b"samples"), ("b", file)):
            store.relay.silent = True
            with pytest.raises(OSError, match="no answer in time"):
                arrays.put("job", name, source)
            store.relay.silent = False
            arrays.put("job", name, source)
            assert store.files.cat(f"radar/cofar/jobs/job/{name}") == b"samples"
