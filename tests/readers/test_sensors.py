"""The recordings of TI, Infineon and Acconeer, with nothing typed in."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from xwr.rsp import iq_from_iiqq

import cofar
from tests import boards

RATE = {"false_alarm_rate": 1e-6}


def place(entry):
    return entry.range_m, entry.velocity_m_s, entry.angle_deg, entry.elevation_deg


@pytest.mark.parametrize("swap", [0, 1])
def test_a_capture_has_the_samples_that_xwr_reads(tmp_path, swap):
    config = boards.TI_CONFIG.replace("-1 0 1 1 1", f"-1 0 {swap} 1 1")
    path = boards.texas_instruments(tmp_path, (4, 1, 0, 0), config=config)
    theirs = iq_from_iiqq(np.fromfile(path, "<i2").reshape(4, 16, 3, 4, 128), not swap)
    ours = list(cofar.read_frames(path))
    assert_array_equal([f.received for f in ours], theirs.reshape(4, 16, 12, 64).swapaxes(1, 2))
    assert [frame.frame_time_s for frame in ours] == pytest.approx([0, 0.05, 0.1, 0.15])


def test_a_ti_board_gives_a_folded_speed_and_both_angles(tmp_path):
    boards.texas_instruments(tmp_path, (6, 7, 20, 10))
    *_, last = cofar.estimate_frames(tmp_path, **RATE)
    (entry,), (track,) = last.detections, last.tracks
    assert place(entry) == pytest.approx((4.94, 7, 20, 10), rel=0.05)
    assert place(track) == pytest.approx(place(entry), rel=0.03)
    assert (entry.folds, abs(entry.doppler) <= 0.5) == (-1, True)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("-1 0 1 0", "-1 1 1 0", "headers"),
        ("-1 0 1 1 1", "-1 0 1 0 1", "interleaved"),
        ("adcCfg 2", "adcCfg 0", "16 bits"),
        ("0 0 0 0 0 4", "0 0 0 0 0 5", "one transmitter"),
        ("frameCfg 0 2", "frameCfg 0 3", "a chirpCfg line for each"),
        ("frameCfg 0 2 16", "frameCfg 0 2 255", "promises frames"),
        ("sensorStart", "profileCfg 1 77 60 7 40 0 0 30 1 64 2000 0 0 30", "one profileCfg"),
    ],
)
def test_a_capture_that_would_be_misread_is_refused(tmp_path, old, new, words):
    path = boards.texas_instruments(tmp_path, (4, 1, 0, 0), 1, boards.TI_CONFIG.replace(old, new))
    with pytest.raises(ValueError, match=words):
        cofar.read(path)


def test_an_unknown_board_and_a_cut_capture_warn_and_a_raw_layout_still_rules(tmp_path):
    path = boards.texas_instruments(tmp_path, (4, 1, 0, 0), 2, boards.TI_CONFIG.replace("18", "68"))
    path.write_bytes(path.read_bytes()[:-400])
    cut, unknown = cofar.read(path).warnings
    assert "fill no frame" in cut
    assert "does not name its board" in unknown
    named = cofar.read(path, {"board": "iwr6843isk"})
    assert_array_equal(named.transmitter_positions, boards.TI_TURNS)
    assert cofar.read(path, {"format": "ci16_le"}).received.size == path.stat().st_size // 4


def test_an_infineon_folder_gives_a_track_with_both_angles(tmp_path):
    *_, last = cofar.estimate_frames(boards.infineon(tmp_path, (3, 1.5, -25, 15)), **RATE)
    (track,) = last.tracks
    assert place(track) == pytest.approx((2.54, 1.5, -25, 15), rel=0.1)
    assert last.frame_time_s == pytest.approx(0.3)


def test_an_infineon_folder_must_agree_with_its_settings(tmp_path):
    with pytest.raises(ValueError, match=r"promises frames of \[3, 16, 64\]"):
        cofar.read(boards.infineon(tmp_path / "a", (3, 1, 0, 0), num_chirps_per_frame=16))
    with pytest.raises(ValueError, match="mimo_mode"):
        cofar.read(boards.infineon(tmp_path / "b", (3, 1, 0, 0), mimo_mode="tdm"))
    with pytest.raises(ValueError, match="a folder with one recording"):
        cofar.read(tmp_path)


def test_acconeers_frames_are_no_receivers_and_need_no_waveform(tmp_path):
    path = boards.acconeer(tmp_path / "a.h5", 10, 0.8)
    with pytest.raises(ValueError, match=r"3 frames.*estimate_frames"):
        cofar.estimate(path)
    *_, last = cofar.estimate_frames(path, **RATE)
    assert place(last.detections[0])[:2] == pytest.approx((0.8, 0.8), rel=0.02)
    assert last.frame_time_s == pytest.approx(0.04)


def test_acconeers_subsweeps_have_their_own_ranges_and_its_dataset_can_still_be_named(tmp_path):
    path = boards.acconeer(tmp_path / "a.h5", 10, 0.8, ((80, 8), (400, 8)))
    entry = "sessions.session_0.group_0.entry_0"
    far = cofar.estimate(path, layout={"variable": f"{entry}.subsweep_1", "frame": 0}, **RATE)
    assert far.detections[0].range_m == pytest.approx(1.12, rel=0.02)
    assert cofar.read(path, {"variable": f"{entry}.result.frame"}).received.shape == (3, 32, 16)
