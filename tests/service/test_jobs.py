import dataclasses
import io
import json
import time

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from scipy.io import loadmat

from estimator_core import estimate, from_arrays, lfm
from estimator_core.fields import FIELD_NAMES
from service.replies.views import EstimateResult
from tests.deployment import until
from tests.jobs import (
    ENDLESS,
    SCENE,
    TINY,
    WAIT,
    as_json,
    assert_problem,
    from_json,
    multipart,
    npz,
    start_endless,
)
from tests.scenes import MEASURED, mountaintop_target_delay, needs_measured_data, small

OPTIONS = {"method": "cofjgbl", "group_length": 4, "sample_rate_hz": 1e6}
EXPECTED = estimate(SCENE.received, SCENE.waveforms, **OPTIONS)


@pytest.fixture(scope="module")
def finished(service):
    response = service.http.post("/v1/jobs", **multipart(**OPTIONS), headers=WAIT)
    assert response.status_code == 200
    return response.json()


def test_a_job_is_accepted_then_polled(http):
    accepted = http.post("/v1/jobs", json=TINY)
    assert accepted.status_code == 202
    job = http.get(accepted.headers["Location"], headers=WAIT).json()
    assert (job["id"], job["status"], job["error"]) == (accepted.json()["id"], "succeeded", None)
    assert job["summary"]["shape"] == [1, 1, 1, 6]
    assert job["progress"]["iteration"] == job["summary"]["iterations"]
    assert np.argmax(http.get(job["links"]["result"]).json()["prior_variance"]) == 1


def test_the_json_result_is_the_librarys(http, finished):
    result = http.get(finished["links"]["result"]).json()
    assert set(result) == {"format_version", *FIELD_NAMES} == set(EstimateResult.model_fields)
    np.testing.assert_allclose(from_json(result["ccir"]), EXPECTED.ccir, atol=1e-9)
    assert result["bcrb"] == pytest.approx(EXPECTED.bcrb)
    assert result["range_m"][1] == pytest.approx(149.896229)
    assert [row["active"] for row in result["trace"]] == [row.active for row in EXPECTED.trace]
    assert result["converged"] is True


def test_npz_and_mat_hold_the_same(http, finished):
    arrays = npz(http.get(finished["links"]["result"], params={"format": "npz"}))
    matlab = loadmat(io.BytesIO(http.get(finished["links"]["result"] + "?format=mat").content))
    for name in (
        "ccir",
        "delays",
        "prior_variance",
        "posterior_variance",
        "hyperparameters",
        "bcrb",
    ):
        np.testing.assert_allclose(arrays[name], getattr(EXPECTED, name), atol=1e-9)
        np.testing.assert_array_equal(matlab[name].squeeze(), arrays[name])
    assert matlab["method"][0] == arrays["method"] == from_arrays(arrays).method == "cofjgbl"
    np.testing.assert_array_equal(matlab["trace"]["change"][0, 0][0], arrays["trace"]["change"])


def test_results_can_be_cut_to_fields_and_active_bins(http, finished):
    query = {"format": "npz", "fields": "ccir,range_m", "active_only": True}
    cut, active = npz(http.get(finished["links"]["result"], params=query)), EXPECTED.active_bins
    assert set(cut) == {"format_version", "ccir", "range_m", "delays", "active_bins"}
    np.testing.assert_allclose(cut["ccir"], EXPECTED.ccir[..., active], atol=1e-9)
    np.testing.assert_array_equal(cut["range_m"], EXPECTED.range_m[active])
    np.testing.assert_array_equal(cut["delays"], EXPECTED.delays[active])
    assert_problem(http.get(finished["links"]["result"] + "?fields=cir"), 422, "fields", "ccir")
    assert_problem(http.get(finished["links"]["result"] + "?format=xml"), 422, "format", "npz")


def test_one_round_trip_returns_the_result(http):
    response = http.post("/v1/estimate?format=npz", **multipart(**OPTIONS))
    np.testing.assert_allclose(npz(response)["ccir"], EXPECTED.ccir, atol=1e-9)
    assert http.get(response.headers["Location"]).json()["status"] == "succeeded"


