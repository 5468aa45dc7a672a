"""The clutter map's operators and solver, against matrices that are built entry by entry."""

import numpy as np
import pytest

from estimator_core.clutter.map import preconditioner, probe
from estimator_core.clutter.map.components import components
from estimator_core.clutter.map.operator import MapOperator, operator_for
from estimator_core.clutter.map.posterior import Effort, MapPosterior
from estimator_core.clutter.map.ridge import Ridge
from estimator_core.detection.aperture import Aperture, aperture_for
from estimator_core.detection.points import PointModel, Points
from estimator_core.numerics.arrays import complex_normal
from estimator_core.result import PointEcho
from estimator_core.signals.array import Antennas
from estimator_core.signals.convolution import ConvolutionModel
from estimator_core.signals.kinds import Pulsed
from estimator_core.signals.steering import positions
from estimator_core.signals.timing import Timing
from estimator_core.simulation import propagation

PULSES, DOPPLERS, SAMPLES, LENGTH = 6, 10, 24, 5
CRABBED = Ridge(0.3, 0.25, 0.0, 0.7, 0.2)
CASES = {
    "one antenna": (1, 1, None, "full", False),
    "fixed beams": (2, 2, None, "causal", False),
    "side-looking": (3, 2, Ridge(0.4, 0), "full", False),
    "crabbed": (1, 3, CRABBED, "truncated", False),
    "samples left out": (2, 3, CRABBED, "full", True),
    "pulses that differ": (2, 3, CRABBED, "causal", False, True),
    "uneven times": (1, 3, Ridge(0.4, 0), "full", False, False, True),
    "both, with samples left out": (2, 2, None, "truncated", True, True, True),
}


