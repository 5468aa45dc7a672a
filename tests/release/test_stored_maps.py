"""Results over angle and Doppler that the third release stored: its dense fit, and its map."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import cofar

FOLDER = Path(__file__).parent / "version_1"
PICKLED = pickle.loads((FOLDER / "pickled_c604db7.bin").read_bytes())
EITHER = pytest.mark.parametrize("kind", ["dense", "map"])


def stored(kind):
    return cofar.load(FOLDER / f"{kind}_c604db7.npz")


def next_frame(kind):
    if kind == "map":
        size = {"receivers": 3, "pulses": 24, "range_bins": 96, "waveform_length": 24}
        return cofar.Scenario(transmitters=1, movers=2, **size).dwell(3)
    size = {"receivers": 4, "pulses": 10, "range_bins": 64, "occupancy": 0.7, "snr_db": 25}
    target = cofar.Target(40, 0.3, -10, 0.5)
    scene = cofar.simulate(
        landscape="airborne", waveforms=cofar.lfm(0.8, 16, 1), targets=[target], **size
    )
    return scene.next_frame(1)


@EITHER
def test_it_opens_whole(kind, tmp_path):
    cofar.save(result := stored(kind), tmp_path / "again.npz")
    before, after = np.load(FOLDER / f"{kind}_c604db7.npz"), np.load(tmp_path / "again.npz")
    for name in before:
        columns = before[name].dtype.names  # a table may have gained some
        kept = after[name][list(columns)] if columns else after[name]
        assert kept.astype(before[name].dtype).tobytes() == before[name].tobytes(), name
    assert "groups of" not in repr(result)
    assert cofar.plot(result).axes


@EITHER
def test_it_gives_the_filter_that_it_gave(kind):
    for source in (stored(kind), PICKLED["environments"][kind]):
        found = cofar.mvdr_filter(source, PICKLED["target"])
        assert found.scnr_db == pytest.approx(PICKLED["scnr_db"][kind], abs=0.1)


@EITHER
def test_the_next_frame_starts_from_it(kind):
    frame = next_frame(kind)
    cold, warm = (
        cofar.estimate(frame.received, frame.waveforms, false_alarm_rate=1e-6, warm_start=start)
        for start in (None, stored(kind))
    )
    assert (warm.warm_started, warm.clutter_model, warm.warnings) == (True, "map", ())
    first = cofar.estimate(
        frame.received, frame.waveforms, warm_start=stored(kind), max_iterations=1
    )
    assert frame.nmse_db(first.ccir) < frame.nmse_db(cold.ccir) + 0.5
    assert frame.nmse_db(warm.ccir) < frame.nmse_db(cold.ccir) + 0.5
    assert len(warm.detections) == len(cold.detections)


def test_a_pickled_scene_keeps_its_truth():
    assert PICKLED["scene"].bound() == pytest.approx(PICKLED["bound"], rel=0.15)
