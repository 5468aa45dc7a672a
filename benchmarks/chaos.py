"""`python -m benchmarks.chaos` runs many jobs under random faults and checks every result."""

import argparse
import dataclasses
import sys
import tempfile
from pathlib import Path

from tests.chaos import run

from .measure import print_table

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.chaos")
    parser.add_argument("--jobs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="cofar-chaos-") as scratch:
        tally = run(Path(scratch), arguments.jobs, arguments.seed)
    totals = dataclasses.asdict(tally)
    print_table(f"{arguments.jobs} jobs", list(totals), [list(totals.values())])
    sys.exit(not tally.held)
