"""The client that openapi-python-client makes of our OpenAPI document."""

import io
import json
import subprocess
import sys
from importlib import import_module

from cofar import Scenario
from tests.jobs import as_json

RADAR = Scenario(
    transmitters=1, receivers=4, pulses=16, range_bins=120, waveform_length=24, movers=2, seed=1
)


def test_it_sends_frames_and_reads_their_detections_and_tracks(service, tmp_path, monkeypatch):
    (tmp_path / "openapi.json").write_bytes(service.http.get("/openapi.json").content)
    (tmp_path / "config.json").write_text('{"post_hooks": []}')
    flags = "generate --path openapi.json --config config.json --meta none --output-path generated"
    command = [sys.executable, "-m", "openapi_python_client", *flags.split()]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    monkeypatch.syspath_prepend(tmp_path)
    package, models, types = (import_module(f"generated{m}") for m in ("", ".models", ".types"))
    client = package.Client(service.url, httpx_args={"trust_env": False})

    def call(operation, *arguments, **keys):
        return import_module(f"generated.api.{operation}").sync(*arguments, client=client, **keys)

    settings = {
        "waveforms": [{"type": "samples"} | as_json(RADAR.waveforms[0])],
        "layout": {"shape": [4, 16, 143]},
        "false_alarm_rate": 1e-6,
    }
    body = models.EstimateRequest.from_dict(settings)
    assert call("channels.set_channel", "generated", body=body).frame_bytes == 73216
    for frame in range(3):
        samples = types.File(io.BytesIO(RADAR.dwell(frame).received.astype("<c8").tobytes()))
        reply = call("channels.send_frame", "generated", body=samples)
    assert len(reply.tracks) == 2
    assert call("jobs.get_detections", reply.job_id).detections == reply.detections
    rows = call("channels.get_channel_tracks", "generated").tracks
    assert [row.delay for row in rows[-2:]] == [track.delay for track in reply.tracks]
    with service.http.stream("GET", "/v1/channels/generated/events?history=1") as response:
        line = next(line for line in response.iter_lines() if line.startswith("data: "))
    event = models.FrameEvent.from_dict(json.loads(line[6:]))
    assert (event.sequence, event.tracks, event.additional_properties) == (3, reply.tracks, {})
