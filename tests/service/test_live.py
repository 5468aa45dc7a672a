"""Listing and watching channels, and what radars in other languages need."""

import json
import subprocess
import sys
import uuid
from itertools import islice

import numpy as np
import pytest

from cofar import InvalidRequestError
from tests.jobs import SCENE, TINY, WAIT, assert_problem


@pytest.fixture
def name():
    return f"sector {uuid.uuid4()}"


def frame(http, channel):
    return http.post("/v1/jobs", json=TINY | {"channel": channel}, headers=WAIT).json()["id"]


def streamed(response, count):
    lines = (line for line in response.iter_lines() if line.startswith("data: "))
    return [json.loads(line[6:]) for line in islice(lines, count)]


def test_a_stream_has_each_frame_once_and_goes_on_after_a_break(http, name):
    path, before = f"/v1/channels/{name}/events", frame(http, name)
    with http.stream("GET", path) as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        sent = [frame(http, name) for _ in range(3)]
        frame(http, name + " too")
        jobs = streamed(response, 3)
    assert [job["id"] for job in jobs] == sent
    assert [job["summary"]["warm_started"] for job in jobs] == [True] * 3
    with http.stream("GET", path, headers={"Last-Event-ID": sent[0]}) as response:
        assert [job["id"] for job in streamed(response, 2)] == sent[1:]
    with http.stream("GET", path, params={"history": 9}) as response:
        assert streamed(response, 1)[0]["id"] == before


def test_channels_are_listed_and_folded_into_one_row(http, client, name):
    frame(http, name)
    alone = http.post("/v1/jobs", json=TINY, headers=WAIT).json()["id"]
    last = [frame(http, name) for _ in range(3)][-1]
    assert client.channels()[name].id == last
    first = http.get("/v1/jobs?fold=true&limit=1").json()
    rest = http.get(first["next"].replace("limit=1", "limit=500")).json()["jobs"]
    assert (first["jobs"][0]["id"], rest[0]["id"]) == (last, alone)
    assert name not in [job["channel"] for job in rest]
    client.forget_channel(name)
    assert name not in client.channels()


def test_a_channel_whose_name_ends_like_the_route_is_still_found(http, client, name):
    assert client.channel(f"{name}/events") is None
    job = frame(http, f"{name}/events")
    assert client.channel(f"{name}/events").id == job


def test_the_picture_of_sparse_clutter_has_a_profile_over_every_bin(http, client):
    result = client.estimate(SCENE.received, SCENE.waveforms)
    matched, clutter = http.get(f"/v1/jobs/{result.job_id}/picture").json()["profiles"]
    assert len(matched) == len(clutter) == len(result.delays)
    assert np.argmax(clutter) == result.prior_variance.mean((0, 1)).argmax()


def test_one_array_comes_as_raw_samples(http, client):
    result = client.estimate(SCENE.received, SCENE.waveforms)
    path = f"/v1/jobs/{result.job_id}"
    for route in ("result", "download"):
        answer = http.get(f"{path}/{route}?format=raw&fields=ccir")
        assert answer.headers["content-type"] == "application/octet-stream"
        assert answer.headers["Cofar-Type"] == "complex128"
        shape = [int(size) for size in answer.headers["Cofar-Shape"].split(",")]
        np.testing.assert_array_equal(
            np.frombuffer(answer.content, "<c16").reshape(shape), result.ccir
        )
    for fields in ("", "&fields=ccir,delays", "&fields=warnings", "&fields=trace"):
        assert_problem(http.get(f"{path}/result?format=raw{fields}"), 422, "one array")
    assert_problem(http.get(f"{path}/result?format=raw&fields=ridge"), 409, "has no ridge")
    answer = http.get(f"{path}/download")
    assert (answer.headers["content-type"], answer.content[:2]) == (
        "application/octet-stream",
        b"PK",
    )
    declared = http.get("/openapi.json").json()["paths"]["/v1/jobs/{id}/download"]["get"]
    assert [*declared["responses"]["200"]["content"]] == ["application/octet-stream"]


def test_tracks_as_targets_need_a_search_for_them(client):
    with pytest.raises(InvalidRequestError, match="needs false_alarm_rate"):
        client.turn(SCENE.received, SCENE.waveforms, targets="tracks")
    with pytest.raises(InvalidRequestError, match=r'targets: .*or "tracks"'):
        client.turn(SCENE.received, SCENE.waveforms, targets="track")


def test_one_command_flies_the_demo_through_the_loop(service, client, http):
    flags = ["demo", "--url", service.url, "--frames", "3", "--no-browser"]
    output = subprocess.check_output([sys.executable, "-m", "cofar", *flags], text=True)
    assert f"{service.url}/live?channel=Demo%20flight" in output
    assert "5 tracks" in output.splitlines()[-1]  # the sixth vehicle is missed in this frame
    last, fixed, before = client.jobs(3)
    assert client.result(fixed).next_waveforms is None
    sent = client.result(last).waveforms
    np.testing.assert_allclose(sent, client.result(before).next_waveforms)
    picture = http.get(last.links["self"] + "/picture").json()
    assert (len(picture["images"]), len(picture["tracks"])) == (2, 5)
    report = client.report(last)
    for words in ("Next waveforms", "Predicted SCNR (dB)", "Range (m)", 'href="../../../"'):
        assert words in report
