"""robustbase's ltsReg and lmrob on many draws, through benchmarks/inference.R."""

import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pylqs.problem import Bools, Floats

PEERS = ("ltsReg", "lmrob")


class PeerFit(NamedTuple):
    """`reach` is half the width of each coefficient's 95% interval."""

    flagged: Bools
    coef: Floats
    reach: Floats


def peer_fits(draws: list[tuple[Floats, Floats]], setting: str) -> dict[str, list[PeerFit | None]]:
    """Each peer's fit of each x and y, or None where it gives no intervals. `setting` is lmrob's."""
    n_rows, n_coefs = draws[0][1].size, draws[0][0].shape[1] + 1
    with tempfile.TemporaryDirectory() as folder:
        np.array([np.column_stack(draw) for draw in draws]).tofile(Path(folder, "draws"))
        sizes = map(str, (n_rows, n_coefs, len(draws)))
        subprocess.run(
            ["Rscript", Path(__file__).with_name("inference.R"), folder, setting, *sizes], check=True
        )
        answers = {name: np.fromfile(Path(folder, name)).reshape(len(draws), -1) for name in PEERS}
    return {
        name: [
            PeerFit(row[:n_rows] == 1, row[n_rows:-n_coefs], row[-n_coefs:])
            if np.isfinite(row).all()
            else None
            for row in rows
        ]
        for name, rows in answers.items()
    }
