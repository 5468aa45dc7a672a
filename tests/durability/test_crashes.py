"""SIGKILL of each part of `cofar serve` under a running job and a queued one."""

import signal

import numpy as np
import pytest

from cofar import Client
from estimator_core import estimate
from tests.deployment import Service, is_running, kill, until
from tests.jobs import ENDLESS, SCENE, TINY, assert_problem, start_endless

EXPECTED = estimate(SCENE.received, SCENE.waveforms).ccir


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("crashes"), lease_s=2, drain_s=0.5) as started:
        yield started.ready()


def running_attempt(client, job, attempt):
    state = client.job(job)
    return state.attempts == attempt and state.status == "running" and state.progress


@pytest.fixture
def survives(service, client):
    """Starts the jobs; call it after the fault with the attempt that should then be running."""
    service.ready()
    running, queued = start_endless(client), client.submit(SCENE.received, SCENE.waveforms)

    def check(attempt):
        until(lambda: running_attempt(client, running, attempt))
        client.cancel(running, keep_estimate=True)
        assert (client.wait(running, 60).status, client.job(running).attempts) == (
            "succeeded",
            attempt,
        )
        assert client.wait(queued, 60).attempts == 1
        np.testing.assert_allclose(client.result(queued).ccir, EXPECTED, atol=1e-9)

    return check


def test_a_worker_child(service, survives):
    kill(*service.pool("batch"))
    survives(attempt=2)


def test_a_whole_worker(service, survives):
    descendants = service.part("worker").children(recursive=True)
    kill(service.part("worker"))
    survives(attempt=2)
    assert not any(map(is_running, descendants))


def test_the_api(service, survives):
    kill(service.part("api"))
    survives(attempt=1)


def test_the_broker(service, survives):
    kill(service.part("broker"))
    survives(attempt=1)


def test_the_supervisor_leaves_no_orphans_and_a_restart_resumes(service, client, survives):
    frame = client.estimate(SCENE.received, SCENE.waveforms, channel="kept")
    everything = service.tree()
    service.process.kill()
    until(lambda: not any(map(is_running, everything)), 15)
    service.start()
    survives(attempt=2)
    assert client.channel("kept").id == frame.job_id
    assert client.estimate(SCENE.received, SCENE.waveforms, channel="kept").warm_started


def test_sigterm_requeues_without_spending_an_attempt(service, survives):
    service.process.send_signal(signal.SIGTERM)
    assert service.process.wait(30) == 0
    service.start()
    survives(attempt=1)


def test_a_healthy_job_outlasts_its_lease_and_runs_once(client):
    job = client.wait(client.submit(SCENE.received, SCENE.waveforms, **ENDLESS, deadline_s=7))
    assert (job.status, job.attempts) == ("succeeded", 1)
    assert job.summary["seconds"] > 4


def test_a_job_that_keeps_killing_its_worker_fails_and_says_why(service, client):
    job = start_endless(client)
    for attempt in (1, 2, 3):
        until(lambda attempt=attempt: running_attempt(client, job, attempt))
        kill(*service.pool("batch"))
    ended = client.wait(job, 60)
    assert (ended.status, ended.attempts, ended.error["code"]) == ("failed", 3, "worker_lost")
    assert "died" in ended.error["message"]


def test_a_frozen_worker_loses_its_job_and_cannot_end_it_later(service, client):
    job, (frozen,) = start_endless(client), service.pool("batch")
    frozen.suspend()
    until(lambda: client.job(job).status == "queued")
    frozen.resume()
    until(lambda: running_attempt(client, job, 2))
    lines = [line for line in service.output.splitlines() if job.id in line]
    assert sum("job abandoned" in line for line in lines) == 1


def test_a_silent_broker_gives_503_and_the_client_retries_through_it(service, http):
    broker, supervisor = service.part("broker"), service.tree()[0]
    newest = http.get("/v1/jobs?limit=1").json()["jobs"]
    supervisor.suspend()  # so that it cannot restart the broker yet
    try:
        kill(broker)
        until(lambda: not is_running(broker))
        for response in (
            http.post("/v1/jobs", json=TINY),
            http.get("/v1/jobs"),
            http.get("/readyz"),
        ):
            assert_problem(response, 503, "broker")
            assert int(response.headers["Retry-After"]) > 0
        assert http.get("/healthz").is_success
    finally:
        supervisor.resume()
    with Client(service.url) as client:
        result = client.estimate(SCENE.received, SCENE.waveforms)
        assert [job.id for job in client.jobs(2)] == [result.job_id, *(job["id"] for job in newest)]
