"""Time pylqs beside MASS, robustbase and Gurobi in one run, and print Markdown tables.

    python -m benchmarks.speed [PART ...] [--release PATH]

Times are on the wall clock and use every core, so run it on an idle machine. Memory is read from /proc.
"""

import argparse
import platform
from pathlib import Path

import numba

from benchmarks import proofs, reach, searches
from benchmarks.common import warm_up
from benchmarks.peers import versions
from benchmarks.release import release
from pylqs.solvers.exact.threads import usable_cores

PARTS = {
    part.__name__: part
    for part in (
        *(proofs.optima, proofs.untuned, proofs.gurobi, proofs.small, proofs.engines, proofs.threads),
        *(searches.heuristic, searches.large, searches.stopping, searches.patience),
        *(reach.sizes, reach.frontier, reach.cluster),
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--release", type=Path, metavar="PATH", help="compare with this checkout of 0.1.0")
    arguments = parser.parse_args()
    names = arguments.parts
    if unknown := set(names) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    print(
        f"{usable_cores()} cores; Python {platform.python_version()}, numba {numba.__version__}; {versions()}"
    )
    warm_up()
    for name in names or ([] if arguments.release else PARTS):
        PARTS[name]()
    if arguments.release:
        release(arguments.release)


if __name__ == "__main__":
    main()