def built(transmitters, receivers, ridge, window, gaps, agile=False, uneven=False):
    """An operator, its (records, cells) matrix and its (channel, cells) matrix."""
    rng = np.random.default_rng(0)
    waveforms = complex_normal(rng, transmitters, PULSES if agile else 1, LENGTH)
    places = positions(transmitters, receivers, None, None)
    weights = rng.uniform(0.5, 1, SAMPLES) if gaps else np.ones(SAMPLES)
    times = np.delete(np.arange(PULSES), [2] * gaps)
    every = np.array([0, 1.3, 1.8, 3.2, 3.9, 5.1]) if uneven else np.arange(PULSES)
    waveforms = waveforms[:, times] if agile else waveforms
    model = Pulsed(window=window).dwell_operator(waveforms if agile else waveforms[:, 0], SAMPLES)
    model = model.weighted(weights if gaps else None)
    kept = rng.random((receivers, len(times), SAMPLES)) > 0.1 * gaps
    gains, mix = 1 + 0.1 * complex_normal(rng, receivers), complex_normal(rng, receivers, receivers)
    parts = components(ridge, places, PULSES, DOPPLERS, model.range_bins, 2)
    aperture = aperture_for(model, Timing(every, times), DOPPLERS, kept if gaps else None, complex)
    operator = operator_for(aperture, Antennas(places, gains, mix), parts)
    records, channels = [], []
    for cell, component, place in np.ndindex(operator.shape):
        vector = parts.vectors[cell, component, place // parts.block].reshape(places.shape) * gains
        tone = np.exp(2j * np.pi * np.fft.fftfreq(DOPPLERS)[cell] * every) / DOPPLERS**0.5
        channel = np.zeros((PULSES, places.size, model.range_bins), complex)
        channel[..., place] = np.outer(tone, vector)
        lags = np.arange(SAMPLES) - model.delays[place]
        echoes = waveforms[..., lags.clip(0, LENGTH - 1)] * ((lags >= 0) & (lags < LENGTH))
        record = np.einsum("am,nm,nkp,k->akp", mix, vector, echoes * weights, tone[times])
        records.append((record * kept).ravel())
        channels.append(channel.ravel())
    return operator, np.array(records).T, np.array(channels).T


@pytest.fixture(scope="module", params=list(CASES))
def case(request):
    return built(*CASES[request.param])


def close(found, expected, share=0.02):
    """The operator drops directions that hold under 1e-4 of a component's energy."""
    return np.linalg.norm(found.ravel() - expected) < share * np.linalg.norm(expected)


def test_the_operator_is_the_matrix(case):
    operator, matrix, to_channel = case
    cells = complex_normal(np.random.default_rng(1), *operator.shape)
    spectra = operator.forward(cells)
    assert close(operator.aperture.records(spectra), matrix @ cells.ravel())
    assert close(operator.channel(cells), to_channel @ cells.ravel())
    normal = matrix.conj().T @ (matrix @ cells.ravel())
    assert close(operator.adjoint(spectra), normal)
    assert close(operator.gram(cells), normal)
    assert np.vdot(cells, operator.gram(cells)) == pytest.approx(
        np.vdot(spectra, spectra), rel=1e-6
    )


def test_the_echoes_of_points_are_a_matrix_with_its_adjoint_and_its_gram(case):
    aperture, antennas = case[0].aperture, case[0].antennas
    points = Points.at([PointEcho(3, 0.2, 0.1, 1), PointEcho(5, -0.4, 0.15, 1)], 0)
    echoes = PointModel(aperture, antennas).echoes(points)
    columns = np.array([echoes.spectra(each).ravel() for each in np.eye(2)])
    spectra = case[0].forward(complex_normal(np.random.default_rng(1), *case[0].shape))
    np.testing.assert_allclose(echoes.seen(spectra), columns.conj() @ spectra.ravel())
    if aperture.kept is None:
        np.testing.assert_allclose(echoes.gram, columns.conj() @ columns.T, atol=1e-9)


def test_the_solve_is_the_gaussian_posterior_and_probes_find_its_variance(case):
    operator, matrix, to_channel = case
    rng, noise, effort = np.random.default_rng(2), 0.3, Effort(1e-10, 2000)
    variance = 10 ** rng.uniform(-2, 1, operator.shape)
    shape = len(operator.antennas.gains), len(operator.aperture.times), SAMPLES
    records = matrix @ (complex_normal(rng, variance.size) * variance.ravel() ** 0.5)
    covariance = np.linalg.inv(matrix.conj().T @ matrix / noise + np.diag(1 / variance.ravel()))
    posterior = MapPosterior(operator, variance, noise)
    found = posterior.solve(operator.aperture.spectra(records.reshape(shape)), effort)
    assert found.solved
    assert close(found.cells, covariance @ matrix.conj().T @ records / noise, 0.03)

    probes = [probe.measured(posterior, seed, Effort(1e-4, 500), None) for seed in range(30)]
    bound = np.trace(to_channel @ covariance @ to_channel.conj().T).real
    assert PULSES * np.mean([p.error_variance.sum() for p in probes]) == pytest.approx(
        bound, rel=0.12
    )
    spare = np.count_nonzero(np.abs(matrix).sum(1)) - np.sum(
        1 - covariance.diagonal().real / variance.ravel()
    )
    assert np.mean([p.spare_samples.sum() for p in probes]) == pytest.approx(spare, rel=0.12)


def test_strong_clutter_converges_sooner_with_the_unobserved_pulses_preconditioned(monkeypatch):
    rng, places = np.random.default_rng(3), positions(1, 8, None, None)
    model = ConvolutionModel.for_window(np.ones((1, 1), complex), 40, "full")
    antennas = Antennas(places, np.ones(8), np.eye(8))
    parts = components(Ridge(0.45, 0), places, 32, 50, 40, 1)
    operator = MapOperator(Aperture(model, Timing.even(32), 50), antennas, parts)
    variance = (10 ** rng.uniform(3, 5, operator.shape)).astype(np.float32)
    spectra = operator.forward((complex_normal(rng, *operator.shape) * variance**0.5).astype("c8"))

    def steps():
        return MapPosterior(operator, variance, 1.0).solve(spectra, Effort(30.0, 500)).steps

    with_it = steps()
    monkeypatch.setattr(preconditioner, "_GAP_SNR", np.inf)
    assert with_it < 0.75 * steps()


@pytest.mark.parametrize(
    "ridge", [CRABBED, Ridge(1.3, 0.1, 0.02, 0.2, 0.1), Ridge(0, 0.43, 0, 0.3, 0.1)]
)
def test_crossings_lie_on_the_ridge_and_none_is_missed(ridge):
    sines, depth = np.linspace(-0.7, 0.7, 15), np.full(15, 0.4)
    found, misses = ridge.crossings(ridge.doppler(sines, depth), depth)
    assert np.abs(np.where(misses < 1e-6, found, 9) - sines[:, None]).min(1) == pytest.approx(
        0, abs=1e-6
    )


def test_the_simulators_series_is_the_sum_over_paths():
    rng, places, carrier = np.random.default_rng(4), np.array([0, 0.5, 1.0]), 130.0
    paths = propagation.Paths(
        rng.uniform(20, 44, 50),
        rng.uniform(-3e-3, 3e-3, 50),
        rng.uniform(-1, 1, 50),
        complex_normal(rng, 50),
    )
    spectra = np.fft.fft(propagation.channel(paths, places, np.arange(32), 64, carrier))
    band = np.abs(frequencies := np.fft.fftfreq(64)) < 0.35
    walk = np.outer(np.arange(32) - 15.5, paths.delay_rates)
    turns = walk[..., None] * carrier + (paths.delays + walk)[..., None] * frequencies[band]
    across = np.exp(-2j * np.pi * np.outer(paths.sines, places)) * paths.amplitudes[:, None]
    assert close(
        spectra[..., band], np.einsum("ksf,sa->kaf", np.exp(-2j * np.pi * turns), across).ravel()
    )
