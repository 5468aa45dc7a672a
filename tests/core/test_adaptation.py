from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

from estimator_core import Target, design_waveform, estimate, lfm, mvdr_filter, scnr_db
from estimator_core.numerics.polling import never_interrupt
from estimator_core.radar.dwell import response_to
from tests import dense
from tests.scenes import WINDOWS, small

TARGET = Target(delay=12, doppler=0.2, angle_deg=20, power=0.3)


def tiny(window="full", doppler_spread=0.05):
    size = {"pulses": 4, "range_bins": 40, "waveform_length": 8, "occupancy": 0.4}
    return small(**size, window=window, shared=False, doppler_spread=doppler_spread)


def dense_model(scene, colour):
    receivers, pulses, samples = scene.received.shape
    matrix = dense.dictionary(scene.waveforms, samples, scene.window)
    across = np.eye(pulses) if scene.pulse_covariance is None else scene.pulse_covariance
    blocks = [
        np.kron(across, (matrix * scene.prior_variance[:, m].ravel()) @ matrix.conj().T)
        + scene.noise_variance * np.kron(np.eye(pulses), colour)
        for m in range(receivers)
    ]
    phase = np.exp(-1j * np.pi * np.sin(np.radians(20)))
    where = list(dense.delays_of(scene.window, samples, 8)).index(12)
    echo = matrix[:, where] + phase**2 * matrix[:, 40 + where]
    return linalg.block_diag(*blocks), np.kron(
        [1, phase], np.kron(np.exp(0.4j * np.pi * np.arange(4)), echo)
    )


@pytest.mark.parametrize("doppler_spread", [None, 0.05])
@pytest.mark.parametrize("window", WINDOWS)
def test_mvdr_matches_the_dense_formula(window, doppler_spread):
    scene = tiny(window, doppler_spread)
    covariance, steering = dense_model(scene, np.eye(scene.received.shape[2]))
    solved = np.linalg.solve(covariance, steering)
    gain = np.vdot(steering, solved).real
    found = mvdr_filter(scene.environment(), TARGET)
    assert dense.relative_error(found.weights.ravel(), solved / gain) < 1e-6
    assert found.scnr_db == pytest.approx(10 * np.log10(0.3 * gain))


def test_any_filter_is_judged_by_the_dense_formula_in_coloured_noise():
    scene = tiny()
    truth = replace(scene.environment(), whitening_filter=np.array([1, -0.6j]) / 0.8)
    covariance, steering = dense_model(scene, linalg.toeplitz(0.6j ** np.arange(47)))
    weights = dense.normal(np.random.default_rng(0), *scene.received.shape)
    flat = weights.ravel()
    expected = 0.3 * abs(np.vdot(flat, steering)) ** 2 / np.vdot(flat, covariance @ flat).real
    assert scnr_db(truth, TARGET, weights) == pytest.approx(10 * np.log10(expected))
    best = mvdr_filter(truth, TARGET)
    assert scnr_db(truth, TARGET, best.weights) == pytest.approx(best.scnr_db)


def test_the_waveform_gradient_matches_finite_differences():
    truth = replace(
        tiny("truncated").environment(),
        whitening_filter=np.array([1, -0.6j]) / 0.8,
        receiver_filter=np.array([1, 0.4j]),
        samples=32,
    )

    def value(waveforms):
        dwell, found = response_to(truth, TARGET, waveforms, never_interrupt)
        return found.gain, dwell.unshaped(found.gradient())

    step = 1e-6 * dense.normal(np.random.default_rng(0), 2, 8)
    difference = value(truth.waveforms + step)[0] - value(truth.waveforms - step)[0]
    assert difference == pytest.approx(4 * np.vdot(value(truth.waveforms)[1], step).real, rel=1e-4)


@pytest.mark.parametrize("constant_modulus", [False, True])
def test_a_designed_waveform_beats_the_lfm_in_the_true_clutter(constant_modulus):
    scene = small(waveforms=lfm(0.3, 40, 1), occupancy=0.3, snr_db=30)
    truth, result = scene.environment(), estimate(scene.received, scene.waveforms)
    target = Target(int(np.flatnonzero(scene.prior_variance[0, 0] == 0)[60]), 0.2)
    design = design_waveform(result, target, constant_modulus=constant_modulus, estimation_weight=0)
    assert np.sum(abs(design.waveforms) ** 2) == pytest.approx(40)
    assert np.allclose(abs(design.waveforms), 1) == constant_modulus
    weights = mvdr_filter(result, target, design.waveforms).weights
    achieved = scnr_db(truth, target, weights, design.waveforms)
    assert achieved > mvdr_filter(truth, target).scnr_db + 0.5
    assert achieved > mvdr_filter(truth, target, design.waveforms).scnr_db - 0.2
    assert achieved == pytest.approx(design.scnr_db, abs=0.5)


def test_a_target_outside_the_record_is_refused():
    with pytest.raises(ValueError, match=r"target\.delay"):
        mvdr_filter(tiny().environment(), Target(delay=40))
