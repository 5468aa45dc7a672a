"""A channel's stored settings, and frames that are nothing but their samples."""

import csv
import io
import json
import subprocess
import sys
import uuid

import numpy as np
import pytest

from cofar import InvalidRequestError, Scenario, estimate
from cofar_io.readers.common.variables import Upload
from cofar_io.readers.formats.detection import is_plain
from tests.jobs import SCENE, as_json, assert_problem, from_json, multipart, npy, npz

BYTES = {"Content-Type": "application/octet-stream"}
RECEIVERS, PULSES, SAMPLES = SHAPE = SCENE.received.shape
WAVEFORMS = [{"type": "samples"} | as_json(row) for row in SCENE.waveforms]
FRAME = SCENE.received.astype("<c8").tobytes()
RADAR = Scenario(
    transmitters=1, receivers=4, pulses=16, range_bins=120, waveform_length=24, movers=2, seed=1
)
TRACKING = {"false_alarm_rate": 1e-6, "layout": {"shape": [4, 16, 143]}, **RADAR.units}


@pytest.fixture
def name():
    return f"sector {uuid.uuid4()}"


@pytest.fixture
def path(name):
    return f"/v1/channels/{name}"


def put(http, path, **keys):
    return http.put(path, json={"waveforms": WAVEFORMS, "layout": {"shape": SHAPE}} | keys)


def post(http, path, body=FRAME, headers=(), **query):
    return http.post(f"{path}/frames", content=body, params=query, headers=BYTES | dict(headers))


def stored(http, reply):
    return npz(http.get(reply.raise_for_status().headers["Location"] + "/result?format=npz"))


@pytest.mark.parametrize(
    ("layout", "kind", "order"),
    [
        ({"shape": SHAPE}, "<f4", (0, 1, 2)),
        ({"format": "ci16_le", "shape": [RECEIVERS, -1, SAMPLES]}, "<i2", (0, 1, 2)),
        ({"format": "ci16_be", "receivers": RECEIVERS, "pri_samples": SAMPLES}, ">i2", (1, 2, 0)),
        (
            {"receivers": RECEIVERS, "pri_samples": SAMPLES, "pulses_per_frame": PULSES},
            "<f4",
            (1, 2, 0),
        ),
    ],
)
def test_a_frame_gives_what_the_library_does(http, path, layout, kind, order):
    counts = np.round(SCENE.received * 200)
    body = np.ascontiguousarray(counts.transpose(order)).view(float).astype(kind).tobytes()
    assert put(http, path, layout=layout).json()["frame_bytes"] in (None, len(body))
    expected = estimate(counts, SCENE.waveforms).ccir
    np.testing.assert_allclose(stored(http, post(http, path, body))["ccir"], expected, atol=1e-6)
    for wrong in (body[:-4], body + bytes(8), b""):
        assert_problem(post(http, path, wrong), 422, "body: expected", f"got {len(wrong)}")
    assert post(http, path, body).json()["sequence"] == 2


def test_samples_that_begin_like_some_file_are_still_samples(http, path):
    put(http, path, layout={"format": "ci16_le", "shape": SHAPE})
    counts = np.round(SCENE.received * 2000).view(float).astype("<i2").tobytes()
    assert post(http, path, b"\x93NUMPY" + counts[6:]).status_code == 200


def test_faults_of_the_settings_show_when_they_are_stored(http, path):
    assert_problem(post(http, path), 404, "no settings")
    for keys, words in (
        ({"layout": None}, "layout: expected the shape"),
        ({"layout": {"shape": [2, 4, 3]}}, "at least the waveform's"),
        ({"layout": {"shape": [1 << 20, 1 << 20, 99]}}, "bytes in a frame"),
        ({"layout": {"shape": SHAPE, "frame_period_s": 1}}, "its own frame_time_s"),
        ({"waveforms": None}, "waveforms"),
        ({"targets": "tracks"}, "needs false_alarm_rate"),
        ({"frame_time_s": 0}, "belongs to one frame"),
        ({"channel": "another"}, "the name in the path"),
    ):
        assert_problem(put(http, path, **keys), 413 if "bytes" in words else 422, words)
    assert_problem(post(http, path), 404, "no settings")
    put(http, path)
    assert_problem(post(http, path, headers={"Content-Type": "text/csv"}), 415, "octet-stream")
    assert_problem(post(http, path, np.full(SHAPE, np.nan, "<c8").tobytes()), 422, "finite")
    assert_problem(http.post("/v1/jobs", content=FRAME, headers=BYTES), 415, "/frames")


