"""The design that is made when no weight is given, in a band that others come to and leave."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.flights import errors
from estimator_core import Scenario, Target, design_waveform, estimate, lfm, simulate
from estimator_core.radar.environment import Environment
from estimator_core.radar.search_goal import SearchGoal
from estimator_core.simulation import hardware

CLEAR = Scenario(
    transmitters=1,
    receivers=6,
    pulses=32,
    range_bins=400,
    waveform_length=120,
    movers=10,
    mover_snr_db=20,
    seed=3,
)
WIDE, NARROW = ((-0.45, -0.2), (-0.06, 0.3)), ((0.1, 0.2),)
FREQUENCIES = np.fft.fftfreq(2000)


def share_in(bands, waveforms):
    density = np.sum(abs(np.fft.fft(waveforms, 2000)) ** 2, 0)
    return sum(density[(low < FREQUENCIES) & (high > FREQUENCIES)].sum() for low, high in bands) / (
        density.sum()
    )


def bandwidth(waveforms):
    density = np.sum(abs(np.fft.fft(waveforms, 2000)) ** 2, 0)
    return density.mean() ** 2 / np.mean(density**2)


def looped(plan, **limits):
    """Each frame's misses and false alarms, its result, and the waveforms that it designed."""
    result, sent = None, CLEAR.waveforms
    for frame, bands in enumerate(plan):
        dwell = replace(CLEAR, taken_bands=bands).dwell(frame, sent, channel=CLEAR.channel(frame))
        result = estimate(dwell.received, sent, false_alarm_rate=1e-6, warm_start=result)
        targets = [Target.from_track(track) for track in result.tracks]
        sent = design_waveform(result, targets, **limits).waveforms
        yield errors(result.detections, dwell.movers, 32), result, sent


def test_it_leaves_a_band_that_is_taken_finds_the_vehicles_again_and_returns():
    counts, results, sent = zip(
        *looped([(), WIDE, WIDE, WIDE, ()], constant_modulus=True), strict=True
    )
    np.testing.assert_array_equal(sent[0], CLEAR.waveforms)
    assert counts[1][0] >= 5
    assert sum(counts[2]) + sum(counts[3]) <= 3
    assert share_in(WIDE, sent[1]) < 0.03
    np.testing.assert_array_equal(sent[3], sent[1])
    assert bandwidth(sent[4]) == pytest.approx(bandwidth(CLEAR.waveforms), abs=0.05)
    assert share_in([(-0.46, 0.46)], sent[4]) > 0.99
    np.testing.assert_allclose(abs(np.array(sent)), 1)
    assert not any(result.warnings for result in results)


def test_a_narrow_band_that_is_only_a_little_loud_is_left_and_taken_up_again(monkeypatch):
    monkeypatch.setattr(hardware, "_OTHERS_DB", 9)
    *_, (_, _, beside), (_, result, after) = looped([NARROW, NARROW, ()])
    assert share_in(NARROW, beside) < 0.01 < 0.08 < share_in(NARROW, after)
    assert len(result.whitening_filter) == 1
    assert np.max(abs(beside) ** 2) < 1.7


def test_weak_clutter_beside_loud_bands_is_not_taken_for_a_receivers_stopband():
    dwell = replace(CLEAR, taken_bands=WIDE, cnr_db=10).dwell()
    result = estimate(dwell.received, dwell.waveforms, false_alarm_rate=1e-6)
    assert (result.stopband_guarded, result.clutter_model) == (None, "map")


def test_targets_with_high_sidelobes_do_not_hide_each_other():
    radar = replace(CLEAR, taken_bands=((-0.5, -0.27), (-0.1, 0.08), (0.2, 0.38)), movers=0)
    first = estimate(radar.dwell().received, radar.waveforms, false_alarm_rate=1e-6)
    sent, channel = design_waveform(first, constant_modulus=True).waveforms, radar.channel(1)
    delays, tone = [200, 211, 220, 233, 243], np.exp(0.7j * np.pi * np.arange(32))
    channel[..., delays] += (80 / (6 * 32 * 120)) ** 0.5 * tone[:, None]
    received = radar.dwell(1, sent, channel=channel).received
    result = estimate(received, sent, false_alarm_rate=1e-6, warm_start=first)
    # The gaps leave a lobe three bins off, which is sometimes taken for the peak.
    assert sorted(each.delay for each in result.detections) == pytest.approx(delays, abs=3.5)
    assert result.range_doppler_after[:, delays].max(0).min() > 5


SCENE = simulate(waveforms=lfm(0.5, 48, 1, -0.25), pulses=8, range_bins=160, occupancy=0.3)
EDGE = Target(int(SCENE.prior_variance[0, 0, 5:].argmax()) + 4, 0.2, 0, 0.01)


def test_a_target_beside_clutter_gains_and_the_resolution_is_kept():
    truth, limits = SCENE.environment(), {"passband": (-0.4, 0.4), "stopband_db": -15}
    search, aimed = (design_waveform(truth, targets, **limits) for targets in ((), EDGE))
    assert bandwidth(search.waveforms) > 0.7
    assert aimed.scnr_db > aimed.previous_scnr_db + 1.5
    assert bandwidth(aimed.waveforms) > 0.5


def test_with_no_passband_it_keeps_to_the_band_that_the_radar_has_used():
    design = design_waveform(SCENE.environment())
    np.testing.assert_array_equal(design.waveforms, SCENE.waveforms)
    assert share_in([(-0.28, 0.28)], design_waveform(SCENE.environment(), EDGE).waveforms) > 0.95


def test_several_transmitters_stay_unlike_each_other():
    whitener = np.poly(0.97 * np.exp(2j * np.pi * np.linspace(0.1, 0.2, 4)))
    truth = replace(simulate(pulses=4, range_bins=60).environment(), whitening_filter=whitener)
    sent = design_waveform(truth, passband=(-0.5, 0.5)).waveforms
    peaks = np.array([[abs(np.correlate(a, b, "full")).max() for a in sent] for b in sent])
    assert np.all(np.triu(peaks, 1) < 0.35 * peaks[0, 0])


@pytest.mark.parametrize("term", ["sensitivity", "manners"])
def test_the_gradients(term):
    rng = np.random.default_rng(0)
    sent = np.array([lfm(0.2, 24, 1), lfm(0.3, 24, 1, 0.1, "down")])
    world = Environment(sent, np.ones((2, 2, 9)), np.ones(2), 4, 32, whitening_filter=[1, -0.8])
    value = getattr(SearchGoal(world, np.ones(1, bool)), term)
    step = 1e-6 * (rng.standard_normal(sent.shape) + 1j * rng.standard_normal(sent.shape))
    step -= sent * (np.vecdot(sent, step).real / 24)[:, None]  # each keeps its energy
    change = value(sent + step)[0] - value(sent - step)[0]
    assert change == pytest.approx(4 * np.vdot(value(sent)[1], step).real, rel=1e-4)
