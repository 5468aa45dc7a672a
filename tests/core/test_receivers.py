"""What real receivers do to a record: steep filters, hard clipping, and a short window."""

import numpy as np
import pytest
from scipy import signal

from estimator_core import estimate, lfm
from estimator_core.numerics.arrays import complex_normal, decibels
from estimator_core.simulation import echoes
from tests.scenes import small

PULSE = np.hanning(13)[1:-1] ** 2 + 0j


def low_passed(channel, rng):
    """In noise of unit density."""
    records = echoes(channel[None, None], PULSE[None], "truncated")
    records = records + complex_normal(rng, *records.shape)
    return signal.sosfiltfilt(signal.butter(6, 0.5, output="sos"), records)


def test_noise_behind_a_steep_filter_is_read_from_the_quietest_cells():
    rng = np.random.default_rng(0)
    slow = abs(np.fft.fftfreq(24))[:, None] < 0.3 * np.hanning(130)
    result = estimate(
        low_passed(np.fft.ifft(100 * complex_normal(rng, 24, 130) * slow, axis=0), rng),
        PULSE,
        window="truncated",
    )
    assert abs(decibels(result.noise_variance)) < 4
    assert result.stopband_guarded


def test_the_hardest_clipping_is_named():
    scene = small(snr_db=30)
    parts = scene.received.view(float)
    rail = np.quantile(abs(parts), 0.4)
    result = estimate(parts.clip(-rail, rail).view(complex), scene.waveforms, max_iterations=30)
    assert "Samples are clipped" in " ".join(result.warnings)


def test_the_matched_filter_stays_in_bounds_where_an_echo_has_all_but_left_the_record():
    scene = small(waveforms=lfm(0.8, 64, 1) * np.hanning(66)[1:-1], window="truncated")
    matched = estimate(scene.received, scene.waveforms, window="truncated").matched_filter_power
    assert matched.max() == pytest.approx(scene.prior_variance.max(), rel=3)
