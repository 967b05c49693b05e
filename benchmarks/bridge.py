"""What the R package adds to a small fit: ``python -m benchmarks.bridge``.

One R process times loops of fits with n = 30 and p = 2. The Python loop runs inside that process too, on
the same data, and rounds of each alternate. The table gives the median round, in milliseconds. It needs R
with reticulate and MASS, and takes about a minute.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=300, help="fits in a round")
    parser.add_argument("--rounds", type=int, default=9)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as library:
        subprocess.run(
            ["R", "CMD", "INSTALL", "-l", library, ROOT / "r_bridge"], check=True, capture_output=True
        )
        script = Path(__file__).with_suffix(".R")
        subprocess.run(
            ["Rscript", script, library, str(arguments.fits), str(arguments.rounds)],
            env={**os.environ, "RETICULATE_PYTHON": sys.executable, "PYTHONPATH": str(ROOT)},
            check=True,
        )


if __name__ == "__main__":
    main()