def test_settings_outlast_forgetting_until_they_are_removed(http, client, name, path):
    files = {"waveforms": npy(SCENE.waveforms)}
    http.put(path, data={"request": json.dumps({"layout": {"shape": SHAPE}})}, files=files)
    assert name in http.get("/v1/channels").json()["with_settings"]
    warm = [stored(http, post(http, path))["warm_started"] for _ in range(2)]
    client.forget_channel(name)
    assert [*warm, stored(http, post(http, path))["warm_started"]] == [False, True, False]
    client.forget_channel(name, settings=True)
    assert_problem(post(http, path), 404, "no settings")


def test_each_frame_is_taken_to_use_the_waveforms_that_were_last_handed_over(http, path):
    put(http, path, design={"estimation_weight": 1, "max_iterations": 2})
    key = {"Idempotency-Key": uuid.uuid4().hex}
    first, second = post(http, path, headers=key), post(http, path)
    designed = from_json(first.json()["next_waveforms"])
    assert not np.allclose(designed, SCENE.waveforms)
    np.testing.assert_array_equal(stored(http, second)["waveforms"], designed)
    # A retry is the same job, and does not turn the loop back.
    assert post(http, path, headers=key).json() == first.json()
    assert_problem(post(http, path, FRAME[8:] + FRAME[:8], key), 422, "Idempotency-Key")
    for query, expected in (
        ({}, from_json(second.json()["next_waveforms"])),
        ({"sent_with": first.json()["job_id"]}, designed),
        ({"sent_with": "settings"}, SCENE.waveforms),
    ):
        np.testing.assert_array_equal(
            stored(http, post(http, path, **query))["waveforms"], expected
        )
    assert_problem(post(http, path, sent_with="0" * 32), 422, "sent_with")
    put(http, path)
    np.testing.assert_array_equal(stored(http, post(http, path))["waveforms"], SCENE.waveforms)


def test_the_tracks_of_a_reply_are_in_the_events_and_the_tables(http, client, name, path):
    assert client.set_channel(name, RADAR.waveforms, **TRACKING) == 4 * 16 * 143 * 8
    turns = [
        client.send_frame(name, RADAR.dwell(n).received.astype("<c8"), frame_time_s=0.016 * n)
        for n in range(4)
    ]
    found = sorted(track.delay for track in turns[-1].tracks)
    assert found == pytest.approx(sorted(each.delay for each in RADAR.movers_in(3)), abs=0.5)
    with http.stream("GET", f"{path}/events?history=1") as response:
        event = json.loads(next(line for line in response.iter_lines() if "data: " in line)[6:])
    assert (event["sequence"], event["frame_time_s"]) == (4, 0.048)
    assert event["tracks"] == [vars(track) for track in turns[-1].tracks]
    table = http.get(f"{path}/tracks?format=csv")
    rows = [(int(r["frame"]), float(r["range_m"])) for r in csv.DictReader(io.StringIO(table.text))]
    assert rows == [(n, track.range_m) for n, turn in enumerate(turns, 1) for track in turn.tracks]
    assert table.headers["Cofar-Frames-Missing"] == "0"
    assert len(http.get(f"{path}/tracks").json()["tracks"]) == len(rows)
    with pytest.raises(InvalidRequestError, match="expected 73216 bytes"):
        client.send_frame(name, RADAR.dwell(0).received.astype(complex))


def test_a_command_pipes_samples_in_and_tracks_out(service, name, tmp_path):
    np.save(tmp_path / "chirp.npy", RADAR.waveforms)
    keys = TRACKING | {"layout": TRACKING["layout"] | {"frame_period_s": 0.016}}
    stream = b"".join(RADAR.dwell(n).received.astype("<c8").tobytes() for n in range(4))
    flags = ["--url", service.url, "--waveforms", "chirp.npy", "--request", json.dumps(keys)]
    done = subprocess.run(
        [sys.executable, "-m", "cofar", "feed", name, *flags],
        input=stream + bytes(10),
        cwd=tmp_path,
        capture_output=True,
        check=True,
    )
    last = [row for row in csv.DictReader(io.StringIO(done.stdout.decode())) if row["frame"] == "3"]
    assert [row["frame_time_s"] for row in last] == ["0.048"] * 2
    assert b"last 10 bytes" in done.stderr
    assert b"Frames: 4 estimated." in done.stderr


def test_a_raw_file_is_read_without_a_process_of_its_own(tmp_path):
    for content, plain in ((FRAME, True), (b"\x89HDF\r\n\x1a\n" + FRAME, False)):
        (tmp_path / "upload").write_bytes(content)
        assert is_plain(Upload(tmp_path / "upload", "frame.cf32")) is plain


def test_a_raw_file_still_goes_through_the_jobs_route(http):
    body = multipart(files={"received": ("frame.cf32", FRAME)}, layout={"shape": SHAPE})
    assert SCENE.nmse_db(npz(http.post("/v1/estimate?format=npz", **body))["ccir"]) < -10
