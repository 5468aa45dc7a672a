"""Finding the layout from the samples."""

import io
import json
import re
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest

import cofar
from cofar_io import local
from estimator_core.numerics.arrays import complex_normal
from tests.jobs import assert_problem, npy
from tests.scenes import MEASURED, airborne, needs_measured_data, small


def suggested(array):
    np.save("a.npy", array)
    text = local.describe(Path("a.npy"), None)
    return json.loads(re.search("suggested layout: (.*)", text)[1]), text


@pytest.mark.parametrize("seed", range(6))
def test_the_period_of_a_stream_of_either_kind_of_scene(seed):
    for scene in (small(seed=seed, range_bins=200 + 37 * seed), airborne(seed)):
        records = scene.received
        layout, text = suggested(records.reshape(len(records), -1).T)
        assert layout == {"pri_samples": records.shape[2], "axes": ["sample", "receiver"]}, text
        np.testing.assert_array_equal(cofar.read("a.npy", layout).received, records)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_the_sample_axis_need_not_be_the_longest(order):
    layout, _ = suggested(small(pulses=400).received.transpose(order))
    assert layout["axes"] == [["receiver", "pulse", "sample"][axis] for axis in order]


def test_nothing_is_claimed_of_noise_one_pulse_or_two_tones():
    noise, time = complex_normal(np.random.default_rng(0), 30_000), np.arange(30_000)
    assert "do not show which axis" in suggested(noise.reshape(100, -1))[1]
    for stream in (
        noise,
        small(range_bins=3000).received[0, 0],
        1 + np.exp(0.2j * np.pi * time) + noise / 9,
    ):
        layout, text = suggested(stream)
        assert "pri_samples" not in layout or "unsure: Power repeats faintly" in text


def test_a_stream_that_begins_within_a_pulse_says_so():
    assert "may begin within a pulse" in suggested(small().received[0].ravel()[50:])[1]


def test_a_wrong_layout_earns_a_warning_and_a_right_one_none():
    records = small(pulses=400).received
    np.save("a.npy", records[0, :16].ravel())
    assert '{"pri_samples": 239}' in cofar.read("a.npy").warnings[0]
    np.save("a.npy", records[0].T)
    assert "Check the layout's axes" in cofar.read("a.npy").warnings[0]
    for seed in range(30):
        np.save("a.npy", small(seed=seed, pulses=1 + seed, range_bins=100 + 40 * seed).received)
        assert cofar.read("a.npy").warnings == ()


@needs_measured_data
def test_mountaintop():
    with pytest.raises(ValueError, match=r'"pri_samples": 403, "axes": ."sample", "receiver"'):
        cofar.estimate(MEASURED / "mountaintop.mat", np.ones(100))
    wrong = cofar.read(
        MEASURED / "mountaintop.mat", {"variable": "cpi1", "axes": ["sample", "pulse"]}
    )
    assert "every 403 samples" in wrong.warnings[0]


def test_over_http(http):
    np.savez(buffer := io.BytesIO(), x=small().received[0].ravel(), fs=2e6)
    found = http.post("/v1/inspect", files={"received": buffer.getvalue()}).json()
    assert found["suggestion"]["layout"] == {
        "variable": "x",
        "pri_samples": 239,
        "axes": ["sample"],
    }
    assert (found["units"], found["preview"]["shape"]) == ({"sample_rate_hz": 2e6}, [1, 16, 239])
    assert np.shape(found["preview"]["power_db"]) == (16, 239)
    odd = http.post("/v1/inspect", files={"received": npy(np.array([np.nan, np.inf, 0]))})
    assert odd.json()["preview"]["shape"] == [1, 1, 3]
    assert_problem(http.post("/v1/inspect", files={"received": b"\1\2"}), 422, "no signature")
    assert_problem(http.post("/v1/inspect", json={}), 422, "received")
