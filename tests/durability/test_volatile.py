"""Frames that are not durable."""

import itertools
import time
from pathlib import Path

import numpy as np
import pytest

from cofar import Client, InvalidRequestError, JobError, ServiceError, Target, load
from tests.deployment import Service, Valkey, kill, until
from tests.jobs import SCENE, start_endless
from tests.scenes import small
from worker.store.memory_folder import MemoryFolder


def frame(client, seed, **keys):
    scene = SCENE.next_frame(seed)
    return scene, client.estimate(scene.received, scene.waveforms, channel="loop", **keys)


def on_disk(folder, *arrays):
    contents = [path.read_bytes() for path in folder.rglob("*") if path.is_file()]
    return [any(array.tobytes()[:64] in content for content in contents) for array in arrays]


def traces(scene, result):
    return scene.received, result.ccir[..., result.active_bins].copy(order="C")


def test_a_crash_loses_them_openly_and_the_channel_goes_on_from_a_durable_one(tmp_path):
    with Service(tmp_path, drain_s=0, lease_s=2) as service, Client(service.ready().url) as client:
        kept = frame(client, 0)
        scene, result = frame(client, 1, durable=False)
        assert result.warm_started
        assert on_disk(tmp_path, *traces(scene, result), traces(*kept)[1]) == [False, False, True]
        assert client.channel("loop").id == result.job_id
        assert not client.job(result).durable
        np.testing.assert_array_equal(client.result(result).ccir, result.ccir)
        assert "<h1>" in client.report(result)

        running = start_endless(client, durable=False)
        service.kill()
        service.start()
        assert client.wait(running, 60).error["code"] == "lost"
        with pytest.raises(JobError, match="not durable"):
            client.result(result)
        assert client.channel("loop").id == kept[1].job_id
        assert frame(client, 2, durable=False)[1].warm_started

        kill(*service.pool("loop"))  # memory outlives a worker
        assert frame(client, 3, durable=False)[1].frames_remembered > 2
        client.forget_channel("loop")
        assert client.channel("loop") is None
        frame(client, 4, durable=False)
        client.forget_channel("loop")
        assert not frame(client, 5, durable=False)[1].warm_started


def test_a_shared_broker_keeps_them_out_of_its_log_and_within_their_room(tmp_path):
    with (
        Valkey(tmp_path / "broker") as broker,
        Service(
            tmp_path / "service", redis_url=broker.url, max_memory_bytes=400_000, drain_s=0
        ) as service,
        Client(service.ready().url) as client,
    ):
        frames = [frame(client, seed, durable=False) for seed in range(8)]
        assert not any(on_disk(tmp_path, *traces(*frames[-1])))
        assert frames[-1][1].frames_remembered > 4
        with pytest.raises(JobError, match="no longer in memory"):
            client.result(frames[0][1])
        with pytest.raises(InvalidRequestError, match="COFAR_MAX_MEMORY_BYTES"):
            client.estimate(np.tile(SCENE.received, (1, 4, 1)), SCENE.waveforms, durable=False)
        client.delete(frames[-1][1])
        assert until(lambda: client.channel("loop") is None)


def test_single_precision_comes_back_as_it_went_and_serves_every_route(tmp_path):
    with Service(tmp_path, drain_s=0) as service, Client(service.ready().url) as client:
        sent = SCENE.received.astype(np.complex64), SCENE.waveforms
        target = Target(20, 0.2)
        durable, brief = (client.turn(*sent, targets=[target], durable=d) for d in (True, False))
        for pick in (lambda turn: turn.result.ccir, lambda turn: turn.filters[0].weights):
            assert (pick(durable).dtype, pick(brief).dtype) == (np.complex128, np.complex64)
            np.testing.assert_array_equal(pick(brief), pick(durable).astype(np.complex64))
        later = client.filter(brief.result, target)
        assert later.scnr_db == pytest.approx(durable.filters[0].scnr_db, abs=1e-3)
        for kind in ("json", "npz", "mat", "nc"):
            answer = service.http.get(f"/v1/jobs/{brief.job_id}/result?format={kind}")
            (path := tmp_path / f"result.{kind}").write_bytes(answer.raise_for_status().content)
            np.testing.assert_allclose(load(path).ccir, brief.result.ccir, rtol=1e-6)
        assert not client.estimate(0 * sent[0], sent[1], durable=False).ccir.any()
        faint = client.estimate(sent[0], sent[1] * 1e50, durable=False)
        np.testing.assert_allclose(faint.ccir * 1e50, durable.result.ccir, atol=1e-6)


