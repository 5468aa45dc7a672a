"""A fixed radar with the faults of cheap hardware, simulated path by path."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import duel
from estimator_core import FixedScenario, Reflector, Target, estimate, mvdr_filter, to_arrays
from estimator_core.clutter.still.echoes import Canceller
from estimator_core.detection.aperture import Aperture
from estimator_core.detection.points import PointModel
from estimator_core.detection.witness import Witness
from estimator_core.fields import warm_start_from
from estimator_core.numerics.arrays import complex_normal, decibels, power
from estimator_core.signals.array import Antennas
from estimator_core.signals.kinds import signal_for
from estimator_core.signals.steering import positions
from estimator_core.signals.timing import Timing
from tests.scenes import kept_its_model

ROOM = FixedScenario()
MAST = FixedScenario(signal="pulsed", samples=300, carrier_hz=10e9, bandwidth_hz=20e6)
WALLS = ((12.3, 0, 5, 76), (47.6, 0, -20, 66), (55.1, 0, 30, 58))


def scene(radar, *rows, **faults):
    """Each row is a range and a speed in cells, an angle and an SNR."""
    radar = replace(radar, **faults)
    reflectors = [Reflector(r * radar.cell_m, v * radar.cell_m_s, *rest) for r, v, *rest in rows]
    return replace(radar, reflectors=tuple(reflectors))


def look(radar, frame=0, **options):
    return estimate(radar.received(frame), **radar.options, **{"false_alarm_rate": 1e-7} | options)


SCENES = {
    "walls alone": scene(ROOM, *WALLS),
    "walls and eight chirps": scene(ROOM, *WALLS, pulses=8),
    "one strong mover in the open": scene(ROOM, (30, 14.3, 10, 70)),
    "a weak mover beside a strong one": scene(ROOM, (30, 9.4, 10, 75), (52, 9.6, -20, 22)),
    "the same, pulsed": scene(MAST, (80, 9.4, 10, 72), (120, -5, -20, 22), *WALLS, offset_db=25),
    "two that are a cell apart": scene(ROOM, (30, 9, 10, 45), (31.2, 9.3, 10, 42)),
    "beside an offset and leakage": scene(ROOM, (0.4, 0, 0, 100), (6, 7, 0, 25), offset_db=47),
    "real counts": scene(ROOM, *WALLS, (25, -6.5, 20, 40), real_samples=True),
    "a bowed ramp": scene(ROOM, (85, 6, 30, 55), ramp_error=0.01),
    "a walk through three cells": scene(ROOM, (50, 45, 10, 55), pulses=128, bandwidth_hz=4e9),
    "a jittering phase": scene(ROOM, *WALLS, (12.5, 11, -35, 22), jitter_deg=1),
    "another radar": scene(ROOM, *WALLS, (30, -9, 0, 22), crossing_db=30),
    "another radar, faintly": scene(ROOM, (30, -9, 0, 55), (70, 5, 0, 19), crossing_db=16),
    "noise that falls": scene(ROOM, (6, 8, 0, 20), (110, -8, 0, 20), noise_slope_db=24),
    "too faint for a taper": scene(ROOM, (40.3, 12.3, 17, 17), receivers=8),
}


@pytest.mark.parametrize("name", SCENES)
def test_each_mover_is_one_entry_and_nothing_else_is(name):
    radar, earlier = SCENES[name], None
    for frame in range(2):
        result = look(radar, frame, warm_start=earlier)
        assert (result.clutter_model, result.converged) == ("still", True)
        assert duel.errors(result.detections, radar, frame) == (0, 0)
        earlier = warm_start_from(to_arrays(result))


def test_a_steady_frame_keeps_its_scene_and_takes_one_step():
    radar = SCENES["real counts"]
    warm = look(radar, 1, warm_start=look(radar))
    assert kept_its_model(warm)
    assert (len(warm.trace), warm.warnings) == (1, ())


def test_a_wall_that_appears_is_learned_at_once():
    before, after = scene(ROOM, *WALLS), scene(ROOM, *WALLS, (90, 0, 0, 50))
    warm = look(after, 1, warm_start=look(before))
    assert decibels(power(warm.ccir[..., 178:183].sum(-1)).mean() * 4 * 64 * 128) > 49


def test_two_movers_in_one_cell_have_an_angle_each():
    found = look(scene(ROOM, (30, 9, 25, 42), (30, 9, -30, 40), receivers=8)).detections
    assert [row.angle_deg for row in found] == pytest.approx([25, -30], abs=1)


def test_an_array_that_is_out_of_true_gives_no_second_angle():
    radar = scene(ROOM, (30, 9, 10, 60), receivers=8)
    errors = np.exp(0.25j * np.random.default_rng(0).standard_normal((8, 1, 1)))
    result = estimate(radar.received() * errors, **radar.options, false_alarm_rate=1e-7)
    assert len(result.detections) == 1


@pytest.mark.parametrize(("cells", "snr_db"), [(0.6, 45), (1.4, 36), (-1.7, 36)])
def test_a_slow_mover_has_its_true_speed(cells, snr_db):
    (found,) = look(scene(ROOM, *WALLS, (30, cells, 0, snr_db), pulses=32)).detections
    assert found.velocity_m_s / replace(ROOM, pulses=32).cell_m_s == pytest.approx(cells, abs=0.06)


def test_the_noise_is_a_curve_and_each_scnr_is_over_its_own():
    radar = scene(ROOM, (15, 8, 0, 35), (100, -8, 0, 35), noise_slope_db=20)
    result = look(radar)
    curve = 10 * np.log10(result.noise_over_range[[30, 128, 200]])
    assert curve == pytest.approx(20 * (1 - np.array([30, 128, 200]) / 256), abs=1)
    assert [row.scnr_db for row in result.detections] == pytest.approx([35, 35], abs=1.2)


def test_jitter_is_measured_and_can_be_ignored():
    radar = SCENES["a jittering phase"]
    result = look(radar)
    assert result.phase_jitter_deg == pytest.approx(1, rel=0.25)
    assert "jitters" in result.findings[-1]
    assert look(radar, ignore="jitter").detections == ()
    assert look(scene(ROOM, *WALLS, (12.5, 11, 5, 22))).phase_jitter_deg is None


@pytest.mark.parametrize("radar", [ROOM, MAST], ids=["fmcw", "pulsed"])
def test_the_channel_gives_the_records_back(radar):
    radar = scene(radar, *WALLS, (70.4, 13.2, 20, 55))
    result, received = look(radar), radar.received()
    rows = result.ccir.transpose(1, 2, 0, 3).reshape(-1, 1, len(result.delays))
    left = received - result.operator().forward(rows).reshape(received.shape)
    assert power(left).mean() < (1.05 if radar.signal == "fmcw" else 3)
    assert result.noise_variance == pytest.approx(1, rel=0.05)


def test_a_filter_from_the_result_cancels_the_wall_at_its_own_range():
    radar = scene(ROOM, *WALLS)
    target = Target(range_m=12.5 * radar.cell_m, doppler=0.2, angle_deg=5)
    assert mvdr_filter(look(radar), target).scnr_db > decibels(4 * 64 * 128) - 1


@pytest.mark.parametrize("radar", [ROOM, MAST], ids=["fmcw", "pulsed"])
def test_noise_passes_at_the_rate_asked_for(radar):
    radar = scene(radar, WALLS[0], receivers=2, pulses=32)
    alarms = sum(len(look(radar, f, false_alarm_rate=2e-3).detections) for f in range(6))
    assert 0.4 < alarms / (6 * 2e-3 * 2 * 32 * radar.farthest_m / radar.cell_m) < 1.4


def test_clutter_that_fluctuates_is_left_to_the_other_models():
    radar, rng = scene(MAST, *WALLS), np.random.default_rng(0)
    received = radar.received()
    received[..., 150:210] += 20 * complex_normal(rng, 4, 64, 1) * radar.pulse
    assert estimate(received, **radar.options, false_alarm_rate=1e-6).clutter_model != "still"


@pytest.mark.parametrize("tapered", [False, True])
def test_a_movers_fit_is_the_dense_least_squares_one(tapered):
    rng, times = np.random.default_rng(0), np.delete(np.arange(12), 3)
    waveforms = complex_normal(rng, 2, 9)
    aperture = Aperture(
        signal_for("pulsed", waveforms).operator(waveforms, 40), Timing.even(12, times), 12
    )
    antennas = Antennas(positions(2, 3, None, None), np.ones(3), np.eye(3))
    witness = Witness(PointModel(aperture, antennas))
    canceller = Canceller(witness, np.full((11, 1), 11**-0.5), mirrored=False)
    pulses = aperture.model.spectra_of(complex_normal(rng, 11, 3, 40), np.complex64, "ortho")
    places = np.array([8.2, 20.6]), np.array([0.13, -0.3])
    true = canceller.fitted(pulses, *places, tapered=tapered)
    true = replace(
        true, bins=places[0], dopplers=places[1], amplitudes=100 * complex_normal(rng, 2, 2, 3)
    )
    pulses += canceller.echo(true) + 50 * pulses[0]
    found = canceller.fitted(pulses, true.bins + 0.2, true.dopplers - 0.02, tapered=tapered)
    assert np.append(*found.places) == pytest.approx(np.append(*places), abs=0.01)

    size = pulses.shape[2]
    units = [replace(found, amplitudes=each.reshape(2, 2, 1)) for each in np.eye(4)]
    columns = [canceller.echo(each).ravel() for each in units]
    matrix = np.column_stack([*columns, np.tile(np.eye(size), (11, 1))])
    weights = np.outer(witness.slow_taper, witness.fast_taper).reshape(-1, 1) ** (0.5 * tapered)
    dense = np.linalg.lstsq(matrix * weights, pulses.swapaxes(1, 2).reshape(-1, 3) * weights)[0]
    assert found.amplitudes.reshape(4, 3) == pytest.approx(dense[:4], abs=0.02)


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"signal": "pulsed", "real_samples": True}, "real_samples"),
        ({"reflectors": (Reflector(1e3),)}, "reflectors"),
        ({"prf_hz": 0}, "prf_hz"),
        ({"jitter_deg": np.nan}, "jitter_deg"),
    ],
)
def test_a_bad_scenario_is_refused(keys, named):
    with pytest.raises(ValueError, match=f"^{named}"):
        FixedScenario(**keys)
