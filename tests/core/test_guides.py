"""The manual's new impairment and new clutter model work in a copy of the package."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
GAIN_STEPS = """
import numpy as np
from estimator_core import estimate, from_arrays, simulate, to_arrays

scene = simulate(transmitters=1, pulses=12, range_bins=300, waveform_length=40)
stepped = scene.received * np.where(np.arange(12) > 8, 2.0, 1.0)[:, None]
error = lambda result: np.linalg.norm(result.ccir - scene.ccir) / np.linalg.norm(scene.ccir)

found = estimate(stepped, scene.waveforms)
assert found.findings == ("The gain steps by 6 dB.",), found.findings
assert any(row.model == "gain steps" and row.kept for row in found.models_tried)
assert error(found) < error(estimate(stepped, scene.waveforms, ignore="gain_steps")) / 3
assert estimate(scene.received, scene.waveforms).findings == ()

warm = estimate(stepped, scene.waveforms, warm_start=from_arrays(to_arrays(found)))
assert warm.findings == found.findings
assert not any(row.model == "gain steps" for row in warm.models_tried)
assert estimate(scene.received[:, :8], scene.waveforms, warm_start=found).findings == ()
"""
EVEN = """
import numpy as np
from estimator_core import *
from estimator_core.numerics.arrays import complex_normal
from estimator_core.simulation import echoes

rng, chirp = np.random.default_rng(0), lfm(0.9, 64, 1)[None]
channel = 3 * complex_normal(rng, 1, 4, 32, 120)
channel[..., 70] += 2 * np.exp(2j * np.pi * 0.25 * np.arange(32))
received = echoes(channel, chirp) + complex_normal(rng, 4, 32, 183)
imbalanced = received + 0.1 * received.conj()

found = None
for _ in range(3):
    received = echoes(channel, chirp) + complex_normal(rng, 4, 32, 183)
    found = estimate(received, chirp, false_alarm_rate=1e-6, warm_start=found)
    found = from_arrays(to_arrays(found))
    assert (found.clutter_model, found.warnings) == ("even reverberation", ()), found
    assert abs(np.sum(abs(found.ccir - channel) ** 2) / found.bcrb - 1) < 0.15
assert [round(track.delay) for track in found.tracks] == [70]
assert abs(mvdr_filter(found, Target(70, 0.25, power=4)).scnr_db - found.detections[0].scnr_db) < 3
assert estimate(imbalanced, chirp).findings[0].startswith("I/Q imbalance")
scene = simulate(transmitters=1, range_bins=120, waveform_length=64)
assert estimate(scene.received, scene.waveforms).clutter_model == "sparse"
"""


@pytest.mark.parametrize(
    ("guide", "path", "use"),
    [
        ("impairments", "impairments/gain_steps.py", GAIN_STEPS),
        ("extending", "clutter/even.py", EVEN),
    ],
    ids=["impairment", "clutter model"],
)
def test_one_file_and_one_line_add_it(guide, path, use, tmp_path):
    text = (ROOT / "docs" / f"{guide}.md").read_text()
    module, line = re.findall(r"```\w+\n(.*?)```", text, re.DOTALL)[-2:]
    path = shutil.copytree(ROOT / "estimator_core", tmp_path / "estimator_core") / path
    path.write_text(module)
    registry = path.with_name("registry.py")
    listed = registry.read_text().replace("...] = (\n", "...] = (\n" + line)
    registry.write_text(f"from . import {path.stem}\n{listed}")
    copy_first = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", use], cwd=tmp_path, env=copy_first, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
