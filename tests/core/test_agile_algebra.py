"""A waveform for each pulse and uneven times, against explicit matrices."""

import numpy as np
import pytest
from scipy import linalg

from estimator_core import Target, bcrb, estimate, mvdr_filter, scnr_db
from estimator_core.conditioning.hops import Hops
from estimator_core.conditioning.transform import Conditioning
from estimator_core.conditioning.whitening import WHITE
from estimator_core.signals.kinds import Pulsed
from tests import dense

N, M, K, L, R = 2, 3, 5, 12, 60
P, NOISE = R + L - 1, 0.01
RNG = np.random.default_rng(0)
SENT = dense.normal(RNG, N, K, L) * RNG.uniform(0.5, 2, (K, 1))
VARIANCE = np.broadcast_to(np.isin(np.arange(R) // 2, (4, 15, 21)) * 1.0, (N, M, R))
TRUTH = dense.normal(RNG, N, M, K, R) * VARIANCE[:, :, None]
MATRICES = [dense.dictionary(SENT[:, k], P, "full") for k in range(K)]
CLEAN = np.einsum("kpi,mki->mkp", MATRICES, TRUTH.transpose(1, 2, 0, 3).reshape(M, K, -1))
RECEIVED = CLEAN + NOISE**0.5 * dense.normal(RNG, M, K, P)
TIMES = np.array([0, 1.2, 1.9, 3.3, 4.0])


@pytest.mark.parametrize("solver", ["exact", "cg"])
@pytest.mark.parametrize("method", ["cofbl", "cofgbl", "cofjbl", "cofjgbl"])
def test_each_of_the_papers_priors_gives_the_gaussian_posterior(method, solver):
    result = estimate(RECEIVED, SENT, method, 2, solver)
    prior, noise = result.prior_variance, result.noise_variance
    each = [dense.posterior(RECEIVED[:, k : k + 1], SENT[:, k], prior, noise) for k in range(K)]
    means, variances, evidence = zip(*each, strict=True)
    assert dense.relative_error(result.ccir, np.concatenate(means, 2)) < 0.01
    assert result.bcrb == pytest.approx(np.sum(variances), rel=0.1 if solver == "cg" else 1e-3)
    assert dense.relative_error(result.ccir, TRUTH) < 0.05
    assert noise == pytest.approx(NOISE, rel=0.15)
    if solver == "exact":
        assert result.trace[-1].log_evidence == pytest.approx(sum(evidence), rel=1e-3)


def test_a_result_states_the_operator_that_was_used():
    result = estimate(RECEIVED, SENT, "cofjbl", pulse_times_s=7 + TIMES / 500)
    channels = TRUTH.transpose(1, 2, 0, 3).reshape(M * K, N, R)
    np.testing.assert_allclose(result.operator().forward(channels), CLEAN.reshape(-1, P), atol=1e-9)
    np.testing.assert_array_equal(result.pulse_waveforms, SENT)
    np.testing.assert_allclose(result.pulse_times_s, TIMES / 500)
    assert result.prf_hz == pytest.approx(500)


def test_pulses_that_are_all_alike_and_even_are_the_usual_dwell():
    plain = estimate(RECEIVED, SENT[:, 0])
    spelt = estimate(RECEIVED, SENT[:, :1].repeat(K, 1), pulse_times_s=np.arange(K) * 1e-3)
    np.testing.assert_array_equal(spelt.ccir, plain.ccir)
    assert (spelt.pulse_waveforms, spelt.pulse_times_s) == (None, None)


@pytest.mark.parametrize("tied", [False, True])
def test_the_bound(tied):
    root = dense.normal(np.random.default_rng(1), K, 2) if tied else np.eye(K)
    prior = np.kron(root @ root.conj().T, np.diag(VARIANCE[:, 0].ravel()))
    matrix = linalg.block_diag(*MATRICES)
    seen = matrix @ prior
    gain = np.linalg.solve(seen @ matrix.conj().T + NOISE * np.eye(K * P), seen)
    expected = M * np.trace(prior - seen.conj().T @ gain).real
    covariance = root @ root.conj().T if tied else None
    assert bcrb(SENT, VARIANCE, NOISE, pulse_covariance=covariance) == pytest.approx(expected)


def test_the_filter_is_the_optimum_one():
    result = estimate(RECEIVED, SENT, "cofjbl", pulse_times_s=TIMES, prf_hz=1, memory_frames=1)
    target = Target(9, -0.3, 20)
    moment = np.mean(abs(result.ccir) ** 2, 2) + result.posterior_variance
    transmit, receive = target.steering(N, M)
    weights, gain = np.empty((M, K, P), complex), 0.0
    for m, k in np.ndindex(M, K):
        covariance = (MATRICES[k] * moment[:, m].ravel()) @ MATRICES[k].conj().T
        echo = MATRICES[k][:, [9, R + 9]] @ transmit * receive[m] * np.exp(-0.6j * np.pi * TIMES[k])
        weights[m, k] = np.linalg.solve(covariance + result.noise_variance * np.eye(P), echo)
        gain += np.vdot(echo, weights[m, k]).real
    found = mvdr_filter(result, target)
    assert dense.relative_error(found.weights, weights / gain) < 1e-6
    assert found.scnr_db == pytest.approx(10 * np.log10(gain))
    assert scnr_db(result, target, found.weights) == pytest.approx(found.scnr_db, abs=0.01)


def test_each_pulses_own_filter_whitens_it_and_is_folded_into_its_waveforms():
    levels = np.ones((K, 32))
    levels[1, 4:9], levels[3, 20:24] = 300, 30
    conditioning = Conditioning(WHITE, hops=Hops(levels))
    response = abs(np.fft.fft(conditioning.hops.taps, 32)) ** 2 * levels
    assert np.all(abs(np.log(np.median(response, 1))) < 0.2)
    assert np.all(response[levels > 1] < 3)
    model = conditioning.model(Pulsed().dwell_operator(SENT, P))
    channels, white = TRUTH.transpose(1, 2, 0, 3).reshape(M * K, N, R), conditioning.apply(CLEAN)
    np.testing.assert_allclose(model.forward(channels).reshape(white.shape), white, atol=1e-9)
    other = dense.normal(np.random.default_rng(2), *white.shape)
    assert np.vdot(other, white) == pytest.approx(np.vdot(conditioning.adjoint(other), CLEAN))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"waveforms": SENT[:, :4]}, r"waveforms: expected shape \(N, K, L\).* K = 5 .*\(2, 4, 12"),
        ({"waveforms": SENT[None]}, r"waveforms: expected shape \(N, K, L\), \(N, L\)"),
        ({"waveforms": SENT * (np.arange(K) != 2)[:, None]}, "waveforms: .* every pulse; 2 has"),
        ({"waveforms": SENT * [[[1]], [[0]]]}, r"waveforms\[1\]: expected some energy"),
        ({"pulse_times_s": [0, 1, 2]}, "pulse_times_s: expected one time for each of the 5"),
        ({"pulse_times_s": [0, 1, 3, 3, 4]}, "pulse_times_s: .* rise; pulse 3 is no later"),
        ({"pulse_times_s": [0, 1, 2, 3, np.nan]}, "pulse_times_s: expected finite"),
        ({"pulse_times_s": TIMES, "prf_hz": 1000}, "pulse_times_s: these pulses come 1 times"),
        ({"pulse_model": "correlated"}, 'pulse_model: "correlated" needs the same waveforms'),
        ({"time_multiplexed": 3}, "time_multiplexed: expected pulses that are alike"),
        ({"triangular": True}, 'triangular: it has no meaning under signal="pulsed"'),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(ValueError, match=f"^{message}"):
        estimate(RECEIVED, **{"waveforms": SENT} | keys)
