"""The wait for a first fit, from an empty cache of kernels, as a Markdown table.

    python -m benchmarks.first_call [OTHER ...]

Each OTHER is a folder that holds another release of pylqs, to time in the same run. Every fit is in a new
process, and its time includes the import. Each release takes about a minute.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import figure, show

_PROGRAM = 'import pylqs; print(pylqs.lqs("logSolubility ~ .", pylqs.datasets.load("alcohol"), {}))'
# Each case is its options, and whether it starts from the cache that the cases before it left.
_CASES = {
    "The README's fit": ("quantile=31", False),
    "The same again": ("quantile=31", True),
    "Then LTS": ("method='lts'", True),
    "Then the region search": ("quantile=40, solver='region'", True),
    "The README's fit on one core": ("quantile=31, n_jobs=1", False),
}


def _time_cases(root: Path) -> list[str]:
    cells, n_caches = [], 0
    with tempfile.TemporaryDirectory() as folder:
        for options, is_warm in _CASES.values():
            n_caches += not is_warm
            settings = os.environ | {"PYTHONPATH": str(root), "NUMBA_CACHE_DIR": f"{folder}/{n_caches}"}
            command = [sys.executable, "-c", _PROGRAM.format(options)]
            started, before = time.perf_counter(), sum(os.times()[2:4])
            subprocess.run(command, cwd=folder, env=settings, check=True, capture_output=True)
            cells.append(f"{time.perf_counter() - started:.1f} ({figure(sum(os.times()[2:4]) - before)})")
    return cells


if __name__ == "__main__":
    columns = [_time_cases(Path(root).resolve()) for root in (Path(__file__).parents[1], *sys.argv[1:])]
    header = ["", "This release", *(Path(root).name for root in sys.argv[1:])]
    show("Seconds to a first fit (CPU seconds)", header, zip(_CASES, *columns, strict=True))