def test_a_large_json_body_and_result(http):
    scene = small(pulses=64, range_bins=2200)
    waveforms = [{"type": "samples", **as_json(row)} for row in scene.waveforms]
    body = {"received": as_json(scene.received), "waveforms": waveforms, **OPTIONS}
    ccir = from_json(http.post("/v1/estimate", json=body).json()["ccir"])
    np.testing.assert_allclose(
        ccir, estimate(scene.received, scene.waveforms, **OPTIONS).ccir, atol=1e-9
    )


def test_whole_numbers_may_be_written_as_floats(http):
    body = TINY | {"method": "cofgbl", "group_length": 2.0, "layout": {"samples": [0.0, 6e0]}}
    summary = http.post("/v1/jobs", json=body, headers=WAIT).json()["summary"]
    assert (summary["group_length"], summary["shape"]) == (2, [1, 1, 1, 4])
    assert_problem(http.post("/v1/jobs", json=body | {"group_length": 2.5}), 422, "group_length")


def test_lfm_parameters_make_the_librarys_chirp(http):
    chirp = {"bandwidth_hz": 4e5, "duration_s": 4e-5, "start_frequency_hz": 1e5, "sweep": "down"}
    request = multipart(files={"waveforms": None}, waveforms={"type": "lfm", **chirp}, **OPTIONS)
    sent = npz(http.post("/v1/estimate?format=npz", **request))["waveforms"]
    np.testing.assert_array_equal(sent, [lfm(sample_rate_hz=1e6, **chirp)])


@pytest.mark.parametrize("kind", ["json", "npz", "mat"])
def test_a_silent_record_has_a_result_and_a_report(http, kind):
    silent = dataclasses.replace(SCENE, received=0 * SCENE.received)
    response = http.post(f"/v1/estimate?format={kind}&active_only=true", **multipart(silent))
    assert response.status_code == 200
    if kind == "json":
        assert response.json()["delays"] == []
        assert "no clutter" in http.get(response.headers["Location"] + "/report").text


def test_progress_is_live_and_cancel_frees_the_worker(http, client):
    job = start_endless(client)
    first = client.job(job).progress["iteration"]
    until(lambda: client.job(job).progress["iteration"] > first)
    assert_problem(http.get(job.links["result"]), 409, "running")
    assert http.post("/v1/jobs", json=TINY, headers={"Prefer": "wait=0.2"}).status_code == 202
    assert http.post(job.links["cancel"]).json()["status"] == "cancelled"
    assert http.post("/v1/jobs", json=TINY, headers=WAIT).json()["status"] == "succeeded"
    assert_problem(http.get(job.links["result"]), 409, "cancelled")


def test_cancelling_an_ended_job_changes_nothing(http, finished):
    assert http.post(finished["links"]["cancel"]).json() == finished


def test_events_follow_a_job_to_its_end(http):
    job = http.post("/v1/jobs", **multipart(**ENDLESS, deadline_s=3)).json()
    response = http.get(job["links"]["events"])
    assert response.headers["content-type"].startswith("text/event-stream")
    events = [block.split("\n") for block in response.text.strip().split("\n\n")]
    assert [name for name, _ in events] == ["event: progress"] * (len(events) - 1) + ["event: end"]
    states = [json.loads(data.removeprefix("data: ")) for _, data in events]
    assert len({state["progress"]["iteration"] for state in states if state["progress"]}) > 2
    assert states[-1]["status"] == "succeeded"


def test_a_deadline_returns_the_estimate_so_far(client):
    result = client.estimate(SCENE.received, SCENE.waveforms, **ENDLESS, deadline_s=2.5)
    assert not result.converged
    assert any("deadline" in warning for warning in result.warnings)
    assert SCENE.nmse_db(result.ccir) < -5


def test_a_job_that_cannot_start_in_time_says_so(http, client):
    start_endless(client)
    job = http.post("/v1/jobs", json=TINY | {"deadline_s": 0.2}, headers=WAIT).json()
    assert (job["status"], job["error"]["code"], job["attempts"]) == ("failed", "deadline", 0)
    assert_problem(http.get(job["links"]["result"]), 409, "could not start")


