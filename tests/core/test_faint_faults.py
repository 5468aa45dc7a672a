"""Faults that only the residual of a fit shows, and faults that hide the clutter's model."""

from dataclasses import replace

import numpy as np
import pytest

from estimator_core import estimate
from estimator_core.numerics.arrays import complex_normal
from tests import faults
from tests.scenes import airborne

SCENE = faults.scene()


def rng():
    return np.random.default_rng(5)


def with_noisy_stretch(scene):
    received = scene.received.copy()
    received[..., 120:122] += 10 * scene.noise_variance**0.5 * complex_normal(rng(), 3, 12, 2)
    return received


@pytest.mark.parametrize("amplitude", [0.5, 2])
def test_a_tone_near_the_noise_is_a_tone_and_not_coloured_noise(amplitude):
    tone = (faults.tone(SCENE, rng()) - SCENE.received) * amplitude / 25
    result = estimate(SCENE.received + tone, SCENE.waveforms)
    assert result.tone_frequencies == pytest.approx([0.213], abs=1e-3)
    assert result.noise_variance == pytest.approx(SCENE.noise_variance, rel=0.05)


def test_bursts_a_few_times_the_noise_are_excised():
    spans = estimate(faults.bursts(SCENE, rng(), 3), SCENE.waveforms).spoiled_spans
    assert set(spans[:, 1]) == {1, 5, 9}


def test_a_stretch_that_is_noisy_in_every_pulse_is_weighted_down_while_it_lasts():
    result = estimate(with_noisy_stretch(SCENE), SCENE.waveforms)
    assert result.noise_profile[120:122].min() > 10 * np.median(result.noise_profile)
    frame = SCENE.next_frame(1)
    assert estimate(frame.received, frame.waveforms, warm_start=result).noise_profile is None


def test_a_ridge_that_a_jammer_hid_is_fitted_once_the_jammer_is_nulled():
    scene = airborne()
    jammed = replace(scene, received=faults.jammer(scene, rng()))
    assert estimate(jammed.received, scene.waveforms).pulse_model == "angle_doppler"
