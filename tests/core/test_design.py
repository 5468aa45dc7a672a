"""Waveforms that a radar can send."""

import numpy as np
import pytest
from scipy import linalg

from estimator_core import Target, design_waveform, lfm, mvdr_filter, simulate
from estimator_core.numerics.arrays import complex_normal
from estimator_core.numerics.polling import never_interrupt
from estimator_core.radar import constraints
from estimator_core.radar.constraints import Limits
from estimator_core.radar.next_error import NextError
from tests.loops import CHIRPS, LIMITS, changing_scene

SCENE = simulate(waveforms=lfm(0.5, 48, 1, -0.25), pulses=8, range_bins=160, occupancy=0.3)
TRUTH = SCENE.environment()
EDGE = int(SCENE.prior_variance[0, 0, 5:].argmax()) + 5
TARGETS = [Target(EDGE - 1, 0.2, 0, 0.01), Target(EDGE + 6, 0.2, 0, 0.01)]


def density_db(waveform, low, high, allowed):
    """By quadrature, against the same energy spread over `allowed` cycles per sample."""
    tones = np.exp(-2j * np.pi * np.outer(np.linspace(low, high, 2001), np.arange(len(waveform))))
    return 10 * np.log10(np.mean(abs(tones @ waveform) ** 2) * allowed / np.sum(abs(waveform) ** 2))


@pytest.mark.parametrize(("constant", "depth"), [(False, -35), (True, -15)])
def test_the_band_the_notch_and_the_sidelobes_are_kept(constant, depth):
    design = design_waveform(
        TRUTH,
        TARGETS,
        passband=(-0.3, 0.35),
        notches=[(0.05, 0.1)],
        stopband_db=depth,
        max_sidelobe_db=-20,
        constant_modulus=constant,
    )
    (waveform,) = design.waveforms
    assert design.warnings == ()
    assert density_db(waveform, 0.35, 0.7, 0.6) < depth + 0.2
    assert density_db(waveform, 0.05, 0.1, 0.6) < depth + 0.2
    lags = abs(np.correlate(waveform, waveform, "full"))[47:]
    assert lags[4:].max() <= 0.1 * lags[0]
    assert lags[0] == pytest.approx(48)
    assert (np.ptp(abs(waveform)) < 1e-9) == constant
    assert design.target_scnr_db == pytest.approx(
        [mvdr_filter(TRUTH, t, waveform).scnr_db for t in TARGETS]
    )


def test_a_limit_that_cannot_be_kept_is_reported():
    design = design_waveform(
        TRUTH, TARGETS, passband=(-0.2, 0.2), stopband_db=-60, constant_modulus=True
    )
    assert "outside the passband, above the -60 dB asked for" in design.warnings[0]


def test_the_worst_target_fares_better_than_under_either_ones_own_design():
    both = design_waveform(TRUTH, TARGETS, estimation_weight=0).scnr_db
    for target in TARGETS:
        own = design_waveform(TRUTH, target, estimation_weight=0).waveforms
        assert both > min(mvdr_filter(TRUTH, t, own).scnr_db for t in TARGETS)


def test_the_predicted_fall_of_the_bound_is_the_dense_formulas():
    def bound(waveform):
        variance = SCENE.prior_variance[0, 0]
        columns = linalg.convolution_matrix(waveform, 160)[:, variance > 0]
        return np.trace(
            linalg.inv(
                columns.conj().T @ columns / SCENE.noise_variance
                + np.diag(1 / variance[variance > 0])
            )
        ).real

    design = design_waveform(TRUTH, estimation_weight=1, passband=(-0.4, 0.4))
    fall = 10 * np.log10(bound(design.waveforms[0]) / bound(SCENE.waveforms[0]))
    assert fall < -2
    assert design.bcrb_change_db == pytest.approx(fall, abs=0.6)


def test_the_bounds_gradient():
    error, rng = NextError(TRUTH), np.random.default_rng(0)
    step = 1e-6 * (rng.standard_normal((1, 48)) + 1j * rng.standard_normal((1, 48)))
    ahead, behind = (
        error.at(SCENE.waveforms + sign * step, never_interrupt)[0] for sign in (1, -1)
    )
    gradient = error.at(SCENE.waveforms, never_interrupt)[1]
    assert ahead - behind == pytest.approx(4 * np.vdot(gradient, step).real, rel=1e-4)


def test_the_loop_stays_ahead_of_chirps_that_keep_the_same_limits():
    assert not any(
        Limits(CHIRPS, LIMITS["passband"], [], LIMITS["stopband_db"], None).broken(CHIRPS)
    )
    fixed, own = (np.array([*changing_scene(weight, 12)])[1:].mean(0) for weight in (None, 0.5))
    assert own[0] > fixed[0] + 0.5
    assert own[1] < fixed[1] - 0.5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"passband": (0.3, 0.1)}, "passband: expected lowest < highest"),
        ({"passband": (-2e6, 2e6)}, "passband: expected lowest < highest"),
        (
            {"passband_hz": (-2e6, 2e6)},
            "passband_hz: needs an estimate that was given sample_rate_hz",
        ),
        ({"notches": [0.1, 0.2, 0.3]}, "notches: expected .lowest, highest. for each"),
        ({"passband": (0, 0.2), "notches": [(0, 0.2)]}, "passband: expected room"),
        ({"max_sidelobe_db": 20}, "max_sidelobe_db: expected a level below 0"),
        ({"estimation_weight": 2}, "estimation_weight: expected 0 to 1"),
        ({"target": [], "estimation_weight": 0.5}, "target: expected at least one"),
        ({"target": [3]}, "target: expected a Target"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(ValueError, match=f"^{message}"):
        design_waveform(TRUTH, **{"target": TARGETS} | keys)


def test_the_nearest_waveforms_in_one_band_are_solved_for(monkeypatch):
    aim = complex_normal(np.random.default_rng(0), 2, 60)
    limits = constraints.Limits(aim, (-0.3, 0.3), [], -25, None)
    shape = constraints.Shape(np.linalg.norm(aim, axis=1, keepdims=True), False)
    steps = []
    solved = limits.nearest(shape, aim, lambda: steps.append(1))
    assert not steps
    density = np.abs(np.fft.fft(solved / shape.size, 6000)) ** 2
    outside = density[:, np.abs(np.fft.fftfreq(6000)) > 0.3].mean(1) * 0.6
    assert 10 * np.log10(outside) == pytest.approx(-25.1, abs=0.2)
    monkeypatch.setattr(constraints, "_LONGEST_SOLVED", 0)
    descended = limits.nearest(shape, aim, lambda: None)
    assert np.linalg.norm(solved - aim) < 1.001 * np.linalg.norm(descended - aim)
