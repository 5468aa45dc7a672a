import numpy as np
import pytest
from scipy import signal

from estimator_core import estimate, lfm, simulate
from estimator_core.simulation import echoes
from tests import dense, misuses
from tests.scenes import small

SCENE = small(range_bins=400, waveform_length=64, occupancy=0.15)


def warnings(received, waveforms=SCENE.waveforms, **options):
    return " ".join(estimate(received, waveforms, **{"method": "cofjbl"} | options).warnings)


@pytest.mark.parametrize("snr_db", [0, 20, 40])
@pytest.mark.parametrize("seed", range(3))
def test_clean_reference_scenes_are_quiet(seed, snr_db):
    scene = simulate(seed=seed, snr_db=snr_db, doppler_spread=0.01 if seed == 2 else None)
    assert warnings(scene.received, scene.waveforms, method="auto") == ""


def test_echoes_cut_at_the_edges():
    scene = small(window="truncated", occupancy=0.4, range_bins=400, waveform_length=64)
    assert 'window="truncated"' in warnings(scene.received, scene.waveforms, ignore="all")
    assert warnings(scene.received, scene.waveforms, window="truncated") == ""


def test_echoes_at_the_first_and_last_delay_are_not_cut():
    profile = np.zeros(200)
    profile[[0, 199]] = 1
    scene = small(prior_variance=profile)
    assert warnings(scene.received, scene.waveforms) == ""


@pytest.mark.parametrize("wrong", [SCENE.waveforms.conj(), SCENE.waveforms[:, ::-1].conj()])
def test_opposite_sweep(wrong):
    assert "opposite sweep" in warnings(SCENE.received, wrong)


def test_coloured_noise():
    white = dense.normal(np.random.default_rng(0), *SCENE.received.shape)
    received = echoes(SCENE.ccir, SCENE.waveforms) + 0.1 * signal.lfilter([1], [1, -0.9], white)
    assert "coloured" in warnings(received, ignore="colour")


def test_clipping_but_not_quantisation():
    parts = SCENE.received.view(float)
    assert "clipped" in warnings(parts.clip(-3 * parts.std(), 3 * parts.std()).view(complex))
    assert "clipped" not in warnings((parts * 3 / parts.std()).round().view(complex))


def test_a_burst_of_interference():
    received = SCENE.received.copy()
    received[..., 200:215] += 5 * dense.normal(np.random.default_rng(0), 2, 16, 15)
    assert "concentrated near sample 2" in warnings(received, ignore="all")


@pytest.mark.parametrize("phrase", misuses.DESERVED)
def test_what_the_model_cannot_serve_is_named(phrase):
    received, waveforms, options = misuses.DESERVED[phrase](0)
    assert phrase in " ".join(estimate(received, waveforms, **options).warnings)


@pytest.mark.parametrize("seed", range(14))
def test_those_warnings_spare_innocent_records(seed):
    said = " ".join(estimate(*misuses.innocent(seed)[:2]).warnings)
    assert [phrase for phrase in misuses.DESERVED if phrase in said] == []


def test_waveforms_too_alike():
    scene = small(waveforms=[lfm(0.5, 40, 1), lfm(0.505, 40, 1)])
    assert "Waveforms 0 and 1 are too alike" in warnings(scene.received, scene.waveforms)


def test_a_noise_level_far_from_the_records():
    assert "from the noise level given" in warnings(
        SCENE.received, noise_variance=10 * SCENE.noise_variance
    )


def test_too_few_looks_for_an_honest_bound():
    scene = small(pulses=1)
    assert "only 1 independent sample" in warnings(scene.received, scene.waveforms, method="cofbl")


def test_clutter_that_cannot_be_told_from_noise():
    scene = small(transmitters=1, prior_variance=np.ones(300), window="truncated")
    assert "noise_variance" in warnings(scene.received, scene.waveforms, window="truncated")
