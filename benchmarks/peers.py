"""Live fits by MASS::lqs and by robustbase's ltsReg and lmrob.S.

Each call starts one Rscript, which needs the packages MASS, robustbase and jsonlite. The clock runs inside R,
around the fit alone. No peer's own criterion is trusted: objectives are recomputed from raw coefficients.
"""

import json
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from pylqs.criteria import evaluate
from pylqs.problem import Floats, Problem

METHODS = {"MASS": ("lqs", "lms", "lts", "S"), "ltsReg": ("lts",), "lmrob.S": ("S",)}


class PeerError(RuntimeError):
    """R is missing, or the peer refused the problem."""


@dataclass(frozen=True)
class PeerFit:
    """One answer of a peer.

    Attributes
    ----------
    coef : (p,) ndarray
        Raw coefficients, in the order of the problem's columns.
    objective : float
        The problem's objective at `coef`.
    quantile : int
        The count of rows that the peer kept. ltsReg keeps at least (n + p + 1) // 2, whatever it is asked.
    seconds, cpu_seconds : float
        For one fit. R counts CPU time in milliseconds, so ask for `repeats` when the fit is quick.
    """

    coef: Floats
    objective: float
    quantile: int
    seconds: float
    cpu_seconds: float


def fit_peer(
    peer: str, problem: Problem, *, seeds: Sequence[int] = (1,), repeats: int = 1, **options: Any
) -> list[PeerFit]:
    """Fit `problem` with "MASS", "ltsReg" or "lmrob.S", once for each of R's `seeds`.

    Times are averaged over `repeats` fits in a loop. `options`, such as ``nsamp="exact"``, go to the peer.
    lmrob.S is given the problem's chi and constant; ltsReg skips its robust distances (``mcd = FALSE``).
    """
    if problem.method not in METHODS[peer] or problem.constraints is not None:
        raise ValueError(f"{peer} fits only {', '.join(METHODS[peer])}, and takes no constraints.")
    job = {
        "peer": peer,
        "n": problem.n_rows,
        "p": problem.n_coefs,
        "method": problem.method,
        "quantile": problem.quantile,
        "k0": problem.k0,
        "intercept": None if problem.intercept is None else problem.intercept + 1,
        "seeds": list(seeds),
        "repeats": repeats,
        "options": options,
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "job.json").write_text(json.dumps(job))
        problem.x.tofile(folder / "x")
        problem.y.tofile(folder / "y")
        _rscript(str(Path(__file__).with_suffix(".R")), name)
        answers = np.fromfile(folder / "answers").reshape(len(seeds), 3 + problem.n_coefs)
    return [
        PeerFit(row[3:], evaluate(problem, row[3:])[1], int(row[2]), float(row[0]), float(row[1]))
        for row in answers
    ]


@cache
def versions() -> str:
    """The versions of R, MASS and robustbase."""
    return _rscript(
        "-e",
        'cat(sprintf("R %s, MASS %s, robustbase %s", getRversion(), '
        'packageVersion("MASS"), packageVersion("robustbase")))',
    )


def _rscript(*arguments: str) -> str:
    if shutil.which("Rscript") is None:
        raise PeerError("The peers need Rscript on the PATH, with MASS, robustbase and jsonlite installed.")
    done = subprocess.run(["Rscript", *arguments], capture_output=True, text=True)
    if done.returncode:
        raise PeerError(done.stderr.strip())
    return done.stdout
