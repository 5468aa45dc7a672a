"""Several APIs and workers that share a broker and an S3 store, and no folder."""

import sys
from contextlib import ExitStack

import numpy as np
import s3fs

from cofar import Client, Target
from estimator_core import estimate
from tests.deployment import Program, Service, Valkey, Worker, environment, free_port, until
from tests.jobs import SCENE, TINY, assert_problem, npz, start_endless


def test_a_cluster_with_no_common_disk(tmp_path, monkeypatch):
    port = free_port()
    for name, value in {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }.items():
        monkeypatch.setenv(name, value)
    with ExitStack() as running:
        moto = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
        store = running.enter_context(Program(tmp_path / "s3", moto, environment()))
        broker = running.enter_context(Valkey(tmp_path / "broker"))
        shared = {"redis_url": broker.url, "storage_url": "s3://radar/cofar", "lease_s": 2}
        apis = [running.enter_context(Service(tmp_path / n, command="api", **shared)) for n in "ab"]
        until(lambda: "Running on" in store.output)
        bucket = s3fs.S3FileSystem(skip_instance_cache=True, use_listings_cache=False)
        bucket.mkdir("radar")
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
        assert second.estimate(SCENE.received, SCENE.waveforms, channel="c").warm_started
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

        store.kill()
        jobs = len(second.jobs())
        assert_problem(apis[1].http.post("/v1/jobs", json=TINY), 503, "storage")
        assert len(second.jobs()) == jobs
