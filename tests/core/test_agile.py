"""Radars whose pulses differ, come at uneven times, or meet interference that hops."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.flights import errors
from estimator_core import Scenario, Target, design_waveform, estimate, mvdr_filter, scnr_db
from estimator_core.simulation import echoes
from tests import dense

RADAR = Scenario(
    transmitters=1,
    receivers=6,
    pulses=32,
    range_bins=300,
    waveform_length=64,
    cnr_db=30,
    movers=8,
    mover_snr_db=25,
)
MIMO = replace(RADAR, transmitters=2, receivers=4)
HOPPED = replace(RADAR, hopping_width=0.15)


def flown(radar, sent=lambda frame: None, frames=2, **options):
    result = None
    for frame in range(frames):
        dwell = radar.dwell(frame, sent(frame))
        keys = radar.units | {"false_alarm_rate": 1e-6, "warm_start": result} | options
        result = estimate(dwell.received, dwell.waveforms, **keys)
        yield dwell, result


def coded(codes):
    return lambda frame: codes[..., None] * MIMO.waveforms[-1]


@pytest.mark.parametrize(
    ("radar", "sent"),
    [
        (RADAR, RADAR.random_waveforms),
        (RADAR, lambda frame: np.array([[RADAR.waveforms[0], RADAR.waveforms[0].conj()] * 16])),
        (replace(RADAR, stagger=0.3), lambda frame: None),
        (MIMO, coded(np.random.default_rng(0).choice([-1, 1], (2, 32)))),
        (replace(RADAR, jammer_db=35), RADAR.random_waveforms),
        (replace(RADAR, speed_m_s=0), RADAR.random_waveforms),
        (replace(RADAR, speed_m_s=0, stagger=0.3), lambda frame: None),
    ],
    ids=["noise", "up and down", "uneven", "coded", "jammed", "fixed", "fixed and uneven"],
)
def test_the_vehicles_are_found_and_the_next_frame_is_warm(radar, sent):
    for dwell, result in flown(radar, sent):
        assert sum(errors(result.detections, dwell.movers, 32)) <= 1
        assert result.noise_variance == pytest.approx(1, rel=0.2)
        assert result.warnings == ()
    assert result.models_tried[0].model.startswith("the last frame's")


def test_a_filter_for_other_pulses_delivers_what_it_predicts():
    ((dwell, result),) = flown(RADAR, RADAR.random_waveforms, 1)
    sent, mover = RADAR.random_waveforms(1), dwell.movers[0]
    target = Target(round(mover.delay), mover.doppler, mover.angle_deg)
    found = mvdr_filter(result, target, sent)
    leaks = [np.vdot(found.weights, echoes(RADAR.clutter(1, draw), sent)) for draw in range(4)]
    output = np.mean(np.abs(leaks) ** 2) + np.sum(abs(found.weights) ** 2)
    assert -10 * np.log10(output) == pytest.approx(found.scnr_db, abs=1.5)
    assert scnr_db(result, target, found.weights, sent) == pytest.approx(found.scnr_db, abs=0.2)
    with pytest.raises(ValueError, match=r"^waveforms: a design gives the same ones"):
        design_waveform(result)


@pytest.mark.parametrize(
    ("radar", "dodging"), [(HOPPED, False), (HOPPED, True), (replace(HOPPED, speed_m_s=0), False)]
)
def test_interference_that_hops_is_weighted_pulse_by_pulse(radar, dodging):
    def sent(frame):
        return radar.random_waveforms(frame, dodging=True) if dodging else None

    for frame, (dwell, result) in enumerate(flown(radar, sent)):
        assert sum(errors(result.detections, dwell.movers, 32)) <= 1
        levels = result.pulse_noise_spectra
        middles = np.round((radar.hops(frame).mean(1) + 0.5) * levels.shape[1]).astype(int)
        assert 10 * np.log10(np.median(levels[np.arange(32), middles])) == pytest.approx(35, abs=2)
        assert np.mean(levels > 1) < 0.3
    assert result.models_tried[0].model == "the last frame's map"


def test_a_steady_band_is_weighted_too_where_the_pulses_differ():
    radar = replace(RADAR, taken_bands=((0.1, 0.25),), cnr_db=20)
    ((dwell, result),) = flown(radar, radar.random_waveforms, 1)
    assert sum(errors(result.detections, dwell.movers, 32)) <= 1


def test_codes_that_repeat_are_said_to_have_twins_and_the_slower_is_listed():
    radar = replace(MIMO, seed=2)  # it has a tower, whose twin would be a strong target
    ((dwell, result),) = flown(radar, coded(np.array([[1, 1] * 16, [1, -1] * 16])), 1)
    assert "twin whose Doppler differs by 0.5" in " ".join(result.warnings)
    assert result.converged
    assert errors(result.detections, dwell.movers, 32) == (0, 0)


def test_clutter_beyond_the_span_of_uneven_pulses_is_named_and_a_higher_prf_takes_it():
    fast = replace(RADAR, stagger=0.4, speed_m_s=170, receivers=4, pulses=16, range_bins=200)
    ((_, folded),) = flown(fast, frames=1, max_iterations=3)
    assert "Multiply prf_hz by 2" in " ".join(folded.warnings)
    ((dwell, wide),) = flown(fast, frames=1, prf_hz=2 * fast.prf_hz)
    found = [replace(each, doppler=2 * each.doppler) for each in wide.detections]
    assert (wide.warnings, errors(found, dwell.movers, 16)[1]) == ((), 0)
    assert wide.noise_variance == pytest.approx(1, rel=0.2)


def test_waveforms_that_are_one_pulse_out_of_step_are_named():
    dwell = replace(RADAR, receivers=2, pulses=8).dwell(0, RADAR.random_waveforms()[:, :8])
    result = estimate(dwell.received, np.roll(dwell.waveforms, -1, 1), max_iterations=8)
    assert "with the waveforms one pulse later" in " ".join(result.warnings)


# Cells of range, cycles for each chirp, the sine and the amplitude. The first two stand still.
ROOM = [(10.3, 0, 0.1, 30), (31.6, 0, -0.4, 10), (20.4, 0.11, 0.3, 0.15), (31.0, -0.19, -0.2, 0.15)]


def beats(codes, places, times=0.0):
    """(M, K, P) of an FMCW radar with four receivers, whose samples lie at these (K, P) places."""
    total = dense.normal(np.random.default_rng(0), 4, *places.shape)
    for cell, doppler, sine, size in ROOM:
        across = np.exp(-1j * np.pi * sine * np.arange(4 * len(codes))).reshape(-1, 4)
        turns = cell * places / 64 + doppler * (np.arange(32)[:, None] + times)
        total += size * (across.T @ codes)[..., None] * np.exp(2j * np.pi * turns)
    return total


def assert_finds_the_movers(result):
    found = sorted(
        (d.delay / result.oversampling, d.doppler, d.angle_deg) for d in result.detections
    )
    for (cell, doppler, angle), truth in zip(found, ROOM[2:], strict=True):
        assert (cell, 32 * doppler) == pytest.approx((truth[0], 32 * truth[1]), abs=0.3)
        assert np.sin(np.radians(angle)) == pytest.approx(truth[2], abs=0.05)


@pytest.mark.parametrize(
    "codes",
    [
        np.exp(0.5j * np.pi * np.outer(np.arange(3), np.arange(32))),
        np.random.default_rng(1).choice([-1, 1], (2, 32)),
    ],
    ids=["Doppler division", "binary phase"],
)
def test_fmcw_transmitters_that_are_coded_from_chirp_to_chirp(codes):
    received = beats(codes, np.tile(np.arange(64), (32, 1)))
    result = estimate(received, codes[..., None], signal="fmcw", false_alarm_rate=1e-6)
    assert result.ccir.shape[:2] == (len(codes), 4)
    assert_finds_the_movers(result)


def test_a_triangular_sweep():
    places = np.tile([np.arange(64), np.arange(64)[::-1]], (16, 1))
    received = 10 * beats(np.ones((1, 32)), places, np.linspace(-0.5, 0.5, 64))
    result = estimate(received, signal="fmcw", triangular=True, false_alarm_rate=1e-6)
    assert_finds_the_movers(result)
    weights = mvdr_filter(result, Target(41, 0.11, 17.5)).weights
    assert abs(np.vdot(weights, received)) == pytest.approx(10 * 0.15, rel=0.25)


@pytest.mark.parametrize("signal", ["frequency", "periodic"])
def test_ofdm_whose_symbols_change(signal):
    symbols = np.random.default_rng(2).choice([-3, -1, 1, 3], (2, 32, 64)).T @ [1, 1j] / 10**0.5
    channel = beats(np.ones((1, 32)), -np.tile(np.arange(64), (32, 1)))
    noise = dense.normal(np.random.default_rng(0), *channel.shape)
    received, sent = (channel - noise) * symbols.T + noise, symbols.T[None]
    if signal == "periodic":
        received, sent = (np.fft.ifft(each, norm="ortho") for each in (received, sent))
    result = estimate(received, sent, signal=signal, false_alarm_rate=1e-6)
    found = [(d.delay / (result.oversampling or 1), 32 * d.doppler) for d in result.detections]
    np.testing.assert_allclose(sorted(found), [(r, 32 * f) for r, f, *_ in ROOM[2:]], atol=0.6)
