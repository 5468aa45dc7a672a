"""The manual's list of warnings is whole, and holds none that is gone."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
SOURCES = [
    "cofar_io/readers/**/*.py",
    "cofar_io/request/preparation.py",
    "estimator_core/blocks/by_range.py",
    "estimator_core/inputs.py",
    "estimator_core/radar/constraints.py",
    "estimator_core/radar/tracking.py",
    "estimator_core/radar/turn.py",
    "estimator_core/report/*.py",
    "estimator_core/clutter/map/fit.py",
    "estimator_core/clutter/sparse/fit.py",
    "estimator_core/clutter/sparse/summaries.py",
    "estimator_core/state.py",
    "worker/execution/tasks.py",
]
# These write advice for `inspect` or for an error.
NOT_WARNINGS = {
    "_name_axes",
    "_cut_into_pulses",
    "signal_doubts",
    "_advice",
    "_check_marks",
    "suggest",
}
ADVICE = (
    "This is the best",
    "A cold start",
    "Check the waveform",
    "Give noise_samples",
    "Send the",
)


def sentences(node):
    if isinstance(node, ast.Raise) or getattr(node, "name", None) in NOT_WARNINGS:
        return
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.JoinedStr | ast.Constant):
        parts = getattr(node, "values", [node])
        text = "".join(str(p.value) if isinstance(p, ast.Constant) else "{}" for p in parts)
        if re.match(r"[A-Z{].* .* .* .* .* .*\.", text) and not text.startswith(ADVICE):
            yield text.lower()
        return
    for child in ast.iter_child_nodes(node):
        yield from sentences(child)


def test_every_warning_has_a_row_and_every_row_a_warning():
    page = (ROOT / "docs/warnings.md").read_text().partition("## How reliable")[0].lower()
    phrases = set(re.findall(r"^\| (.*?) \|", page, re.MULTILINE)) - {"phrase"}
    paths = [path for pattern in SOURCES for path in ROOT.glob(pattern)]
    said = [text for path in paths for text in sentences(ast.parse(path.read_text()))]
    assert [text for text in said if not any(phrase in text for phrase in phrases)] == []
    assert [phrase for phrase in phrases if not any(phrase in text for text in said)] == []
