"""Bounds and objectives of strained problems against exact arithmetic, and the share that is certified.

    python -m benchmarks.certificates [FIRST LAST [SECONDS]]

The trials FIRST to LAST - 1 are run (0 and 100,000 by default), each with a time limit of SECONDS.
A thousand take about seven seconds. The exit status is 1 if any answer is false.
"""

import sys
import time
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import trials

from benchmarks.common import warm_up


def main(first: int = 0, last: int = 100_000, seconds: float = 0.05) -> int:
    warm_up()
    started, done = time.process_time(), []
    for number in range(int(first), int(last)):
        done.append(trials.run(number, seconds))
        for fault in done[-1].faults:
            print(f"Trial {number} {trials.plan(number)}: {fault}", flush=True)
    table = pd.DataFrame(done)
    table["search"] = table.solver.where(table.method != "S", "S")
    searches = ["auto", "region", "rows", "S"]
    print("| Family | Trials | False | Certified: " + " | ".join(searches) + " |\n|---" + "|--:" * 6 + "|")
    for name, group in [*table.groupby("family", sort=False), ("all", table)]:
        shares = group.groupby("search").is_certified.mean().reindex(searches)
        cells = [name, f"{len(group):,}", str(group.faults.map(bool).sum()), *map("{:.1%}".format, shares)]
        print("| " + " | ".join(cells) + " |")
    print(f"\n{time.process_time() - started:.0f} s of CPU time.")
    return int(table.faults.map(bool).any())


if __name__ == "__main__":
    numbers = [int(word) for word in sys.argv[1:3]]
    sys.exit(main(*numbers, *map(float, sys.argv[3:])))  # type: ignore[arg-type]
