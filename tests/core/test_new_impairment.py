"""The manual's new impairment works as it stands, in a copy of the package."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
USE = """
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


def test_one_file_and_one_line_add_an_impairment(tmp_path):
    guide = (ROOT / "docs" / "impairments.md").read_text()
    module, line = re.findall(r"```\w+\n(.*?)```", guide, re.DOTALL)
    folder = shutil.copytree(ROOT / "estimator_core", tmp_path / "estimator_core") / "impairments"
    (folder / "gain_steps.py").write_text(module)
    registry = (folder / "registry.py").read_text()
    registry = registry.replace("from . import ", "from . import gain_steps, ")
    (folder / "registry.py").write_text(registry.replace("...] = (\n", "...] = (\n" + line))
    copy_first = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", USE], cwd=tmp_path, env=copy_first, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
