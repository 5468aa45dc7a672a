"""The job store's rules, against a real Valkey and with no worker to race."""

import time
import uuid

import pytest
import redis

from tests.deployment import Valkey, until
from worker.settings import Settings
from worker.store import job_store
from worker.store.job_store import JobStore
from worker.store.records import NewJob
from worker.store.storage import INPUT, Storage
from worker.supervision.janitor import Janitor


@pytest.fixture(scope="module")
def valkey(tmp_path_factory):
    with Valkey(tmp_path_factory.mktemp("valkey")) as server:
        until(lambda: server.tree()[0].net_connections())
        yield server


@pytest.fixture
def broker(valkey):
    with redis.Redis.from_url(valkey.url) as connection:
        connection.flushall()
        yield connection


@pytest.fixture
def settings(valkey, broker, tmp_path):
    return lambda **changes: Settings(redis_url=valkey.url, data_dir=tmp_path, **changes)


def add(store, **fields):
    job = NewJob(uuid.uuid4().hex, "owner", "estimate", "batch", {}, **fields)
    store.reserve(job.id)
    assert store.create(job)[0] == "created"
    return job.id


def run(store, job_id, size=10):
    store.claim(job_id, "token", "node:1")
    assert store.succeed(job_id, "token", "result.npz", size, {}, None)
    return job_id


@pytest.fixture
def janitor():
    started = []

    def start(settings):
        started.append(Janitor(settings, JobStore(settings), Storage(settings)))
        started[-1].start()

    yield start
    for each in started:
        each.stop()


def test_only_the_lease_holder_can_end_a_job_and_only_once(settings):
    store = JobStore(settings())
    job_id = add(store)
    assert store.claim(job_id, "first", "node:1")
    assert store.claim(job_id, "duplicate message", "other:1") is None
    store.heartbeat("node", [], [], release=True)
    assert store.claim(job_id, "second", "other:1")
    assert not store.succeed(job_id, "first", "stale.npz", 1, {}, None)
    for _ in range(2):  # a commit whose reply was lost is sent again
        assert store.succeed(job_id, "second", "whole.npz", 1, {}, None)
    store.cancel(job_id)
    store.fail(job_id, "second", "internal", "too late")
    assert (store.get(job_id).status, store.get(job_id).result) == ("succeeded", "whole.npz")
    assert store.statistics()["outcome:succeeded"] == 1


def test_a_crash_between_recording_and_queueing_strands_nothing(settings, broker, janitor):
    job_id = add(JobStore(settings()))
    janitor(settings())
    assert job_id.encode() in until(lambda: broker.lindex("cofar-batch", 0))


def test_a_crash_between_storing_and_recording_leaves_no_files(
    settings, janitor, tmp_path, monkeypatch
):
    monkeypatch.setattr(job_store, "_UPLOAD_ALLOWANCE_S", 0.2)
    store, job = JobStore(settings()), NewJob("abc", "owner", "estimate", "batch", {})
    store.reserve(job.id)
    (tmp_path / "upload").write_bytes(b"x")
    Storage(settings()).put(job.id, INPUT, tmp_path / "upload")
    janitor(settings())
    until(lambda: not any((tmp_path / "storage" / "jobs").iterdir()))
    assert store.create(job) == ("swept", None)


def test_retention_by_age_spares_open_jobs_and_a_channels_latest(settings):
    store = JobStore(settings(retention_s=0.01))
    old, replaced, latest = (run(store, add(store, channel=c)) for c in (None, "c", "c"))
    waiting = add(store)
    time.sleep(0.02)
    assert sorted(store.apply_retention()) == sorted([old, replaced])
    assert [job.id for job in store.page("owner", 9, None)] == [waiting, latest]


def test_retention_by_size_drops_the_oldest(settings):
    store = JobStore(settings(max_stored_bytes=25, retention_grace_s=0))
    ids = [run(store, add(store)) for _ in range(4)]
    assert sorted(store.apply_retention()) == sorted(ids[:2])
    assert store.statistics()["bytes"] == 20


def test_a_long_loop_leaves_a_fixed_number_of_keys(settings, broker):
    store, counts = JobStore(settings(channel_history=3, retention_grace_s=0)), set()
    for frame in range(30):
        run(store, add(store, channel="c", idempotency_key=str(frame), fingerprint="f"))
        for job_id in store.apply_retention():
            store.files_removed(job_id)
        if frame > 3:
            counts.add((broker.dbsize(), sum(map(broker.zcard, broker.scan_iter(_type="zset")))))
    assert len(counts) == 1


def test_a_frame_in_flight_cannot_bring_a_forgotten_channel_back(settings):
    store = JobStore(settings())
    run(store, add(store, channel="c"))
    in_flight = add(store, channel="c")
    assert store.forget_channel("owner", "c")
    run(store, in_flight)
    assert store.channel_head("owner", "c") is None