def test_delete_removes_the_record_and_its_files(service, http, client):
    for job in (client.wait(client.submit(SCENE.received, SCENE.waveforms)), start_endless(client)):
        folder = service.data / "storage" / "jobs" / job.id
        assert folder.exists()
        assert http.delete(job.links["self"]).status_code == 204
        assert not folder.exists()
        for path in (
            job.links["self"],
            job.links["result"],
            job.links["events"],
            job.links["report"],
        ):
            assert_problem(http.get(path), 404)
        assert_problem(http.delete(job.links["self"]), 404)


def test_the_list_is_paged_newest_first(http):
    ids = [http.post("/v1/jobs", json=TINY).json()["id"] for _ in range(5)][::-1]
    first = http.get("/v1/jobs?limit=3").json()
    second = http.get(first["next"]).json()
    assert [job["id"] for job in first["jobs"] + second["jobs"]][:5] == ids


def test_an_idempotency_key_replays_and_refuses_another_body(http):
    key = {"Idempotency-Key": f"frame {time.time()} */{{}}"}
    first, again = (http.post("/v1/jobs", **multipart(**OPTIONS), headers=key) for _ in range(2))
    assert first.json()["id"] == again.json()["id"]
    for other in (multipart(**OPTIONS, seed=1), multipart(small(seed=1), **OPTIONS)):
        assert_problem(http.post("/v1/jobs", **other, headers=key), 422, "Idempotency-Key")
    assert http.get("/v1/jobs?limit=1").json()["jobs"][0]["id"] == first.json()["id"]


def test_labels_stay_text_in_pages_and_logs(service, http):
    label = '</title><script>alert(1)</script>\n{"forged": 1}\u202e\x00é'
    job = http.post("/v1/jobs", json=TINY | {"label": label}, headers=WAIT).json()
    assert job["label"] == label
    page = http.get(job["links"]["report"])
    assert "<script" not in page.text
    assert "&lt;script&gt;" in page.text
    assert "default-src 'none'" in page.headers["content-security-policy"]
    lines = [json.loads(line) for line in service.output.splitlines() if line.startswith("{")]
    assert not any("forged" in line for line in lines)
    assert {"job accepted", "job started"} <= {
        n["message"] for n in lines if n.get("job_id") == job["id"]
    }


def test_metrics_count_outcomes_latency_and_the_queue(http, client):
    def read():
        families = text_string_to_metric_families(http.get("/metrics").text)
        return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}

    running = start_endless(client)
    before = read()
    queued = http.post("/v1/jobs", json=TINY).json()
    assert read()["cofar_queue_depth", "batch"] == 1
    client.cancel(running)
    client.wait(queued["id"])
    change = {name: value - before[name] for name, value in read().items()}
    assert change["cofar_jobs_ended_total", "succeeded"] == 1
    assert change["cofar_jobs_ended_total", "cancelled"] == 1
    assert change[("cofar_job_latency_seconds_count",)] == 2
    assert change["cofar_job_latency_seconds_bucket", "81.92"] == 2


@needs_measured_data
def test_mountaintop_as_it_stands_shows_its_target(http):
    request = multipart(
        files={"received": (MEASURED / "mountaintop.mat").read_bytes(), "waveforms": None},
        layout={
            "variable": "cpi1",
            "axes": ["pulse", "sample", "receiver"],
            "shape": [16, 403, 14],
        },
        waveforms=[
            {"type": "lfm", "bandwidth_hz": 5e5, "duration_s": 1e-4, "start_frequency_hz": -2.5e5}
        ],
        sample_rate_hz=1e6,
        window="truncated",
        noise_span=[345, 403],
    )
    result = npz(http.post("/v1/estimate?format=npz", **request))
    assert mountaintop_target_delay(result["ccir"], result["delays"]) == 146
    assert 10 * np.log10(result["noise_variance"]) == pytest.approx(49.3, abs=1)
