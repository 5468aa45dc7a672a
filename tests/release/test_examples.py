import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.jobs import SCENE

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(folder, *command):
    if not shutil.which(command[0]):
        pytest.skip(f"needs {command[0]}")
    return subprocess.check_output(command, cwd=folder, text=True, timeout=120)


def test_the_closed_loop_tracks_every_vehicle(service, tmp_path):
    output = run(tmp_path, sys.executable, EXAMPLES / "closed_loop.py", service.url)
    places = np.array(re.findall(r"delay (\S+) \(truly (\S+)\)\n", output), float)
    assert places.shape == (5, 2)
    np.testing.assert_allclose(*places.T, atol=0.3)


def test_stone_soup_makes_the_same_tracks_of_our_detections(tmp_path):
    lines = run(tmp_path, sys.executable, EXAMPLES / "stone_soup.py").splitlines()
    theirs, ours = (np.array(re.findall(r"\d+", line), float) for line in lines)
    assert len(ours) == 6
    np.testing.assert_allclose(ours, theirs, atol=5)


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_curl(service, tmp_path):
    np.savez(tmp_path / "my scene.npz", received=SCENE.received, waveforms=SCENE.waveforms)
    assert '"succeeded"' in run(tmp_path, "bash", EXAMPLES / "curl.sh", "my scene.npz", service.url)
    assert SCENE.nmse_db(np.load(tmp_path / "result.npz")["ccir"]) < -10
    assert "<h1>" in (tmp_path / "report.html").read_text()


def test_octave(service):
    output = run(EXAMPLES, "octave-cli", "--eval", f"estimate_clutter('{service.url}');")
    assert "delay 20, 2998 m" in output
    assert "Track 1 at delay 50" in output


def test_a_front_end_in_c_closes_the_loop(service, tmp_path):
    run(tmp_path, "cc", "-Wall", "-Wextra", "-Werror", "-o", "front_end", EXAMPLES / "front_end.c")
    command = [sys.executable, EXAMPLES / "simulated_radar.py", "./front_end", str(service.port)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    found = sorted(map(float, re.findall(r"frame 5: track \d+ at delay (\S+),", done.stderr)))
    share, delays = (line.partition(": ")[2] for line in done.stdout.splitlines())
    assert found == pytest.approx(sorted(map(float, delays.split())), abs=0.3)
    assert float(share.rstrip("%")) < 3  # the first chirp has a third there
