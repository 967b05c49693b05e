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

_ALCOHOL = '"logSolubility ~ .", pylqs.datasets.load("alcohol")'
# Each case starts from the cache that those before it left.
_CASES = {
    "The README's fit": f"{_ALCOHOL}, quantile=31",
    "The same again": f"{_ALCOHOL}, quantile=31",
    "Then LTS": f"{_ALCOHOL}, method='lts'",
    "Then the region search": f"{_ALCOHOL}, quantile=40, solver='region'",
    "Then a model with a factor": '"Y ~ X1 + g", pylqs.datasets.load("hbk").assign(g=list("abcde") * 15)',
}


def _time_cases(root: Path) -> list[str]:
    cells = []
    with tempfile.TemporaryDirectory() as folder:
        settings = os.environ | {"PYTHONPATH": str(root), "NUMBA_CACHE_DIR": folder}
        for arguments in _CASES.values():
            command = [sys.executable, "-c", f"import pylqs; print(pylqs.lqs({arguments}))"]
            started, before = time.perf_counter(), sum(os.times()[2:4])
            subprocess.run(command, cwd=folder, env=settings, check=True, capture_output=True)
            cells.append(f"{time.perf_counter() - started:.1f} ({figure(sum(os.times()[2:4]) - before)})")
    return cells


if __name__ == "__main__":
    columns = [_time_cases(Path(root).resolve()) for root in (Path(__file__).parents[1], *sys.argv[1:])]
    header = ["", "This release", *(Path(root).name for root in sys.argv[1:])]
    show("Seconds to a first fit (CPU seconds)", header, zip(_CASES, *columns, strict=True))
