"""Loops that share a service, and the faults of its parts."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from cofar import Client, Scenario, ServiceError
from tests.deployment import Service, Valkey, environment, kill, until
from tests.jobs import ENDLESS, SCENE, multipart, start_endless
from worker.settings import Settings
from worker.store.volatile import Volatile

FRAME = SCENE.received, SCENE.waveforms
FLIGHT = Scenario(
    transmitters=1, receivers=8, pulses=32, range_bins=300, waveform_length=60, movers=4, seed=1
)


def test_owners_share_one_loop_worker_and_a_killed_one_is_noticed_before_its_lease_ends(tmp_path):
    with (
        Service(tmp_path, owner_keys="ann:a,bob:b", drain_s=0, lease_s=600) as service,
        Client(service.ready().url, "a") as ann,
        Client(service.url, "b") as bob,
    ):
        slow = start_endless(ann, channel="slow")
        behind = ann.submit(*FRAME, channel="slow")
        for durable in (True, False):
            job = bob.wait(bob.submit(*FRAME, channel="quick", durable=durable), 20)
            assert job.status == "succeeded"
        assert [ann.job(job).status for job in (slow, behind)] == ["running", "queued"]
        assert (list(ann.channels()), list(bob.channels())) == ([], ["quick"])
        ann.cancel(behind)
        kill(*service.pool("loop"))
        until(lambda: ann.job(slow).attempts == 2, 20)
        ann.cancel(slow)

        late = start_endless(ann, channel="slow", deadline_s=3)
        (worker,) = service.pool("loop")
        worker.suspend()
        time.sleep(3)
        kill(worker)
        assert "Its worker was lost" in ann.wait(late, 20).error["message"]


def test_a_durable_frame_goes_to_the_idle_worker_and_no_job_runs_for_ever(tmp_path):
    with (
        Service(tmp_path, "--loop-workers=2", drain_s=0, max_run_s=6) as service,
        Client(service.ready().url) as client,
    ):
        until(lambda: len(service.pool("loop")) == 2)
        hinted = start_endless(client, durable=False)
        for _ in range(4):  # Celery gives its processes messages in turn
            assert client.estimate(*FRAME, channel="durable").converged
        assert client.job(hinted).status == "running"
        ended = client.wait(client.submit(*FRAME, **ENDLESS, deadline_s=0.5), 30)
        assert "COFAR_MAX_RUN_S" not in " ".join(ended.summary["warnings"])
        assert "COFAR_MAX_RUN_S" in client.wait(hinted, 30).summary["warnings"][-1]


@pytest.mark.parametrize("place", ["folder", "server"])
def test_one_owners_frames_do_not_evict_anothers(place, tmp_path):
    with Valkey(tmp_path) as server:
        folder = tmp_path / "frames" if place == "folder" else None
        memory = Volatile(
            Settings(redis_url=server.ready().url, memory_dir=folder, max_memory_bytes=16_000)
        )
        memory.put("bobs", "result", b"b" * 1000, "bob")
        for index in range(50):
            memory.put(f"anns{index}", "result", bytes(1000), "ann")
        assert memory.get("bobs", "result") == b"b" * 1000
        assert [memory.holds(job, "result") for job in ("anns0", "anns49")] == [False, True]


def test_a_dead_memory_server_is_named_and_holds_up_nothing_durable(tmp_path):
    with Valkey(tmp_path / "broker") as broker, Valkey(tmp_path / "memory") as memory:
        urls = {"redis_url": broker.url, "memory_url": memory.url}
        with (
            Service(tmp_path, drain_s=0, retention_s=2, **urls) as service,
            Client(service.ready().url, retry_s=0) as client,
        ):
            client.estimate(*FRAME, durable=False)
            memory.kill()
            stored = service.data / "storage" / "jobs" / client.estimate(*FRAME).job_id
            assert stored.exists()
            assert "The memory server" in service.http.get("/readyz").json()["detail"]
            with pytest.raises(ServiceError, match="The memory server"):
                client.estimate(*FRAME, durable=False)
            for memory_url, words in (
                (memory.url, "The memory server does not answer"),
                (memory.url + "?no_such_option=1", "COFAR_MEMORY_URL: expected"),
            ):
                checked = subprocess.run(
                    [sys.executable, "-m", "cofar", "worker", "--check"],
                    env=environment(**urls | {"memory_url": memory_url}),
                    capture_output=True,
                    text=True,
                    check=False,
                )
                assert checked.returncode
                assert words in checked.stderr
            until(lambda: not stored.exists(), 20)


def test_the_api_runs_no_file_of_the_folder_it_starts_in(tmp_path):
    (tmp_path / "worker.py").write_text("open('ran', 'w')")
    np.savez(tmp_path / "scene.npz", received=SCENE.received)
    program = [os.fspath(Path(sys.executable).with_name("cofar"))]
    with (
        Valkey(tmp_path / "broker") as broker,
        Service(tmp_path, command="api", program=program, redis_url=broker.url) as api,
    ):
        until(lambda: api.http.get("/healthz").is_success)
        upload = multipart(files={"received": (tmp_path / "scene.npz").read_bytes()})
        assert api.http.post("/v1/jobs", **upload).status_code == 202
    assert not (tmp_path / "ran").exists()


def test_a_durable_channels_tracks_survive_a_crash(tmp_path):
    def tracks(frame):
        dwell = FLIGHT.dwell(frame)
        keys = {"channel": "flight", "false_alarm_rate": 1e-6, "estimate": False}
        return client.turn(dwell.received, dwell.waveforms, **keys).tracks

    with Service(tmp_path, drain_s=0) as service, Client(service.ready().url) as client:
        before = [tracks(frame) for frame in range(3)][-1]
        service.kill()
        service.start()
        later = tracks(3)
    assert [track.id for track in later] == [track.id for track in before] == [1, 2, 3, 4]
    assert [t.delay for t in later] == pytest.approx([t.next_delay for t in before], abs=0.3)
