"""The self-contained HTML report of an estimate."""

from pathlib import Path

import numpy as np

from estimator_core import from_arrays


def render_stored(path: Path, title: str) -> str:
    from .page import render  # only the isolated process that draws should load matplotlib

    with np.load(path) as stored:
        return render(from_arrays(stored), title)
