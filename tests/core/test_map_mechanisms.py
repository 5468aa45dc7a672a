"""Each of the map's mechanisms, on a scene that goes wrong without it."""

from dataclasses import replace

import numpy as np
import pytest

from estimator_core import Target, estimate, lfm, mvdr_filter
from estimator_core.clutter.map.towers import Towers
from estimator_core.detection.points import Points
from estimator_core.numerics.arrays import complex_normal, decibels, power
from estimator_core.result import PointEcho
from tests.core.test_map import ARRAY, MAST, MIMO, RATE, dwell_of, point, result_of, scored
from tests.scenes import airborne, tried

EMPTY = replace(ARRAY, movers=0)


def test_a_target_that_stays_in_its_cell_is_not_learned_as_clutter():
    result, target = None, Target(200, -0.3)
    for frame in range(8):
        received = dwell_of(EMPTY, frame).received + point(EMPTY, 200, 0, -0.3, 30)
        result = estimate(received, EMPTY.waveforms, false_alarm_rate=RATE, warm_start=result)
        assert round(result.detections[0].delay) == 200
    unseen = mvdr_filter(result_of(EMPTY), target).scnr_db
    assert mvdr_filter(result, target).scnr_db > unseen - 1


def test_the_frames_before_steady_the_map():
    before, after = (result_of(EMPTY, frame).map_variance for frame in (4, 5))
    assert (
        np.std(np.log(after / before)[after > np.median(after)]) < 0.25
    )  # fading alone gives 0.45


def test_two_strong_vehicles_do_not_hide_a_weak_one_between_them():
    convoy = sum(point(EMPTY, at, 0, -0.3, db) for at, db in ((170, 33), (200, 24), (232, 33)))
    found = estimate(dwell_of(EMPTY).received + convoy, EMPTY.waveforms, false_alarm_rate=RATE)
    assert sorted(round(row.delay) for row in found.detections) == [170, 200, 232]


@pytest.mark.parametrize("shape", [(2, 3, 16), (3, 2, 32)])
def test_a_mimo_dwell_is_solved_to_its_end(shape):
    size = dict(zip(("transmitters", "receivers", "pulses"), shape, strict=True))
    dwell = dwell_of(replace(MIMO, cnr_db=30, movers=0, **size))
    usual, closer = (
        dwell.nmse_db(estimate(dwell.received, dwell.waveforms, **options).ccir)
        for options in ({}, {"cg_tolerance": 1e-5, "max_cg_steps": 400})
    )
    assert usual < closer + 1


@pytest.mark.parametrize("seed", [2, 3])
def test_the_ground_behind_a_jammer_is_not_made_up(seed):
    dwell = dwell_of(replace(ARRAY, receivers=8, jammer_db=40, movers=4, seed=seed))
    assert dwell.nmse_db(estimate(dwell.received, dwell.waveforms).ccir) < -12


def test_the_variances_add_up_to_the_clutters_power():
    result = result_of(EMPTY)
    true = power(dwell_of(EMPTY).ccir).mean((0, 1, 2)).sum()
    assert decibels(result.map_variance.sum() / true) == pytest.approx(0, abs=1)


def reflectors(mover):
    chirp, rng = lfm(0.8, 100, 1), np.random.default_rng(0)
    received = complex_normal(rng, 4, 32, 499)
    for delay, amplitude in ((40, 150), (160, 10j), (175, -0.7)):
        received[..., delay : delay + 100] += amplitude * chirp
    across, along = 1j ** np.arange(4)[:, None, None], np.exp(1.3j * np.arange(32))[:, None]
    received[..., 300:400] += mover * across * along * chirp
    return received, chirp


def test_a_few_reflectors_beside_a_mover_are_left_to_the_sparse_prior():
    result = estimate(*reflectors(mover=5))
    assert (tried(result)[0], result.clutter_model) == ("a clutter map", "sparse")
    assert result.active_bins.tolist() == [40, 160, 175, 300]


def test_one_mover_is_no_ridge():
    received, chirp = reflectors(mover=300)
    received[..., :280] = complex_normal(np.random.default_rng(1), 4, 32, 280)
    result = estimate(received, chirp, false_alarm_rate=RATE, pulse_model="angle_doppler")
    assert result.ridge is None
    assert round(result.detections[0].delay) == 300


def test_what_sways_beside_zero_doppler_is_seldom_listed():
    masts = [replace(MAST, rain_db=0, seed=seed) for seed in (0, 1, 4)]
    assert sum(scored(each, result_of(each, f), f)[1] for each in masts for f in (0, 1)) <= 14


@pytest.mark.parametrize("seed", [3, 5])
def test_the_edge_of_a_hillside_is_no_tower_and_hides_no_target(seed):
    hills = {"receivers": 6, "range_bins": 240, "occupancy": 0.4, "snr_db": 30}
    lit = airborne(seed, **hills).prior_variance[0, 0, :-3] > 0
    edges = np.flatnonzero(lit[2:] & lit[1:-1] & ~lit[:-2]) + 2
    scene = airborne(seed, **hills, targets=[Target(int(edge), 0.3, -10, 0.1) for edge in edges])
    found = estimate(scene.received, scene.waveforms, false_alarm_rate=RATE).detections
    assert set(edges) <= {round(row.delay) for row in found}


def test_added_components_do_not_take_over_a_target_that_was_found():
    shape = {"receivers": 8, "pulses": 16, "range_bins": 200, "movers": 8, "mover_snr_db": 26}
    radar = {"carrier_hz": 9.6e9, "prf_hz": 15e3, "crab_deg": 28, "cnr_db": 44, "wind_m_s": 0.1}
    scenario = replace(ARRAY, **shape, **radar, seed=1)
    assert scored(scenario, result_of(scenario))[0] <= 1


def test_what_a_tower_leaves_reaches_two_bins_and_no_further():
    snr = np.ones((50, 60))
    snr[4, 30] = 1e7
    beside = Points.at([PointEcho(delay, 0, -0.02, 1) for delay in (31, 32, 33)], 0)
    near, second, clear = Towers(snr).leftovers(beside, np.full(3, 3.0))
    assert near > second > 100 > clear
