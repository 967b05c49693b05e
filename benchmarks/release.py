"""Proofs by this checkout, beside the same proofs by release 0.1.0 and beside MASS's guess."""

import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.common import figure, load, outcome, problem_of, show
from benchmarks.examples import Example
from benchmarks.peers import fit_peer
from benchmarks.proofs import UNTUNED

# Runs in either checkout, and so uses only what both offer. It answers each line of its input.
_WORKER = """
import json, sys, time, warnings
import pandas as pd, pylqs
warnings.simplefilter("ignore")
for line in sys.stdin:
    path, formula, options = json.loads(line)
    data = pd.read_csv(path, float_precision="round_trip")
    started = time.perf_counter()
    proof = pylqs.lqs(formula, data, progress=False, **options).certificate
    print(json.dumps([time.perf_counter() - started, proof.status, proof.gap, proof.upper_bound]), flush=True)
"""

# Sizes that take 0.1.0 from 3 to 60 s on two cores, mostly under 20 s. The seeds played no part in tuning.
_SIZES = {
    "lqs": [(150, 8), (300, 7), (1000, 6), (5000, 5)],
    "lts": [(100, 7), (500, 6), (3000, 5), (10_000, 4)],
    "S": [(100, 7), (500, 6), (1000, 6), (10_000, 5)],
}
_SEEDS = (9001, 9002)
_LEAST_SECONDS, _MOST_SECONDS = 3.0, 60.0


class _Timing(NamedTuple):
    seconds: float
    status: str
    gap: float
    objective: float


class _Checkout:
    """A process that fits with the package at `root`. It is warmed up, and idle between fits."""

    def __init__(self, root: Path, folder: Path) -> None:
        self._path = folder / "data.csv"
        environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        self.process = subprocess.Popen(
            [sys.executable, "-c", _WORKER],
            cwd=root,
            env=environment | {"PYTHONPATH": str(root)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        for method in _SIZES:
            for solver in ("heuristic", "region", "auto"):
                self.fit("stack.loss ~ .", load("stackloss"), method=method, solver=solver)

    def fit(self, formula: str, data: pd.DataFrame, **options: Any) -> _Timing:
        assert self.process.stdin is not None
        assert self.process.stdout is not None
        data.to_csv(self._path, index=False)
        print(json.dumps([str(self._path), formula, options]), file=self.process.stdin, flush=True)
        return _Timing(*json.loads(self.process.stdout.readline()))


def _draw(n_rows: int, n_coefs: int, seed: int) -> pd.DataFrame:
    """Odd seeds give the size map's data. Even ones give correlated regressors and heavy-tailed errors."""
    x, y = Example(n_rows, n_coefs - 1, 0.2, "B").draw(seed)
    if seed % 2 == 0:
        random = np.random.default_rng(seed)
        x = random.normal(size=x.shape) + random.normal(size=(n_rows, 1))
        y = x.sum(axis=1) + random.standard_t(4, n_rows) + 10 * (random.random(n_rows) < 0.1)
    return pd.DataFrame(x).add_prefix("x").assign(y=y)


def _long_proofs(old: _Checkout, new: _Checkout) -> Iterable[list[str]]:
    for method, sizes in _SIZES.items():
        ratios = []
        for place, (n_rows, n_coefs) in enumerate(sizes):
            seed = _SEEDS[place % 2]
            data = _draw(n_rows, n_coefs, seed)
            before, now = (
                side.fit("y ~ .", data, method=method, time_limit=_MOST_SECONDS) for side in (old, new)
            )
            ratio = before.seconds / now.seconds
            if before.status == now.status == "optimal":
                assert math.isclose(before.objective, now.objective, rel_tol=2e-6), (method, n_rows, seed)
            counts = before.status == "optimal" and before.seconds >= _LEAST_SECONDS
            ratios += [ratio] * counts
            cells = [outcome(before, before.seconds), outcome(now, now.seconds)]
            yield [
                method,
                f"{n_rows:,}, {n_coefs}",
                *cells,
                figure(ratio) if counts else f"({figure(ratio)})",
            ]
        mean = figure(statistics.geometric_mean(ratios)) if ratios else "none counts"
        yield [method, "geometric mean", "", "", mean]


def _published(old: _Checkout, new: _Checkout) -> Iterable[list[str]]:
    from statsmodels.datasets import star98

    cases: list[tuple[str, str, pd.DataFrame, dict[str, Any]]] = [
        ("ex3", "y ~ . - 1", load("ex3"), {"method": "lqs", "quantile": 301}),
        ("NOxEmissions", "LNOx ~ .", load("NOxEmissions"), {"method": "S"}),
        ("star98", UNTUNED["star98"], star98.load_pandas().data, {"method": "lts"}),
    ]
    for name, formula, data, options in cases:
        before, now = (
            old.fit(formula, data, **options),
            sorted(new.fit(formula, data, **options) for _ in range(3))[1],
        )
        peers = fit_peer("MASS", problem_of(formula, data, **options), seeds=range(3))
        mass = statistics.median(peer.seconds for peer in peers)
        cells = [outcome(before, before.seconds), outcome(now, now.seconds), f"{figure(mass)} s"]
        yield [name, options["method"], *cells, figure(now.seconds / mass)]


def _slowest(old: _Checkout, new: _Checkout) -> Iterable[list[str]]:
    timings = []
    for name, formula, method, _, _, quantile, _ in load("optima").itertuples(index=False):
        options = {"method": method} | ({"quantile": int(quantile)} if method in ("lqs", "lts") else {})
        data = load(name)
        rounds = [
            [side.fit(formula, data, **options).seconds for side in (old, new)]
            for _ in range(5 if len(data) < 2000 else 1)
        ]
        before, now = np.median(rounds, axis=0)
        timings.append((now / before, f"{name}, {method}", before, now))
    for ratio, name, before, now in sorted(timings, reverse=True)[:5]:
        yield [name, f"{figure(before)} s", f"{figure(now)} s", f"{ratio:.2f}"]
    yield [
        f"geometric mean of all {len(timings)}",
        "",
        "",
        f"{statistics.geometric_mean(row[0] for row in timings):.2f}",
    ]


def release(checkout: Path) -> None:
    """About five minutes. `checkout` is a copy of release 0.1.0."""
    with tempfile.TemporaryDirectory() as folder:
        old, new = (_Checkout(root, Path(folder)) for root in (checkout.resolve(), Path(__file__).parents[1]))
        with old.process, new.process:
            header = ["Method", "n, p", "0.1.0", "Now", "Times faster"]
            title = "Long proofs; a ratio in brackets is left out, as 0.1.0 took under 3 s or over 60 s"
            show(title, header, _long_proofs(old, new))
            show(
                "The default call",
                ["Data", "Method", "0.1.0", "Now", "MASS", "Now / MASS"],
                _published(old, new),
            )
            show(
                "The known optima that gained least",
                ["Data", "0.1.0", "Now", "Now / 0.1.0"],
                _slowest(old, new),
            )
