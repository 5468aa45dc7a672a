"""The self-contained HTML report of an estimate."""

from pathlib import Path

import numpy as np

from estimator_core import from_arrays

from ..spelling import Spelling


def render_stored(path: Path, title: str, spelling: Spelling, links: dict[str, str]) -> str:
    from .page import render

    with np.load(path) as stored:
        return render(from_arrays(stored), title, spelling, links)
