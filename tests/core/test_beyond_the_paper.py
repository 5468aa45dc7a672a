"""Choice of prior, correlated pulses and coloured noise."""

import numpy as np
import pytest
from scipy import linalg, signal

from estimator_core import bcrb, estimate, simulate
from estimator_core.simulation import echoes
from tests import dense
from tests.scenes import small, tried


@pytest.mark.parametrize(
    ("patch_length", "shared", "method"),
    [(1, True, "cofjbl"), (8, True, "cofjgbl"), (8, False, "cofgbl"), (1, False, "cofbl")],
)
def test_auto_finds_the_right_prior(patch_length, shared, method):
    scene = small(patch_length=patch_length, shared=shared, range_bins=600, pulses=8, snr_db=15)
    result = estimate(scene.received, scene.waveforms)
    told = estimate(scene.received, scene.waveforms, method, patch_length)
    assert (result.method, result.group_length) == (method, patch_length)
    assert result.pulse_model == "independent"
    assert scene.nmse_db(result.ccir) < scene.nmse_db(told.ccir) + 0.2
    fitted = [score for score in result.model_scores if score.penalised_evidence is not None]
    best = max(fitted, key=lambda score: score.penalised_evidence)
    assert (best.method, best.group_length) == (method, patch_length)


def test_a_named_group_method_finds_its_group_length():
    scene = small(patch_length=5, range_bins=400)
    assert estimate(scene.received, scene.waveforms, "cofjgbl").group_length == 5


@pytest.mark.parametrize("solver", ["exact", "cg"])
def test_correlated_pulses_match_the_dense_formula_and_its_oracle(solver):
    scene = small(
        pulses=12, range_bins=80, waveform_length=16, occupancy=0.2, doppler_spread=0.01, snr_db=10
    )
    result = estimate(scene.received, scene.waveforms, solver=solver, cg_tolerance=1e-4)
    given = (scene.received, scene.waveforms)
    mean, total = dense.correlated_posterior(
        *given, result.prior_variance, result.noise_variance, result.pulse_covariance
    )
    oracle, _ = dense.correlated_posterior(
        *given, scene.prior_variance, scene.noise_variance, scene.pulse_covariance
    )
    assert result.pulse_model == "correlated"
    assert dense.relative_error(result.ccir, mean) < 1e-4
    assert result.bcrb == pytest.approx(total, rel=1e-6 if solver == "exact" else 0.1)
    assert scene.nmse_db(result.ccir) < scene.nmse_db(oracle) + 0.7
    assert result.doppler_frequencies[result.doppler_spectrum.argmax()] == pytest.approx(1 / 12)


def test_named_methods_keep_pulses_independent():
    scene = small(doppler_spread=0.01)
    result = estimate(scene.received, scene.waveforms, "cofjbl")
    assert (result.pulse_model, result.doppler_spectrum) == ("independent", None)


@pytest.mark.parametrize("snr_db", [0, 20])
@pytest.mark.parametrize("sweep", [0.0, 0.1, 1.0, None])
def test_the_correlated_model_never_loses(sweep, snr_db):
    """Doppler that changes by `sweep` cycles per pulse over range, or independent pulses."""
    scene = small(pulses=32, range_bins=400, doppler_spread=None if sweep is None else 0.01)
    rng = np.random.default_rng(0)
    ccir = scene.ccir * np.exp(
        2j * np.pi * (sweep or 0) * np.outer(range(32), np.arange(400) / 400)
    )
    clean = echoes(ccir, scene.waveforms)
    received = clean + clean.std() * 10 ** (-snr_db / 20) * dense.normal(rng, *clean.shape)
    independent, correlated = (
        dense.relative_error(
            estimate(received, scene.waveforms, "cofjgbl", 4, pulse_model=model).ccir, ccir
        )
        for model in ("independent", "correlated")
    )
    assert 20 * np.log10(correlated / independent) < 0.05


POLE = 0.9 * np.exp(0.7j)


def coloured(rng, *shape):
    white = dense.normal(rng, *shape[:-1], shape[-1] + 200) * np.sqrt(1 - abs(POLE) ** 2)
    return signal.lfilter([1], [1, -POLE], white)[..., 200:]


@pytest.mark.parametrize("solver", ["exact", "cg"])
@pytest.mark.parametrize("source", ["noise_samples", "noise_span", "noise_autocorrelation"])
def test_coloured_noise_reaches_its_oracle(source, solver):
    rng = np.random.default_rng(0)
    profile = np.pad(small().prior_variance[0, 0], (8, 100))
    scene = small(prior_variance=profile)
    received = echoes(scene.ccir, scene.waveforms) + 0.5 * coloured(rng, 2, 16, 347)
    value = {
        "noise_samples": 0.5 * coloured(rng, 8, 500),
        "noise_span": (250, 347),
        "noise_autocorrelation": 0.25 * POLE ** np.arange(4),
    }[source]
    result = estimate(received, scene.waveforms, "cofjgbl", 4, solver, **{source: value})
    colour = linalg.toeplitz(POLE ** np.arange(347))
    oracle, variance, _ = dense.posterior(
        received, scene.waveforms, scene.prior_variance, 0.25, colour=colour
    )
    assert scene.nmse_db(result.ccir) < scene.nmse_db(oracle) + 0.15
    assert result.noise_variance == pytest.approx(0.25, rel=0.2)
    assert result.bcrb == pytest.approx(16 * variance.sum(), rel=0.15)
    assert result.warnings == ()
    given = bcrb(scene.waveforms, scene.prior_variance, 0.25, 16, noise_autocorrelation=[1, POLE])
    assert given == pytest.approx(16 * variance.sum(), rel=1e-3)


@pytest.mark.parametrize("solver", ["exact", "cg"])
def test_each_receiver_gets_its_own_noise(solver):
    scene, levels = small(), np.array([0.01, 1.0])
    noise = np.sqrt(levels)[:, None, None] * dense.normal(np.random.default_rng(0), 2, 16, 239)
    received = echoes(scene.ccir, scene.waveforms) + noise
    options = {"method": "cofjbl", "solver": solver, "cg_tolerance": 1e-4}
    for source in (
        {"noise_per_receiver": True},
        {"noise_variance": levels},
        {"noise_per_receiver": True, "noise_samples": noise},
    ):
        result = estimate(received, scene.waveforms, **options, **source)
        np.testing.assert_allclose(result.receiver_noise_variance, levels, rtol=0.1)
        mean = dense.posterior(
            received, scene.waveforms, result.prior_variance, result.receiver_noise_variance
        )[0]
        assert dense.relative_error(result.ccir, mean) < 1e-4
    learned = estimate(received, scene.waveforms, **options)
    np.testing.assert_allclose(learned.receiver_noise_variance, levels, rtol=0.1)
    plain = estimate(received, scene.waveforms, **options, ignore="all")
    assert any("noise_per_receiver" in warning for warning in plain.warnings)


def test_a_receiver_filter_is_folded_into_the_waveform():
    taps, sent = np.array([0.5, 1, 0.3j]), simulate(transmitters=2, waveform_length=40).waveforms
    scene = small(waveforms=[np.convolve(x, taps) for x in sent])
    result = estimate(scene.received, sent, "cofjgbl", 4, receiver_filter=taps)
    assert dense.excess_db(scene, result.ccir) < 0.1


def test_independent_pulses_cost_no_trial_of_a_correlation():
    scene = simulate()
    assert tried(estimate(scene.received, scene.waveforms)) == ["sparse clutter"]
