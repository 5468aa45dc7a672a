"""A file of frames, replayed on a channel."""

import io
import json

import httpx
import numpy as np
import pytest

import cofar
from tests import boards
from tests.library.test_frames import AXES, FRAMES
from tests.service.test_signals import command


def replay(service, files, **keys):
    parts = [("received", file) for file in files]
    return httpx.post(
        f"{service.url}/v1/recordings",
        data={"request": json.dumps(keys)},
        files=parts,
        timeout=120,
        trust_env=False,
    )


def events(reply):
    return [json.loads(line[6:]) for line in reply.text.splitlines() if line.startswith("data: ")]


def test_a_folders_files_are_replayed_and_one_frame_is_a_job(service, client, tmp_path):
    folder = boards.infineon(tmp_path, (3, 1.5, -25, 15))
    files = [(path.name, path.read_bytes()) for path in sorted(folder.glob("*/*"))]
    sent = events(replay(service, files, channel="walk", false_alarm_rate=1e-6))
    assert [(e["frame"], e["frames"], e["is_last"]) for e in sent][2:] == [
        (2, 4, False),
        (3, 4, True),
    ]
    (track,) = client.result(sent[-1]["job"]["id"]).tracks
    assert (track.range_m, track.elevation_deg) == pytest.approx((2.54, 15), rel=0.1)
    assert client.estimate(folder, layout={"frame": 2}).frame_time_s == pytest.approx(0.2)
    with pytest.raises(cofar.InvalidRequestError, match=r"4 frames.*/v1/recordings"):
        client.estimate(folder)


def test_a_bad_frame_is_reported_and_a_bad_request_is_refused(service):
    spoiled = FRAMES[:3].copy()
    spoiled[0, 0, 0, 0] = np.nan
    np.save(file := io.BytesIO(), spoiled)
    files, keys = [("a.npy", file.getvalue())], {"layout": AXES, "signal": "fmcw"}
    first, *rest = events(replay(service, files, channel="spoiled", **keys))
    assert first["problem"].startswith("received")
    assert [event["job"]["status"] for event in rest] == ["succeeded"] * 2
    for wrong, name in ((keys, "channel"), ({"channel": "a", "layout": AXES}, "waveforms")):
        reply = replay(service, files, **wrong)
        assert (reply.status_code, reply.json()["detail"].startswith(name)) == (422, True)


def test_the_command_replays_a_capture(service, tmp_path):
    boards.texas_instruments(tmp_path, (6, 7, 20, 10))
    flags = "--false-alarm-rate", "1e-6", "--url", service.url, "--tracks", "t.json"
    command(tmp_path, "estimate", "capture.bin", *flags)
    last = json.loads((tmp_path / "t.json").read_text())["tracks"][-1]
    assert (last["frame"], last["velocity_m_s"]) == pytest.approx((3, 7), rel=0.02)
