"""Given spectra over angle and Doppler, against dense formulas written from the fields' meaning."""

from dataclasses import replace

import numpy as np
import pytest

from estimator_core import Target, design_waveform, lfm, mvdr_filter, scnr_db
from estimator_core.clutter import spectra
from estimator_core.numerics.polling import never_interrupt
from estimator_core.radar.dwell import NextDwell, response_to
from tests import dense
from tests.scenes import airborne

TARGET = Target(9, 0.47, -20, 0.5)  # unlike the point echo, which its filter would leave out
PULSES, BINS = 6, 28


@pytest.fixture(scope="module", autouse=True)
def every_mode():
    """Modes 15 dB below the noise are otherwise dropped."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spectra, "_FAINTEST_MODE", 1e-6)
        yield


def steering(clutter, sine, doppler):
    gains = np.tile(clutter.gains, len(clutter.places))
    space = np.exp(-1j * np.pi * sine * np.arange(len(gains))) * gains
    return np.kron(space, np.exp(2j * np.pi * doppler * np.arange(PULSES)))


@pytest.fixture(
    scope="module",
    params=[(1, 3, "full"), (2, 2, "full"), (1, 1, "causal"), (2, 1, "truncated")],
    ids=str,
)
def case(request):
    """A scene, X from (bin, N, M, K) to (M, K, P), the prior's covariance, and the records'."""
    transmitters, receivers, window = request.param
    waveforms = [lfm(0.9, 8, 1), lfm(0.6, 8, 1, sweep="down")][:transmitters]
    size = {"receivers": receivers, "pulses": PULSES, "range_bins": BINS}
    scene = airborne(waveforms=waveforms, window=window, occupancy=0.5, **size)
    floors, point = 2.0 * (np.arange(BINS) == 11), spectra.Point(14, 0.2, -0.3, 17)
    clutter = replace(scene.clutter_map, floors=floors, points=(point,))
    samples, delays = scene.received.shape[2], np.arange(BINS) - 7 * (window == "truncated")
    columns = np.zeros((BINS, transmitters, samples), complex)
    for r, delay in enumerate(delays):
        for t in range(max(-delay, 0), min(8, samples - delay)):
            columns[r, :, delay + t] = scene.waveforms[:, t]
    x = np.einsum("rnp,ab->aprnb", columns, np.eye(receivers * PULSES))
    x, count = x.reshape(scene.received.size, -1), transmitters * receivers * PULSES
    grid = np.array([steering(clutter, s, f) for s in clutter.sines for f in clutter.dopplers])
    prior = np.zeros((BINS, count, BINS, count), complex)
    for r in range(BINS):
        shape = clutter.spectra[np.searchsorted(clutter.starts, r, "right") - 1].ravel()
        prior[r, :, r] = clutter.levels[r] * (grid.T * shape) @ grid.conj()
        prior[r, :, r] += floors[r] * np.eye(count)
    a = steering(clutter, point.sine, point.doppler)
    prior[point.bin, :, point.bin] += point.amplitude**2 * np.outer(a, a.conj())
    prior = prior.reshape(x.shape[1], -1)
    echo = (
        x @ np.outer(delays == TARGET.delay, steering(clutter, TARGET.sine, TARGET.doppler)).ravel()
    )
    return (
        replace(scene, clutter_map=clutter),
        x,
        prior,
        x @ prior @ x.conj().T + np.eye(len(x)),
        echo,
    )


def test_a_solve_and_the_bound_are_those_of_the_dense_covariance(case):
    scene, x, prior, total, _ = case
    covariance = NextDwell(scene.environment(), scene.waveforms).covariance(never_interrupt)
    drawn = covariance.draw(np.random.default_rng(0))
    exact = np.linalg.solve(total, drawn.ravel())
    assert np.linalg.norm(covariance.solve(drawn).ravel() - exact) < 0.02 * np.linalg.norm(exact)
    assert np.vdot(drawn, exact).real == pytest.approx(drawn.size, rel=0.2)
    error = prior - prior @ x.conj().T @ np.linalg.solve(total, x @ prior)
    assert scene.bound() == pytest.approx(np.trace(error).real, rel=0.2)


def test_the_filter_and_its_scnr_are_those_of_the_dense_covariance(case):
    scene, _, _, total, echo = case
    found = mvdr_filter(scene.environment(), TARGET)
    best = 10 * np.log10(TARGET.power * np.vdot(echo, np.linalg.solve(total, echo)).real)
    weights = found.weights.ravel()
    assert np.vdot(weights, echo) == pytest.approx(1, abs=1e-3)
    assert found.scnr_db == pytest.approx(best, abs=0.05)
    assert 10 * np.log10(TARGET.power / np.vdot(weights, total @ weights).real) > best - 0.05
    plain = TARGET.power * np.vdot(echo, echo).real ** 2 / np.vdot(echo, total @ echo).real
    claimed = scnr_db(scene.environment(), TARGET, echo.reshape(found.weights.shape))
    assert claimed == pytest.approx(10 * np.log10(plain), abs=0.05)


def test_the_waveform_gradient_matches_finite_differences_and_design_gains(case):
    environment = case[0].environment()
    start = environment.waveforms
    step = 1e-3 * dense.normal(np.random.default_rng(0), *start.shape)
    here, ahead, behind = (
        response_to(environment, TARGET, start + sign * step, never_interrupt)[1]
        for sign in (0, 1, -1)
    )
    assert (ahead.gain - behind.gain) / 2 == pytest.approx(
        2 * np.vdot(here.gradient(), step).real, rel=0.02
    )
    design = design_waveform(environment, TARGET, max_iterations=3, estimation_weight=0)
    assert design.scnr_db > design.previous_scnr_db
    assert mvdr_filter(environment, TARGET, design.waveforms).scnr_db == pytest.approx(
        design.scnr_db, abs=0.01
    )
