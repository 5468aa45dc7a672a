"""Other people's recordings, which the repository does not hold."""

import numpy as np
import pytest

from estimator_core import estimate, lfm
from estimator_core.simulation import echoes
from tests import dense
from tests.scenes import MEASURED, mountaintop, mountaintop_target_delay, needs_measured_data

pytestmark = needs_measured_data
CHIRP = lfm(5e5, 1e-4, 1e6, -2.5e5)


def test_noise_samples_remove_mountaintops_false_floor():
    received = mountaintop()
    white = estimate(received, CHIRP, "cofjbl", window="truncated", ignore="all")
    learned = estimate(received, CHIRP, "cofjbl")
    told = estimate(
        received, CHIRP, "cofjbl", window="truncated", noise_samples=received[..., 345:]
    )
    quiet = (white.delays >= 345) & (white.delays < 395)
    assert any("coloured" in warning for warning in white.warnings)
    assert 10 * np.log10(learned.noise_variance) == pytest.approx(49.3, abs=1)
    assert 10 * np.log10(told.noise_variance) == pytest.approx(49.3, abs=1)
    assert np.mean(abs(told.ccir[..., quiet]) ** 2) < 0.01 * np.mean(
        abs(white.ccir[..., quiet]) ** 2
    )
    assert mountaintop_target_delay(told.ccir, told.delays) == 146


def test_mountaintop_with_the_wrong_sweep_warns():
    result = estimate(mountaintop(), CHIRP.conj(), "cofjbl", window="truncated")
    assert any("opposite sweep" in warning for warning in result.warnings)


def test_correlated_pulses_gain_on_a_measured_channel():
    ccir = np.load(MEASURED / "uwb_cir.npy")[None, None, :64].astype(complex)
    waveforms = lfm(0.5, 64, 1)[None]
    clean = echoes(ccir, waveforms)
    received = clean + 0.3 * clean.std() * dense.normal(np.random.default_rng(0), *clean.shape)
    independent, correlated = (
        dense.relative_error(estimate(received, waveforms, "cofbl", pulse_model=model).ccir, ccir)
        for model in ("independent", "correlated")
    )
    assert correlated < independent


def test_a_warm_search_is_not_spent_on_tones_that_are_then_dropped():
    stored = np.load(MEASURED / "usrp_wall40m.npz")
    cold = estimate(stored["received"], stored["waveforms"])
    warm = estimate(stored["received"], stored["waveforms"], warm_start=cold)
    assert warm.noise_variance < 10 * cold.noise_variance
