"""Arrays that are no uniform line, and transmitters that take turns."""

from dataclasses import replace

import numpy as np
import pytest

import cofar
from estimator_core import Scenario, Target, estimate, mvdr_filter
from estimator_core.numerics.arrays import complex_normal
from estimator_core.simulation import echoes
from tests.boards import LINE, beats, in_turns

HERTZ, CHIRPS = 77e9 + 1e9 * np.arange(64) / 64, 48
FMCW = {"signal": "fmcw", "frequency_step_hz": 1e9 / 64, "carrier_hz": 77.5e9}
FMCW |= {"false_alarm_rate": 1e-6}


def in_turn(turns, target, **keys):
    samples = beats(target, 6e-5 * np.arange(CHIRPS), HERTZ, in_turns(turns, CHIRPS)).swapaxes(0, 1)
    layout = {"transmitters": len(turns)} | keys.pop("layout", {})
    return samples, cofar.estimate(
        samples, None, layout, prf_hz=1 / 6e-5 / len(turns), **FMCW, **keys
    )


@pytest.mark.parametrize(
    ("along", "speed", "keys"),
    [
        ((0, 1, 2), 3, {"transmitter_spacing": 1.0}),
        ((0, 4, 2), 3, {"transmitter_positions": [0, 4, 2]}),
        ((0, 2), -12, {}),
        ((0, 2, 4), 7, {}),
        ((0, 2, 4), -14, {}),
        ((2, 0), 11, {"layout": {"board": "xwr1642boost", "transmitter_order": [2, 1]}}),
    ],
)
def test_turns_give_the_angle_and_the_whole_speed(along, speed, keys):
    (entry,) = in_turn([(x, 0) for x in along], (5, speed, 20, 0), **keys)[1].detections
    assert (entry.angle_deg, entry.velocity_m_s) == pytest.approx((20, speed), rel=0.03)
    assert entry.elevation_deg is None


def test_a_filter_passes_a_folded_target_at_its_elevation():
    turns = [(0, 0), (2, 0), (1, 0.5)]
    samples, result = in_turn(turns, (5, 7, 20, 40), transmitter_positions=turns)
    target = Target(range_m=5 - 7 * 1.4e-3, velocity_m_s=7, angle_deg=20, elevation_deg=40)
    virtual = np.concatenate([samples[:, turn::3] for turn in range(3)])
    assert abs(np.vdot(mvdr_filter(result, target).weights, virtual)) == pytest.approx(1, abs=0.15)


def test_a_map_says_that_it_does_not_unfold():
    result = in_turn([(0, 0), (2, 0)], (5, 3, 20, 0), pulse_model="angle_doppler")[1]
    assert any("not unfolded" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"receiver_positions": LINE[:3]}, "^receiver_positions: expected 4 rows"),
        ({"receiver_positions": [(0, 0, 0)] * 4}, "^receiver_positions: expected a row"),
        ({"receiver_positions": LINE, "receiver_spacing": 1}, "got both"),
        ({"receiver_positions": LINE}, "^transmitter_positions: expected them"),
        ({"layout": {"board": "xwr1843boost"}}, "transmitter_order"),
    ],
)
def test_an_array_that_does_not_fit_is_refused(keys, words):
    with pytest.raises(ValueError, match=words):
        in_turn([(0, 0), (2, 0)], (5, 3, 20, 0), **keys)


def test_a_late_start_moves_the_carrier_of_a_ramp_and_not_its_ranges():
    room = cofar.FixedScenario(reflectors=(cofar.Reflector(5, 2),), pulses=16)
    early, late = (
        estimate(room.received(0), **room.options, false_alarm_rate=1e-6, record_start_s=start)
        for start in (None, 7e-6)
    )
    assert late.detections[0].range_m == pytest.approx(5, abs=0.05)
    assert late.carrier_hz - early.carrier_hz == pytest.approx(1e8)


def flat_ground(places, rng):
    """(1, M, 32, 300) from 2 km up: patches and one vehicle, each by its own direction."""
    rise = -2000 / np.linspace(3000, 9000, 300)
    sines = np.sqrt(1 - rise**2) * np.sin(rng.uniform(-1.5, 1.5, (200, 300)))
    across = np.exp(-2j * np.pi * (places[:, :1, None] * sines + places[:, 1:, None] * rise))
    tones = np.exp(2j * np.pi * 0.4 * sines * np.arange(32)[:, None, None])
    ccir = np.einsum("mpr,kpr->mkr", across * complex_normal(rng, 200, 300) * 0.2, tones)
    vehicle = np.exp(-2j * np.pi * places @ [0.3, rise[80]])
    ccir[..., 80] += 0.4 * np.outer(vehicle, np.exp(2j * np.pi * -0.1 * np.arange(32)))
    return ccir[None], rise[80]


@pytest.mark.parametrize(
    "places",
    [[(x / 2, 0) for x in (0, 1, 3, 7, 9)], [(x / 2, up / 2) for x in range(4) for up in range(2)]],
    ids=["a sparse line", "a plane"],
)
def test_the_map_follows_any_array_on_a_flight(places):
    rng, sent = (
        np.random.default_rng(0),
        replace(Scenario(), transmitters=1, waveform_length=40).waveforms,
    )
    ccir, rise = flat_ground(np.array(places), rng)
    clean = echoes(ccir, sent)
    result = None
    for _ in range(2):
        received = clean + complex_normal(rng, *clean.shape)
        keys = {"receiver_positions": places, "warm_start": result, "false_alarm_rate": 1e-6}
        result = estimate(received, sent, **keys)
    (entry,) = result.detections
    assert (entry.delay, np.sin(np.radians(entry.angle_deg))) == pytest.approx((80, 0.3), abs=0.05)
    assert len(result.map_variance) <= 3
    if entry.elevation_deg is not None:
        assert np.sin(np.radians(entry.elevation_deg)) == pytest.approx(rise, abs=0.04)
        assert result.ridge[3:] == pytest.approx([2 / 3, 2 / 9], abs=0.02)
