"""A file of frames, in the library and the command."""

import csv
import json
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import cofar
from cofar_io import history
from tests import boards

ROOM = cofar.FixedScenario(
    receivers=2, pulses=16, samples=32, reflectors=(cofar.Reflector(3, 4, 20),)
)
FRAMES = np.array([ROOM.received(frame) for frame in range(5)])
KEYS = ROOM.options | {"false_alarm_rate": 1e-6}
AXES = {"axes": ["frame", "receiver", "pulse", "sample"]}


@pytest.mark.parametrize("save", [np.save, np.savez_compressed])
def test_an_axis_and_a_cut_stream_give_the_same_frames(tmp_path, save):
    def read(array, **layout):
        with (path := tmp_path / "a").open("wb") as file:
            save(file, array)
        return [frame.received for frame in cofar.read_frames(path, layout)]

    stream = np.concatenate([*FRAMES, FRAMES[0, :, :3]], 1).reshape(2, 1, -1)
    assert_array_equal(read(FRAMES.T, axes=AXES["axes"][::-1]), FRAMES)
    assert_array_equal(read(stream, pri_samples=32, pulses_per_frame=16), FRAMES)
    turns = np.concatenate([FRAMES[:, :, 2:8:2], FRAMES[:, :, 3:8:2]], 1)
    assert_array_equal(read(FRAMES, **AXES, transmitters=2, pulses=[1, 4]), turns)


def test_memory_does_not_grow_with_the_recording(tmp_path):
    np.save(path := tmp_path / "a.npy", np.tile(FRAMES, (100, 1, 1, 1)))
    next(cofar.read_frames(path, AXES))  # which loads the readers
    tracemalloc.start()
    count = sum(1 for _ in cofar.read_frames(path, AXES | {"transmitters": 2}))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (count, peak < path.stat().st_size / 10) == (500, True)


def test_a_bad_frame_is_skipped_and_a_fault_of_every_frame_is_raised():
    spoiled = FRAMES.copy()
    spoiled[[0, 2], 0, 0, 0] = np.nan
    with pytest.warns(UserWarning, match="Frame [02] was skipped") as said:
        results = list(cofar.estimate_frames(spoiled, layout={"frame_period_s": 16e-4}, **KEYS))
    assert (len(said), [r.warm_started for r in results]) == (2, [False, True, True])
    assert len(results[-1].tracks) == 1
    for keys, words in [
        ({"received": np.nan * FRAMES}, "^received"),
        ({"received": FRAMES[0]}, "^layout"),
        ({"received": FRAMES, "frame_time_s": 1}, "^frame_time_s"),
        ({"received": FRAMES, "window": "causal"}, "^window"),
    ]:
        with pytest.raises(ValueError, match=words):
            list(cofar.estimate_frames(**keys, **KEYS))


def test_the_pictures_show_the_mover_and_a_long_history_stays_small(monkeypatch):
    results = list(cofar.estimate_frames(FRAMES, **KEYS))
    panels = {axes.get_label(): axes for axes in cofar.plot(iter(results)).axes}
    for title, truth, cell in (("Range against time", 3, 0.15), ("Micro-Doppler", 4, 1)):
        (mesh,), (line,) = panels[title].collections, panels[title].lines
        brightest = mesh.get_coordinates()[mesh.get_array()[:, 0].argmax(), 0, 1]
        assert [brightest, line.get_ydata()[0]] == pytest.approx([truth] * 2, abs=cell)
    assert panels["Plan view"].lines[0].get_xydata()[0] == pytest.approx([1.02, 2.8], abs=0.1)
    monkeypatch.setattr(history, "_MOST_COLUMNS", 8)
    long = history.History()
    for frame in range(50):
        long.add(replace(results[0], frame_time_s=frame))
    assert (long.times, len(long.ranges)) == (list(range(0, 50, 8)), 7)


def test_the_command_follows_a_folder(tmp_path):
    boards.infineon(tmp_path / "<b>walk", (3, 1.5, -25, 15))
    flags = "--false-alarm-rate 1e-6 --tracks t.csv --detections d.json --report r.html -o o.npz"
    command = [sys.executable, "-m", "cofar", "estimate", "<b>walk", *flags.split()]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "4 of 4 frames, 1 track(s)" in said.stdout
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert [(row["frame"], row["id"]) for row in rows] == [("2", "1"), ("3", "1")]
    assert len(json.loads((tmp_path / "d.json").read_text())["detections"]) == 4
    page = (tmp_path / "r.html").read_text()
    assert all(words in page for words in ("&lt;b&gt;walk", "Micro-Doppler", "Plan view"))
    assert cofar.load(tmp_path / "o.npz").tracks[0].elevation_deg == pytest.approx(15, abs=2)


def test_a_flow_in_a_few_gates_is_told_from_the_noise():
    rng = np.random.default_rng(0)
    flow, noise = rng.normal(0, 0.5**0.5, (2, 4, 1, 128, 4, 2)) @ [1, 1j]
    band = 3 * (abs(np.fft.fftfreq(128) - 0.2) < 0.12)[:, None]
    frames = np.fft.ifft(flow * band, axis=2, norm="ortho") + noise
    for result in cofar.estimate_frames(frames, signal="gated"):
        assert (result.clutter_model, result.warnings) == ("map", ())
        assert result.noise_variance == pytest.approx(1, abs=0.35)