def test_while_the_memory_is_away_a_frame_is_refused_and_its_retry_runs(tmp_path):
    with (
        Valkey(tmp_path / "broker") as broker,
        Valkey(tmp_path / "memory", "--appendonly", "no") as memory,
        Service(
            tmp_path / "service", redis_url=broker.url, memory_url=memory.url, drain_s=0
        ) as service,
        Client(service.ready().url, retry_s=0) as client,
    ):
        memory.kill()
        with pytest.raises(ServiceError) as refusal:
            frame(client, 0, durable=False, idempotency_key="once")
        assert refusal.value.status == 503
        assert client.jobs() == []
        assert frame(client, 0)[1].converged
        memory.start()
        memory.ready()
        assert frame(client, 0, durable=False, idempotency_key="once")[1].warm_started
        with pytest.raises(InvalidRequestError, match="different body"):
            frame(client, 1, durable=False, idempotency_key="once")


def test_a_frame_needs_no_celery_message_but_gets_one_if_its_hint_is_lost(tmp_path):
    with Service(tmp_path, drain_s=20) as service, Client(service.ready().url) as client:
        (worker,) = service.pool("loop")
        worker.parent().suspend()
        try:
            assert frame(client, 0, durable=False, deadline_s=1.5)[1].converged
        finally:
            worker.parent().resume()
        blocker = start_endless(client, priority="loop")
        time.sleep(1.2)  # until it has stopped listening for hints
        waiting = client.submit(SCENE.received, SCENE.waveforms, durable=False)
        assert client.job(waiting, 0.3).status == "queued"
        memory = service.part("memory")
        folder = Path(service.part("api").environ().get("COFAR_MEMORY_DIR", tmp_path / "none"))
        kill(memory)
        client.cancel(blocker)
        assert client.wait(waiting, 30).status == ("succeeded" if folder.exists() else "failed")
    assert not folder.exists()


def test_a_shared_folder_keeps_the_newest_within_its_room_and_to_its_owner(tmp_path):
    writers = [MemoryFolder(tmp_path / "frames", 16_000) for _ in range(3)]
    for index in range(200):
        writers[index % 3].put(f"job{index}", "result", bytes([index]) * 400)
        assert sum(path.stat().st_size for path in (tmp_path / "frames").iterdir()) <= 16_000
    assert writers[0].get("job199", "result") == bytes([199]) * 400
    assert writers[0].get("job0", "result") is None
    assert all(path.stat().st_mode & 0o077 == 0 for path in tmp_path.rglob("*"))
    writers[1].remove("job199", "")
    assert [writers[2].holds(job, "result") for job in ("job198", "job199")] == [True, False]
    (foreign := tmp_path / "frames" / "not ours").write_bytes(bytes(20_000))
    writers[0].put("large", "result", bytes(10_000))
    assert foreign.exists()


def test_channels_that_share_a_worker_each_go_on_from_their_own_frame(tmp_path):
    worlds = {name: small(pulses=16, seed=seed) for seed, name in enumerate("ab")}
    with Service(tmp_path, drain_s=0) as service, Client(service.ready().url) as client:
        for seed, (name, world) in itertools.product(range(3), worlds.items()):
            scene = world.next_frame(seed)
            result = client.estimate(scene.received, scene.waveforms, channel=name, durable=False)
            assert result.frames_remembered > 0.8 * (seed + 1)
