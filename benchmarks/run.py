"""Measure the speed and memory targets, as ratios taken in one run. Keep the machine idle.

    .venv/bin/python benchmarks/run.py [solvers] [scaling] [streams] [accuracy] [unknowns]

The exit status is 1 if a target is missed.
"""

import argparse
import importlib
import os
import signal
import sys
from pathlib import Path

PARTS = ("solvers", "scaling", "streams", "accuracy", "unknowns")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; default: all"
    )
    parts = parser.parse_args().parts or PARTS
    for part in set(parts) - set(PARTS):
        parser.error(f"unknown part {part!r}: choose among {', '.join(PARTS)}")
    # Set before NumPy loads, and inherited by the commands that are timed.
    os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", OMP_NUM_THREADS="1")
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    sys.path.append(str(Path(__file__).parents[1] / "tests"))  # the literal algorithms
    missed = False
    for part in parts:
        print(f"\n{part}")
        for figure in importlib.import_module(part).measure():
            print(f"  {figure}", flush=True)
            missed |= figure.missed
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
