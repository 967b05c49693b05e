"""Models with factors: ``python -m benchmarks.factors [PART ...]``.

The parts, with their times on two cores: optima (5 s), textbook (2 min), levels (1 min), interactions (30 s),
heuristic (30 s), agreement (1 min) and overhead (5 s).
"""

import sys
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.common import figure, fit, in_new_process, load, megabytes, outcome, show, timed
from pylqs.solvers.blocks.detection import find_blocks

METHODS = ("lqs", "lts", "S")


def panel(n_levels: int, n_each: int, own_slopes: bool = False) -> pd.DataFrame:
    """Two regressors that are correlated with the levels' effects, and a tenth of the responses shifted."""
    random = np.random.default_rng([n_levels, n_each])
    level = np.repeat(np.arange(n_levels), n_each)
    effect = 2 * random.normal(size=n_levels)[level]
    x, z = random.normal(size=(2, len(level))) + 0.5 * effect
    slope = 1 + own_slopes * random.normal(size=n_levels)[level]
    y = effect + slope * x - z + random.normal(size=len(level)) + 8 * (random.random(len(level)) < 0.1)
    return pd.DataFrame({"y": y, "x": x, "z": z, "g": [f"g{number}" for number in level]})


def _warm_up() -> None:
    for method in METHODS:
        for formula in ("y ~ x + z + g", "y ~ x * g", "y ~ x * g + z"):
            fit(formula, panel(12, 8), method=method).summary()
        fit("y ~ x + z", panel(3, 30), method=method)
        fit("y ~ x + z", panel(3, 5), method=method)


def _timed_fit(formula: str, data: pd.DataFrame, method: str) -> tuple[Any, float]:
    return timed(partial(fit, formula, data, method=method), 1)


def optima() -> None:
    def rows() -> Iterable[list[object]]:
        for (name, formula), models in load("factor_optima").groupby(["data", "formula"], sort=False):
            data, known, cells = load(f"models/{name}"), models.set_index("method")["objective"], []
            for method in METHODS:
                result, seconds = _timed_fit(formula, data, method)
                is_off = method in known and abs(result.objective / known[method] - 1) > 1e-6
                cells.append(
                    outcome(result.certificate, seconds) + (" (not the known optimum)" if is_off else "")
                )
            yield [name, f"`{formula}`", result.nobs, len(result.params), *cells]

    show("Time to a proof of known optima", ["Data", "Formula", "n", "p", "LQS", "LTS", "S"], rows())


def textbook() -> None:
    proved, lost, above = [], [], []

    def rows() -> Iterable[list[object]]:
        for (name, formula), models in load("textbook").groupby(["data", "formula"], sort=False):
            data, cells = load(f"models/{name}"), []
            for model in models.itertuples():
                result, seconds = _timed_fit(formula, data, model.method)
                is_proved = result.certificate.status == "optimal"
                proved.append(is_proved)
                lost.append(model.proved_now and not is_proved)
                above.append(is_proved and result.objective > model.best_known * (1 + 1e-6))
                cells.append(outcome(result.certificate, seconds))
            yield [name, f"`{formula}`", result.nobs, len(result.params), *cells]

    show("The default call on textbook models", ["Data", "Formula", "n", "p", "LQS", "LTS", "S"], rows())
    print(f"\nProved: {sum(proved)} of {len(proved)}. Lost since 0.1.0: {sum(lost)}.", end=" ")
    print(f"Proved above the best known objective: {sum(above)}.")


def levels() -> None:
    def rows() -> Iterable[list[object]]:
        for formula, n_each in (("y ~ x + z + g", 60), ("y ~ x * g", 20), ("y ~ x * g + z", 20)):
            for n_levels in (25, 50, 100, 200):
                data = panel(n_levels, n_each, own_slopes="*" in formula)
                results = [_timed_fit(formula, data, method) for method in METHODS]
                cells = [outcome(result.certificate, seconds) for result, seconds in results]
                yield [f"`{formula}`", n_levels, n_each, *cells]

    show(
        "Time to a proof as the levels grow", ["Formula", "Levels", "Rows in each", "LQS", "LTS", "S"], rows()
    )


