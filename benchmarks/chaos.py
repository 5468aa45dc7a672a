"""`python -m benchmarks.chaos` runs many jobs under random faults and checks every result."""

import argparse
import dataclasses
import sys
import tempfile
from pathlib import Path

from tests.chaos import Tally, run

from .measure import print_table

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.chaos")
    parser.add_argument("--jobs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    tallies = {}
    for name, remote in (("One machine", False), ("A replica and S3", True)):
        with tempfile.TemporaryDirectory(prefix="cofar-chaos-") as scratch:
            tallies[name] = run(Path(scratch), arguments.jobs, arguments.seed, remote=remote)
    header = ["deployment", *(field.name for field in dataclasses.fields(Tally))]
    print_table(
        f"{arguments.jobs} jobs", header, ([n, *dataclasses.astuple(t)] for n, t in tallies.items())
    )
    sys.exit(not all(tally.held for tally in tallies.values()))
