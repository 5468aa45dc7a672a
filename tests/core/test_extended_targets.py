"""Tracks in metres and seconds, from a sensor that looks in short bursts."""

from dataclasses import replace

import numpy as np

from estimator_core import Detection, FixedScenario, Reflector, estimate
from estimator_core.radar.manoeuvres import TargetKind
from estimator_core.radar.tracking import with_tracks

SENSOR = FixedScenario(pulses=32, samples=64, reflectors=(Reflector(5, 2),))
KEYS = SENSOR.options | {"false_alarm_rate": 1e-6}
BLANK = replace(estimate(SENSOR.received(0), **KEYS), samples_checksum=None)


def entry(range_m, speed, scnr_db=30):
    units = BLANK.units
    place = range_m / units.metres_per_sample, speed / units.velocity_per_cycle
    return Detection.at(*place, 10.0, scnr_db, 1.0, units)


def followed(entries_at, frames=12, result=None, **kind):
    for time_s in 0.1 * np.arange(frames):
        frame = replace(BLANK, detections=tuple(entries_at(time_s)), frame_time_s=time_s)
        result = with_tracks(frame, result, TargetKind(**kind))
    return result


def test_a_body_and_its_limbs_are_one_track_and_another_person_is_another():
    def people(t):
        swing = np.sin(7 * t)
        limbs = [entry(8 - 1.4 * t + 0.3 * s, 1.4 + 2 * s, 24) for s in (swing, -swing / 2)]
        return [entry(8 - 1.4 * t, 1.4), entry(4 - t, 1), *limbs]

    first, second = followed(people).tracks
    assert np.allclose([first.range_m, second.range_m], [6.46, 2.9], atol=0.1)


def test_a_car_needs_its_size():
    def car(t):
        return [entry(3 + 2 * t + part, -2, 30 - part) for part in (0, 2, 4)]

    assert [len(followed(car, **kind).tracks) for kind in ({}, {"target_size_m": 5})] == [3, 1]


def test_a_limb_that_strays_from_its_cluster_starts_no_track():
    def walker(t):
        arms = [entry(5.5, 0.3, 31), entry(4.45, 0.3, 20)] if t > 0.45 else []
        return sorted([entry(5, 0.3), *arms], key=lambda each: -each.scnr_db)

    assert len(followed(walker).tracks) == 1


def test_a_hard_stop_needs_its_acceleration():
    def bounce(t):
        return [entry(2 + 6 * t, -6) if t < 0.55 else entry(5.3 - 6 * (t - 0.55), 6)]

    assert [t.id for t in followed(bounce, target_acceleration_m_s2=200).tracks] == [1]
    assert followed(bounce).tracks[-1].id == 2


def test_a_track_keeps_to_its_own_strength_when_a_faint_copy_comes_nearer():
    def with_copy(t):
        return [entry(5, 0.3, 50)] if t < 0.75 else [entry(4.35, 0.3, 50), entry(5.45, 0.3, 20)]

    assert followed(with_copy, 9, target_acceleration_m_s2=50).tracks[0].scnr_db == 50


def test_the_doppler_steadies_the_range():
    scatter = iter(np.random.default_rng(0).normal(0, 0.05, 40))
    states = followed(lambda t: [entry(8 - t + next(scatter), 1)], 40).track_states
    rate_m_s = states[0, 8] * BLANK.units.metres_per_sample * BLANK.prf_hz
    assert abs(rate_m_s + 1) < 0.1


def test_a_frame_that_is_sent_again_confirms_nothing():
    for frames, keys in (([0, 0, 0], {}), ([0, 1, 2], {"frame_time_s": 1.0})):
        result = None
        for frame in frames:
            result = estimate(SENSOR.received(frame), **KEYS, **keys, warm_start=result)
        assert result.tracks == ()
        assert "stand as they were" in result.warnings[-1]


def test_tracks_of_an_earlier_release_go_on_and_options_need_units():
    old = followed(lambda t: [entry(8 - t, 1)], 4)
    old = replace(old, track_states=old.track_states[:, :20])
    frame = replace(BLANK, detections=(entry(7.6, 1),), frame_time_s=0.4)
    assert [(t.id, t.misses) for t in with_tracks(frame, old).tracks] == [(1, 0)]
    unitless = with_tracks(replace(frame, carrier_hz=None), None, TargetKind(5))
    assert "target's size" in unitless.warnings[-1]
