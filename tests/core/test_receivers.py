"""What real receivers do to a record: steep filters, limiters, gates, and long reverberation."""

import numpy as np
import pytest
from scipy import signal

from estimator_core import estimate, lfm
from estimator_core.numerics.arrays import complex_normal, decibels
from estimator_core.simulation import echoes
from tests import faults, misuses
from tests.dense import excess_db
from tests.scenes import small, tried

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


def strongest(result):
    return result.delays[np.mean(abs(result.ccir) ** 2, (0, 1, 2)).argmax()]


@pytest.mark.parametrize("seed", range(3))
def test_behind_a_limiter_no_half_seen_bin_outgrows_the_direct_path(seed):
    result = estimate(*misuses.limited(seed), window="truncated")
    assert strongest(result) == 9
    assert "saturated" in " ".join(result.warnings)


def test_a_strong_tone_is_no_limiter():
    scene = faults.scene(snr_db=0)
    result = estimate(faults.tone(scene, np.random.default_rng(0)), scene.waveforms)
    assert result.pulse_model == "independent"


def test_the_gaps_in_a_tone_are_no_echo():
    rng, starts, train = np.random.default_rng(0), 20 * np.array([0, 1, 4, 6]), np.zeros(121)
    train[starts] = 1
    records = 8 * np.exp(2j * np.pi * (0.17 * np.arange(300) + rng.random((12, 1))))
    records += complex_normal(rng, 12, 300)
    records[:, 71 + starts] += 3 * complex_normal(rng, 12, 1)
    records[:, np.add.outer(starts, [2, 3, 4])] *= 0.01
    assert estimate(records, train + 0j).active_bins.tolist() == [71]
    assert strongest(estimate(records, train + 0j, ignore="blanking")) != 71


@pytest.mark.parametrize("with_tone", [False, True])
def test_another_transmitters_pings_are_left_out(with_tone):
    rng, time = np.random.default_rng(0), np.arange(900)
    records = complex_normal(rng, 6, 900) + with_tone * 5 * np.exp(-0.9j * time)
    records[:, 60:124] += 3 * faults.CHIRP * complex_normal(rng, 6, 1)
    for pulse, start in ((1, 300), (4, 520)):
        records[pulse, start : start + 240] += 60 * np.exp(1.1j * time[:240])
    result = estimate(records, faults.CHIRP)
    assert result.active_bins.tolist() == [60]
    assert set(result.spoiled_spans[:, 1]) == {1, 4}


def reverberant(bins, length, receivers=1):
    rng, sweep = np.random.default_rng(0), lfm(0.8, length, 1, -0.4)
    channel = complex_normal(rng, 1, receivers, 1, bins) * np.exp(-4 * np.arange(bins) / bins)
    channel[..., :50], channel[..., 50] = 0, 12
    records = echoes(channel, sweep[None])
    return channel, records + 2 * complex_normal(rng, *records.shape), sweep


def test_a_long_chirp_in_a_room_is_fitted_without_a_factorisation():
    channel, records, sweep = reverberant(2500, 3000)
    result = estimate(records, sweep)
    assert (tried(result), result.converged) == (["a map of reverberation"], True)
    assert strongest(result) == 50
    matched = result.operator().adjoint(records[0]) / 3000
    assert np.linalg.norm(result.ccir - channel) < 0.8 * np.linalg.norm(matched - channel)
    assert result.noise_variance == pytest.approx(4, rel=0.25)


def test_one_dense_ping_has_its_tone_and_shared_noise_taken_out_in_one_fit():
    _, records, sweep = reverberant(2600, 400, receivers=2)
    records += 15 * complex_normal(np.random.default_rng(1), records.shape[2])
    result = estimate(records + 20 * np.exp(2.9j * np.arange(records.shape[2])), sweep)
    assert "sparse clutter" not in tried(result)
    assert result.tone_frequencies == pytest.approx([2.9 / (2 * np.pi)], abs=1e-4)
    assert result.jammer_covariance is not None


def test_a_few_reflectors_under_a_long_chirp_keep_the_sparse_prior():
    size = {"transmitters": 1, "receivers": 1, "pulses": 1, "range_bins": 2500}
    scene = small(**size, waveform_length=600, occupancy=0.01, patch_length=1)
    result = estimate(scene.received, scene.waveforms)
    assert [fit.kept for fit in result.models_tried[:2]] == [False, True]
    assert len(result.active_bins) < 40


def test_a_ghost_that_a_matched_filter_does_not_show_gives_way_to_a_smoother_fit():
    given = misuses.limited(0, lfm(0.5, 64, 1, -0.25))
    unknown = {"window": "truncated", "ignore": "clipping"}  # as a fault that nobody has met
    sharp, cautious = (estimate(*given, pulse_model=m, **unknown) for m in ("correlated", "auto"))
    assert "may be a ghost" in " ".join(sharp.warnings)
    assert "this is a smoother one" in " ".join(cautious.warnings)
    assert strongest(cautious) == 9 != strongest(sharp)


def test_signed_samples_that_were_read_as_unsigned_get_their_signs_back():
    unsigned, waveforms, _ = misuses.DESERVED["read as unsigned"](0)
    signed = unsigned.view(float).astype(np.uint16).view(np.int16).astype(float).view(complex)
    np.testing.assert_allclose(estimate(unsigned, waveforms).ccir, estimate(signed, waveforms).ccir)


def test_strong_colour_is_learned_though_the_fit_took_much_of_it_for_clutter():
    scene = small(transmitters=3, pulses=32, range_bins=400, waveform_length=100)
    result = estimate(faults.coloured_noise(scene, None), scene.waveforms)
    assert "strongly coloured noise" in tried(result)
    assert "ripple" not in tried(result)
    assert excess_db(scene, result.ccir) < 1


@pytest.mark.parametrize("seed", range(2))
def test_conjugate_gradients_that_are_cut_short_stay_finite_and_say_so(seed):
    size = {"receivers": 4, "pulses": 1, "range_bins": 200, "occupancy": 0.3, "snr_db": 60}
    scene = small(waveforms=lfm(0.4, 64, 1, -0.2), window="truncated", seed=seed, **size)
    scene.received[:3, :, 60:76] = 0
    few = {"solver": "cg", "max_cg_steps": 3, "max_iterations": 60}
    result = estimate(scene.received, scene.waveforms, "cofjbl", window="truncated", **few)
    assert scene.nmse_db(result.ccir) < 0
    assert "Not converged" in " ".join(result.warnings)
