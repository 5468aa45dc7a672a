"""A waveform for each pulse and uneven times, through files, the command and HTTP."""

import numpy as np
import pytest
from scipy.io import savemat

import cofar
from tests.jobs import WAIT
from tests.service.test_signals import command

RADAR = cofar.Scenario(
    transmitters=1,
    receivers=4,
    pulses=16,
    range_bins=120,
    waveform_length=32,
    movers=2,
    stagger=0.3,
)
DWELL = RADAR.dwell(0, RADAR.random_waveforms())
TIMES = RADAR.units["pulse_times_s"]
HELD = {"received": DWELL.received, "waveforms": DWELL.waveforms, "pulse_times_s": TIMES}


def assert_is_the_dwell(result):
    np.testing.assert_allclose(result.pulse_waveforms, DWELL.waveforms)
    np.testing.assert_allclose(result.pulse_times_s, TIMES)
    assert DWELL.nmse_db(result.ccir) < -18


def test_a_file_may_hold_both(client, tmp_path):
    np.savez(tmp_path / "a.npz", **HELD)
    savemat(tmp_path / "a.mat", HELD)
    command(tmp_path, "estimate", "a.mat", "-o", "out.nc", "--report", "out.html")
    assert "uneven, from" in (tmp_path / "out.html").read_text()
    assert_is_the_dwell(cofar.load(tmp_path / "out.nc"))
    assert_is_the_dwell(cofar.estimate(cofar.read(tmp_path / "a.npz")))
    assert_is_the_dwell(client.estimate(tmp_path / "a.npz"))
    part = {"pulses": [4, 12]}
    cut = cofar.estimate(tmp_path / "a.npz", layout=part, waveforms_layout=part)
    np.testing.assert_allclose(cut.pulse_times_s, TIMES[4:12] - TIMES[4])


def test_a_channel_stays_warm_and_makes_filters_and_a_bound(client):
    keys = RADAR.units | {"channel": "agile", "false_alarm_rate": 1e-6}
    first = client.estimate(DWELL.received, DWELL.waveforms, **keys)
    assert_is_the_dwell(first)
    later, target = RADAR.dwell(1, RADAR.random_waveforms(1)), cofar.Target(50, 0.3)
    turn = client.turn(later.received, later.waveforms, targets=[target], **keys)
    assert turn.result.models_tried[0].model == "the last frame's map"
    assert (len(turn.detections), turn.filters[0].weights.shape) == (2, later.received.shape)
    there, here = client.filter(first, target, later.waveforms), cofar.mvdr_filter
    assert there.scnr_db == pytest.approx(here(first, target, later.waveforms).scnr_db, abs=0.05)
    bound = DWELL.waveforms, np.ones(20), 1.0
    assert client.bcrb(*bound) == pytest.approx(cofar.bcrb(*bound))


def test_json_takes_them_and_a_mistake_is_refused_before_it_is_a_job(http):
    def parts(values):
        return {"real": values.real.tolist(), "imag": values.imag.tolist()}

    waveforms = [{"type": "samples"} | parts(DWELL.waveforms[0])]
    body = {"received": parts(DWELL.received), "waveforms": waveforms}
    body["pulse_times_s"] = TIMES.tolist()
    assert http.post("/v1/jobs", json=body, headers=WAIT).json()["status"] == "succeeded"
    for wrong, cause in (
        ({"pulse_times_s": [0] * 16}, "times that rise"),
        ({"design": {}}, "differ"),
    ):
        refused = http.post("/v1/jobs", json=body | wrong)
        assert (refused.status_code, cause in refused.json()["detail"]) == (422, True)
