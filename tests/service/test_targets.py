"""Clutter over angle and Doppler, detections and units, through every door."""

import csv
import io
import json
import subprocess
import sys

import numpy as np
import pytest

import cofar
from cofar import InvalidRequestError, Target
from tests.scenes import airborne

UNITS = {"sample_rate_hz": 1e6, "prf_hz": 1000.0, "carrier_hz": 1e9, "record_start_s": 1e-4}
SCENE = airborne(targets=[Target(60, 0.3, -10, 0.5)])


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("targets") / "dwell.npz"
    np.savez(path, received=SCENE.received, waveforms=SCENE.waveforms, **UNITS)
    return path


@pytest.fixture(scope="module")
def local(recording):
    return cofar.estimate(recording, false_alarm_rate=1e-6)


def test_the_service_gives_what_the_library_does(client, http, recording, local):
    remote = client.estimate(recording, false_alarm_rate=1e-6, channel="airborne")
    (found,) = remote.detections
    known = {name: value for name, value in vars(local.detections[0]).items() if value is not None}
    assert {name: vars(found)[name] for name in known} == pytest.approx(known, rel=1e-5)
    assert found.range_m == pytest.approx(23983, abs=40)
    assert found.velocity_m_s == pytest.approx(45, abs=1.5)  # a tenth of a cell
    links = http.get(f"/v1/jobs/{remote.job_id}").json()["links"]
    assert http.get(links["detections"]).json() == {"detections": [vars(found)]}
    (row,) = csv.DictReader(io.StringIO(http.get(links["detections"] + "?format=csv").text))
    assert {name: float(cell) for name, cell in row.items()} == {n: vars(found)[n] for n in known}
    page = http.get(links["report"]).text
    for expected in ("Moving targets: 1", "after cancelling", "result?format=mat", "prf_hz"):
        assert expected in page

    target = Target(range_m=found.range_m, velocity_m_s=found.velocity_m_s, angle_deg=-10)
    assert client.filter(remote, target).scnr_db == pytest.approx(
        cofar.mvdr_filter(local, target).scnr_db, abs=0.01
    )
    design = client.waveform(remote, target, max_iterations=2)
    assert design.scnr_db >= design.previous_scnr_db
    warm = client.estimate(SCENE.next_frame(1).received, SCENE.waveforms, channel="airborne")
    assert (warm.warm_started, warm.pulse_model) == (True, "angle_doppler")
    assert http.get(f"/v1/jobs/{warm.job_id}/detections").status_code == 409
    with pytest.raises(InvalidRequestError, match="sample_rate_hz"):
        client.filter(warm, Target(range_m=100))


@pytest.mark.parametrize("suffix", ["npz", "mat", "json", "nc"])
@pytest.mark.parametrize("moving", [True, False])
def test_a_saved_result_keeps_its_targets_and_its_filter(tmp_path, local, suffix, moving):
    result = (
        local
        if moving
        else cofar.estimate(
            airborne(receivers=1).received,
            SCENE.waveforms,
            pulse_model="angle_doppler",
            false_alarm_rate=1e-9,
        )
    )
    cofar.save(result, path := tmp_path / f"result.{suffix}")
    loaded = cofar.load(path)
    assert len(loaded.detections) == moving
    assert (loaded.detections, loaded.point_echoes, loaded.options_used) == (
        result.detections,
        result.point_echoes,
        result.options_used,
    )
    claims = [cofar.mvdr_filter(each, Target(50, 0.2)).scnr_db for each in (loaded, result)]
    assert claims[0] == pytest.approx(claims[1], abs=0.01)  # JSON widens the floats of a solve


def test_a_recording_carries_its_units_and_a_bad_one_is_a_warning(tmp_path, recording):
    assert cofar.estimate(cofar.read(recording), method="cofjbl").prf_hz == 1000
    assert cofar.estimate(recording, method="cofjbl", prf_hz=500).prf_hz == 500
    np.savez(path := tmp_path / "bad.npz", received=SCENE.received, prf_hz=-1.0)
    assert "prf_hz of -1.0" in cofar.read(path).warnings[0]
    SCENE.received[0, 0].astype(np.complex64).tofile(tmp_path / "a.sigmf-data")
    meta = {"global": {"core:datatype": "cf32_le"}, "captures": [{"core:frequency": 2.4e9}]}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(meta))
    assert cofar.read(tmp_path / "a.sigmf-meta").carrier_hz == 2.4e9


def test_the_command_simulates_lists_and_writes_targets(tmp_path):
    def run(line):
        command = [sys.executable, "-m", "cofar", *line.split()]
        return subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, check=True
        ).stdout

    run(
        "simulate s.npz --landscape airborne --transmitters 1 --receivers 4 --pulses "
        "10 --range-bins 120 --waveform-length 32 --occupancy 0.5 --target 60,0.3,-10,0.5"
    )
    shown = run(
        "estimate s.npz --false-alarm-rate 1e-6 --prf 1000 --detections t.csv -o r.npz "
        "--report r.html"
    )
    assert "doppler_hz" in shown
    (row,) = csv.DictReader(io.StringIO((tmp_path / "t.csv").read_text()))
    assert (float(row["doppler_hz"]), row["range_m"]) == (pytest.approx(300, abs=5), "")
    assert 'href="./r.npz"' in (tmp_path / "r.html").read_text()
