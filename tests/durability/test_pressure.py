"""A full queue, a full disk, oversized requests and a fast loop."""

import resource
import socket

import psutil
import pytest

from tests.deployment import Service, until
from tests.jobs import SCENE, TINY, WAIT, assert_problem, multipart, npy, start_endless
from tests.scenes import small


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    limits = {"max_queued_jobs": 2, "max_upload_bytes": 10**6, "max_pulses": 20}
    retention = {"channel_history": 3, "retention_grace_s": 1}
    with Service(
        tmp_path_factory.mktemp("pressure"), drain_s=0, loop_workers=0, **limits, **retention
    ) as started:
        yield started.ready()


def stored(service):
    return {path.name for path in service.data.glob("storage/jobs/*")}


def test_a_full_queue_gives_429_but_still_replays(service, http, client):
    start_endless(client)
    first, _ = (http.post("/v1/jobs", json=TINY, headers={"Idempotency-Key": k}) for k in "ab")
    before, refused = stored(service), http.post("/v1/jobs", json=TINY)
    assert_problem(refused, 429, "COFAR_MAX_QUEUED_JOBS")
    assert int(refused.headers["Retry-After"]) > 0
    assert stored(service) == before
    assert (
        http.post("/v1/jobs", json=TINY, headers={"Idempotency-Key": "a"}).json()["id"]
        == first.json()["id"]
    )


@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="needs prlimit")
def test_a_disk_that_refuses_a_write_gives_507_and_no_half_made_job(service, http, client):
    api, before, jobs = service.part("api"), stored(service), len(client.jobs())
    usual = api.rlimit(resource.RLIMIT_FSIZE)
    api.rlimit(resource.RLIMIT_FSIZE, (50_000, usual[1]))
    try:
        refused = http.post("/v1/jobs", **multipart())
    finally:
        api.rlimit(resource.RLIMIT_FSIZE, usual)
    assert_problem(refused, 507, "disk")
    assert int(refused.headers["Retry-After"]) > 0
    assert stored(service) == before
    assert len(client.jobs()) == jobs
    assert http.post("/v1/jobs", **multipart(), headers=WAIT).json()["status"] == "succeeded"
    until(lambda: not any((service.data / "scratch").iterdir()))


def test_too_little_free_space_refuses_new_jobs(tmp_path):
    with Service(
        tmp_path, command="api", redis_url=f"unix://{tmp_path}/none", min_free_bytes=10**18
    ) as api:
        until(lambda: api.http.get("/healthz"))
        assert_problem(api.http.post("/v1/jobs", json=TINY), 507)


def test_an_oversized_upload_is_refused_before_it_is_sent(service):
    with socket.create_connection(("127.0.0.1", service.port), timeout=30) as connection:
        connection.sendall(
            b"POST /v1/jobs HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99999999999\r\n\r\n"
        )
        assert connection.recv(4096).startswith(b"HTTP/1.1 413")


def test_limits_hold_for_chunked_bodies_and_dimensions(http):
    chunks = (b" " * 100_000 for _ in range(11))
    assert_problem(http.post("/v1/jobs", content=chunks), 413, "COFAR_MAX_UPLOAD_BYTES")
    long_dwell = multipart(files={"received": npy(small(pulses=21).received)})
    assert_problem(http.post("/v1/jobs", **long_dwell), 413, "21 pulses", "COFAR_MAX_PULSES")


def test_a_fast_loop_keeps_only_its_last_frames(service, client):
    ids = [client.estimate(SCENE.received, SCENE.waveforms, channel="c").job_id for _ in range(10)]
    until(lambda: stored(service) & set(ids) == set(ids[-3:]))
    assert [job.id for job in client.jobs() if job.channel] == ids[:-4:-1]
