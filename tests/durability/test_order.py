"""A channel's frames on two workers: their order, the newest first, and streams that break."""

import json
import uuid
from itertools import islice, pairwise

import pytest

from cofar import Client, InvalidRequestError, JobError
from tests.deployment import Service, until
from tests.jobs import SCENE, TINY, WAIT, start_endless

HURRIED = {"durable": False, "newest_first": True, "false_alarm_rate": 1e-6}
HURRIED |= {"design": {"estimation_weight": 1, "max_iterations": 1}}
KEPT = 4


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    settings = {"workers": 0, "loop_workers": 2, "channel_history": KEPT, "drain_s": 0}
    # As on a machine that has no time zones of its own.
    variables = {"PYTHONTZPATH": ""}
    with Service(tmp_path_factory.mktemp("order"), variables=variables, **settings) as started:
        yield started.ready()


@pytest.fixture
def client(service):
    with Client(service.url) as connected:
        yield connected


@pytest.fixture
def name():
    return uuid.uuid4().hex


def submit(client, name, **keys):
    return client.submit(SCENE.received, SCENE.waveforms, channel=name, **keys)


def frame(service, name):
    return service.http.post("/v1/jobs", json=TINY | {"channel": name}, headers=WAIT).json()["id"]


def events(service, name, count, last_id=None):
    """Each as a dictionary of its fields."""
    headers = {"Last-Event-ID": last_id} if last_id else {}
    with service.http.stream("GET", f"/v1/channels/{name}/events", headers=headers) as response:
        lines = response.iter_lines()
        blocks = iter(lambda: dict(each.split(": ", 1) for each in iter(lines.__next__, "")), None)
        return list(islice(blocks, count))


@pytest.mark.parametrize("durable", [True, False])
def test_a_channel_keeps_its_order_and_another_takes_the_idle_worker(client, name, durable):
    first = start_endless(client, channel=name)
    behind = [submit(client, name, durable=durable) for _ in range(3)]
    assert client.wait(submit(client, name + " too"), 20).status == "succeeded"
    assert [client.job(job).status for job in behind] == ["queued"] * 3
    client.cancel(first, keep_estimate=True)
    jobs = [client.wait(job, 20) for job in (first, *behind)]
    assert all(before.ended_at <= after.started_at for before, after in pairwise(jobs))
    assert [job.summary["warm_started"] for job in jobs] == [False, True, True, True]
    assert [job.sequence for job in jobs] == [1, 2, 3, 4]


@pytest.mark.parametrize("ending", ["cancel", "delete", "kill"])
def test_the_next_frame_runs_however_the_one_before_it_ends(service, client, name, ending):
    first = start_endless(client, channel=name, deadline_s=3 if ending == "kill" else None)
    behind = submit(client, name)
    if ending == "kill":
        for process in service.pool("loop"):
            process.kill()
    else:
        getattr(client, ending)(first)
    assert client.wait(behind, 40).status == "succeeded"


def test_a_channel_that_is_behind_skips_designs_and_then_stale_frames(service, client, name):
    slow = start_endless(client, channel=name)
    durable = submit(client, name, **HURRIED | {"durable": True})
    *stale, newest = (submit(client, name, **HURRIED) for _ in range(3))
    assert [client.job(job).error["code"] for job in stale] == ["stale"] * 2
    with pytest.raises(JobError, match="newer frame"):
        client.result(stale[0])
    client.cancel(slow)
    durable, newest = client.wait(durable, 20), client.wait(newest, 20)
    assert [job.summary["design_skipped"] for job in (durable, newest)] == [True, False]
    assert client.result(durable).next_waveforms is None
    assert "design was skipped" in durable.summary["warnings"][-1]
    assert client.result(newest).next_waveforms is not None
    assert newest.frames_skipped == 2
    assert "Give each frame its frame_time_s" in newest.summary["warnings"][-1]
    assert "cofar_frames_skipped_total 2.0" in service.http.get("/metrics").text
    with pytest.raises(InvalidRequestError, match="newest_first: it needs a channel"):
        submit(client, None, newest_first=True)


def test_a_break_before_the_first_frame_can_be_resumed(service, name):
    for _ in range(2):  # on a channel that has no frames yet, and on one that has
        (opening,) = events(service, name, 1)
        sent = frame(service, name)
        assert events(service, name, 1, opening["id"])[0]["id"] == sent


def test_a_stream_goes_on_from_a_frame_that_was_deleted_or_has_left(service, client, name):
    ids = [frame(service, name) for _ in range(KEPT + 2)]
    gap, *kept = events(service, name, KEPT + 1, ids[0])
    assert (gap["event"], [event["id"] for event in kept]) == ("gap", ids[2:])
    assert [json.loads(event["data"])["sequence"] for event in kept] == [3, 4, 5, 6]
    assert events(service, name, 1, ids[1])[0]["id"] == ids[2]
    client.delete(ids[3])
    assert [event["id"] for event in events(service, name, 2, ids[3])] == ids[4:]


def test_a_frame_that_ends_after_a_later_one_still_arrives(service, client, name):
    slow = start_endless(client, channel=name)
    later = client.cancel(submit(client, name))
    client.cancel(slow, keep_estimate=True)
    until(lambda: not client.job(slow).is_open)
    assert events(service, name, 1, later.id)[0]["id"] == slow.id