def interactions() -> None:
    models = {
        "invest ~ firm * value + capital": "grunfeld",
        "weight ~ Chick * Time + I(Time**2)": "ChickWeight",
        "weight ~ Diet * Time + I(Time**2)": "ChickWeight",
        "Ozone ~ Month * Temp + Wind": "airmonths",
        "Ozone ~ Month * Temp + Wind + Solar.R": "airmonths",
        "prestige ~ type * education + log2(income)": "Prestige",
        "bwt ~ factor(race) * lwt + smoke": "birthwt",
        "bwt ~ factor(race) * lwt + smoke + ht": "birthwt",
        "salary ~ rank * yrs.since.phd + sex": "Salaries",
    }

    def rows() -> Iterable[list[object]]:
        for formula, name in models.items():
            results = [_timed_fit(formula, load(f"models/{name}"), method) for method in METHODS]
            cells = [outcome(result.certificate, seconds) for result, seconds in results]
            yield [name, f"`{formula}`", results[0][0].nobs, len(results[0][0].params), *cells]

    header = ["Data", "Formula", "n", "p", "LQS", "LTS", "S"]
    show("The default call with both shared slopes and slopes for each level", header, rows())


def _fit_and_summarise(method: str) -> list[object]:
    fit("y ~ x + z + g", panel(50, 8), method=method, solver="heuristic").summary()
    result, seconds = timed(
        partial(fit, "y ~ x + z + g", panel(500, 20), method=method, solver="heuristic"), 1
    )
    summary_seconds = timed(lambda: str(result.summary()), 1)[1]
    return [method, f"{figure(seconds)} s", f"{figure(summary_seconds)} s", f"{megabytes():.0f} MB"]


def heuristic() -> None:
    rows = (in_new_process(_fit_and_summarise, method) for method in METHODS)
    show("The heuristic on 500 levels of 20 rows", ["Method", "Fit", "Summary", "Peak memory"], rows)


def agreement(n_seeds: int = 8) -> None:
    """The general searches are kept out, so what is not certified here is left to them in a real call."""
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    import oracle
    import panels

    def rows() -> Iterable[list[object]]:
        for strain in panels.STRAINS:
            n_solved = n_proved = n_false = 0
            for case, method, uses_heuristic in panels.trials_of(strain, range(n_seeds)):
                with panels.blocks_alone():
                    found = panels.solved(case, method, uses_heuristic=uses_heuristic, time_limit=1)
                n_solved, n_proved = n_solved + 1, n_proved + (found.status == "optimal")
                n_false += bool(oracle.faults(case, method, found.coef, found.objective, found.lower_bound))
            yield [strain, n_solved, f"{n_proved / n_solved:.0%}", n_false]

    show("The search on blocks against exact enumeration", ["Data", "Problems", "Certified", "False"], rows())


def overhead() -> None:
    def rows() -> Iterable[list[object]]:
        for name, formula in (("stackloss", "stack.loss ~ ."), ("models/PlantGrowth", "weight ~ group")):
            call = partial(fit, formula, load(name))
            seconds = timed(call, 301)[1]
            with mock.patch("pylqs.solvers.blocks.entry.find_blocks", return_value=None):
                yield [f"`{formula}`", f"{seconds * 1e3:.2f} ms", f"{timed(call, 301)[1] * 1e3:.2f} ms"]
        x = np.random.default_rng(0).normal(size=(10**6, 10))
        yield ["Detection alone, 1,000,000 x 10", f"{timed(partial(find_blocks, x), 31)[1] * 1e3:.3f} ms", ""]

    show("What looking for blocks costs", ["Model", "Default call", "Without looking"], rows())


if __name__ == "__main__":
    _parts = {
        part.__name__: part
        for part in (optima, textbook, levels, interactions, heuristic, agreement, overhead)
    }
    _warm_up()
    for _name in sys.argv[1:] or _parts:
        _parts[_name]()
