"""`python -m benchmarks [PART ...] [--slow]` prints Markdown tables."""

import argparse
import tempfile
from pathlib import Path

from . import (
    agility,
    closed_loop,
    cognition,
    comparison,
    duel,
    flights,
    latency,
    scaling,
    serving,
    streaming,
    warnings,
)
from .measure import hardware

PARTS = (
    "comparison",
    "scaling",
    "duel",
    "flights",
    "agility",
    "warnings",
    "cognition",
    "latency",
    "loop",
    "streaming",
    "serving",
    "busy",
    "long",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
parser.add_argument("--slow", action="store_true", help="add the baselines that take minutes")
arguments = parser.parse_args()
chosen = arguments.parts or PARTS
if not set(chosen) <= set(PARTS):
    parser.error(f"expected parts among {', '.join(PARTS)}")

print(hardware())
if "comparison" in chosen:
    comparison.run(arguments.slow)
if "scaling" in chosen:
    scaling.run()
if "duel" in chosen:
    duel.run()
if "flights" in chosen:
    flights.run()
if "agility" in chosen:
    agility.run()
if "warnings" in chosen:
    warnings.run()
if "cognition" in chosen:
    cognition.run()
for part, run in (
    ("latency", latency.run),
    ("loop", closed_loop.run),
    ("streaming", streaming.run),
    ("serving", serving.run),
    ("busy", serving.run_busy),
    ("long", serving.run_long),
):
    if part in chosen:
        with tempfile.TemporaryDirectory(prefix="cofar-bench-") as folder:
            run(Path(folder))
