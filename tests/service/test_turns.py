"""One round trip for a whole turn."""

import numpy as np
import pytest

import cofar
from cofar import InvalidRequestError, Target, design_waveform, mvdr_filter
from tests.jobs import SCENE, TINY, WAIT, multipart
from tests.scenes import airborne, kept_its_model

TARGETS = [Target(20, 0.25, 10, 0.01), Target(90, -0.1)]
DESIGN = {
    "passband": (-0.1, 0.8),
    "stopband_db": -12,
    "estimation_weight": 0.3,
    "max_iterations": 3,
}


@pytest.mark.parametrize("durable", [True, False])
def test_a_turn_gives_what_the_separate_calls_give(client, durable):
    turn = client.turn(
        SCENE.received,
        SCENE.waveforms,
        targets=TARGETS,
        design=DESIGN,
        false_alarm_rate=1e-6,
        durable=durable,
    )
    assert turn.detections == ()
    for target, found in zip(TARGETS, turn.filters, strict=True):
        np.testing.assert_allclose(
            found.weights, mvdr_filter(turn.result, target).weights, atol=1e-9
        )
        assert found.scnr_db == pytest.approx(client.filter(turn.result, target).scnr_db)
    for design in (
        design_waveform(turn.result, TARGETS, **DESIGN),
        client.waveform(turn.result, TARGETS, **DESIGN),
    ):
        assert turn.next_scnr_db == pytest.approx(design.target_scnr_db, abs=0.05)
        assert design.bcrb_change_db < 0
    np.testing.assert_allclose(turn.result.next_waveforms, turn.waveforms)


def test_only_what_is_asked_for_comes_back(client):
    turn = client.turn(
        SCENE.received, SCENE.waveforms, targets=TARGETS, design={}, filters="none", estimate=False
    )
    assert (turn.result, turn.detections, turn.filters) == (None, None, ())
    assert turn.waveforms.shape == SCENE.waveforms.shape


def test_filters_can_suit_the_next_waveforms(client):
    turn = client.turn(
        SCENE.received, SCENE.waveforms, targets=TARGETS, design=DESIGN, filters="next"
    )
    assert [f.scnr_db for f in turn.filters] == pytest.approx(turn.next_scnr_db)


def test_a_result_carries_its_memory_through_a_warm_start_or_a_file(client, tmp_path):
    world = airborne(targets=[Target(60, 0.3, -10, 0.3)])
    for scene in (SCENE, world):
        first, frame = cofar.estimate(scene.received, scene.waveforms), scene.next_frame(1)
        for suffix in ("", "mat", "json", "nc"):
            earlier = tmp_path / f"a.{suffix}" if suffix else first
            if suffix:
                cofar.save(first, earlier)
            second = client.estimate(frame.received, frame.waveforms, warm_start=earlier)
            assert second.frames_remembered > 1
            assert kept_its_model(second)


def test_a_turn_in_plain_json(http):
    body = TINY | {"targets": {"delay": 1}, "design": {}}
    answer = http.post(
        "/v1/estimate?fields=filter_scnr_db,next_waveforms", json=body, headers=WAIT
    ).json()
    assert set(answer) == {"format_version", "filter_scnr_db", "next_waveforms"}
    assert np.shape(answer["next_waveforms"]["real"]) == (1, 3)


def test_an_estimate_that_allows_no_filter_still_stands(http):
    sent = multipart(targets=[{"delay": 1}])
    silent = TINY | {"received": {"real": [0] * 8}, "targets": [{"delay": 1}]}
    assert http.post("/v1/estimate", **sent).json()["filter_scnr_db"]
    assert "No filters" in http.post("/v1/estimate", json=silent).json()["warnings"][-1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"targets": [Target(5000)]}, r"targets\[0\]: expected a delay from 0 to 199"),
        ({"targets": [Target(range_m=5)]}, r"targets\[0\].range_m: needs"),
        ({"design": {"estimation_weight": 0}}, "targets: expected at least one"),
        ({"targets": TARGETS, "design": {"passband": [1, 0]}}, "design.passband: expected lowest"),
        ({"targets": TARGETS, "design": {"pasband": [0, 1]}}, "design.pasband: unknown key"),
        ({"targets": TARGETS, "filters": "next"}, "filters: .* needs a design"),
    ],
)
def test_a_bad_turn_never_becomes_a_job(client, keys, message):
    before = client.jobs(1)
    with pytest.raises(InvalidRequestError, match=message):
        client.turn(SCENE.received, SCENE.waveforms, **keys)
    assert [job.id for job in client.jobs(1)] == [job.id for job in before]
