"""Repeat the experiments of Bertsimas and Mazumder (2014) beside live MASS, and print Markdown tables.

    python -m benchmarks.paper [--quick] [--draws N] [--seconds S] [PART ...]

Everything runs on one thread, and times and time limits are in CPU seconds, so other load matters little.
In Tables 2 and 3, HiGHS also stops at that many seconds on the wall clock.
"""

import argparse
import math
import platform
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks import paper_figures
from benchmarks.common import figure, load, outcome, show
from benchmarks.examples import EXAMPLES, contaminate
from benchmarks.peers import fit_peer, versions
from pylqs.problem import Problem
from pylqs.settings import Settings
from pylqs.solution import Solution
from pylqs.solvers import run
from pylqs.solvers.registry import solve

# Our own solvers find their fit early, and would spend any further time on a proof that is not compared.
OUR_SECONDS = 2.0


@dataclass(frozen=True)
class Effort:
    """Draws for each table, and CPU seconds for a mixed-integer solve of an example and of real data."""

    draws: dict[str, int]
    example_seconds: float
    real_seconds: float
    nox_runs: int


FULL = Effort({"table1": 20, "table2": 5, "table3": 3, "default": 5}, 3.0, 10.0, 500)
QUICK = Effort(dict.fromkeys(FULL.draws, 1), 0.5, 1.0, 10)


def fit(
    problem: Problem, solver: str, seconds: float | None = math.inf, start: Any = None, **options: Any
) -> Solution:
    settings = Settings(solver, options, time_limit=seconds, start=start, n_jobs=1, progress=False)
    with mock.patch.object(run, "time", SimpleNamespace(perf_counter=time.process_time)):
        return solve(problem, settings)


@cache
def fit_example(name: str, seed: int, solver: str, init: str | None = None) -> Solution:
    problem = EXAMPLES[name].problem(seed)
    return fit(problem, solver, OUR_SECONDS) if init is None else fit(problem, solver, init=init)


@cache
def gurobi_takes(name: str) -> bool:
    """Whether Gurobi is installed, with a licence for an example of this size."""
    try:
        fit(EXAMPLES[name].problem(), "gurobi", warm_start=False, TimeLimit=0)
    except (ImportError, RuntimeError, ValueError):
        return False
    return True


def fit_program(name: str, seed: int, seconds: float, start: Any = None) -> Solution:
    """The paper's program, from `start` or cold. HiGHS's stands in where Gurobi cannot run."""
    solver = "gurobi" if gurobi_takes(name) else "highs"
    return fit(EXAMPLES[name].problem(seed), solver, seconds, start, warm_start=False)


def mean_and_error(values: np.ndarray) -> str:
    error = f" ({values.std(ddof=1) / math.sqrt(len(values)):.2f})" if len(values) > 1 else ""
    return f"{values.mean():z.2f}{error}"


def accuracy_rows(name: str, draws: list[list[Any]], printed: Sequence[float]) -> Iterable[list[str]]:
    """Rows for one example. Each draw lists the paper's algorithms, and last solver="heuristic".

    As in the paper's (5.1), accuracy is the percentage above the best of the paper's algorithms on that draw.
    """
    objectives = np.array([[found.objective for found in draw] for draw in draws])
    excess = 100 * (objectives / objectives[:, :-1].min(axis=1, keepdims=True) - 1)
    seconds = np.mean([[getattr(found, "cpu_seconds", found.seconds) for found in draw] for draw in draws], 0)
    yield [name, "here", *map(mean_and_error, excess.T)]
    yield ["", "paper", *(f"{figure:.2f}" for figure in printed), ""]
    yield ["", "seconds", *map(figure, seconds)]


_STARTS = ("lad", "chebyshev")
_ALGORITHMS = [(solver, init) for solver in ("sequential_lp", "subgradient", "hybrid") for init in _STARTS]


def table1(effort: Effort) -> None:
    seeds = range(effort.draws["table1"])

    def rows() -> Iterable[list[str]]:
        for name, printed in paper_figures.TABLE_1.items():
            columns = [*_ALGORITHMS, ("heuristic",)]
            draws = [[fit_example(name, seed, *column) for column in columns] for seed in seeds]
            yield from accuracy_rows(name, draws, printed)

    header = [f"Alg. {number}, {init}" for number in (1, 2, 3) for init in ("LAD", "Cheb")]
    show(f"Table 1 ({len(seeds)} draws)", ["", "", *header, "Our search"], rows())
    _compare_steps(seeds)


def _compare_steps(seeds: range) -> None:
    """Algorithm 2 in the units of the data, as the paper has it, beside Table 1's."""

    def excess(name: str, seed: int, init: str) -> Any:
        theirs = fit(EXAMPLES[name].problem(seed), "subgradient", init=init, standardize=False).objective
        best = min(theirs, *(fit_example(name, seed, *column).objective for column in _ALGORITHMS))
        return 100 * (np.array([fit_example(name, seed, "subgradient", init).objective, theirs]) / best - 1)

    def rows() -> Iterable[list[str]]:
        for name, printed in paper_figures.TABLE_1.items():
            cells = [name]
            for init in _STARTS:
                cells += map(mean_and_error, np.transpose([excess(name, seed, init) for seed in seeds]))
                cells.append(f"{printed[_ALGORITHMS.index(('subgradient', init))]:.2f}")
            yield cells

    header = [
        f"{init}, {step}" for init in ("LAD", "Cheb") for step in ("our step", "paper's step", "printed")
    ]
    show(f"Algorithm 2's step ({len(seeds)} draws)", ["", *header], rows())


def _against_mass(title: str, figures: dict[str, Any], n_draws: int, seconds: float) -> None:
    def rows() -> Iterable[list[str]]:
        for name, printed in figures.items():
            draws = []
            for seed in range(n_draws):
                problem, hybrid = EXAMPLES[name].problem(seed), fit_example(name, seed, "hybrid", "lad")
                cold, warm = (fit_program(name, seed, seconds, start) for start in (None, hybrid.coef))
                draws.append(
                    [*fit_peer("MASS", problem), hybrid, cold, warm, fit_example(name, seed, "heuristic")]
                )
            yield from accuracy_rows(f"{name}, {cold.solver}", draws, printed)

    header = ["", "", "MASS", "Alg. 3", "Program, cold", "Program, warm", "Our search"]
    show(f"{title} ({n_draws} draws, {seconds:g} s for each program)", header, rows())


def table2(effort: Effort) -> None:
    _against_mass("Table 2", paper_figures.TABLE_2, effort.draws["table2"], effort.example_seconds)


def table3(effort: Effort) -> None:
    _against_mass("Table 3", paper_figures.TABLE_3, effort.draws["table3"], effort.example_seconds)


def real_problem(table: pd.DataFrame, response: str, quantile: int, intercept: bool) -> Problem:
    x = table.drop(columns=response).to_numpy(float)
    x = np.column_stack([np.ones(len(x)), x]) if intercept else x
    y = table[response].to_numpy(float, copy=True)
    return Problem(x.copy(order="C"), y, "lqs", quantile, intercept=0 if intercept else None)


def real(effort: Effort) -> None:
    alcohol, hbk = load("alcohol"), load("hbk")
    problems = {
        "alcohol (44, 5, 31)": real_problem(alcohol.drop(columns="P"), "logSolubility", 31, False),
        "alcohol (44, 7, 31)": real_problem(alcohol, "logSolubility", 31, True),
        "hbk (75, 3, 60)": real_problem(hbk, "Y", 60, False),
        "hbk (75, 3, 45)": real_problem(hbk, "Y", 45, False),
    }
    programs: dict[str, tuple[str, dict[str, Any]]] = {
        "(2.11), cold": ("gurobi", {"warm_start": False}),
        "(2.11), warm": ("gurobi", {}),
        "(2.11), cold, box 3": ("gurobi", {"warm_start": False, "box": 3}),
        "Gurobi, big-M": ("gurobi", {"formulation": "big_m"}),
        "HiGHS": ("highs", {"time_limit": math.inf}),  # Its own limit would be on the wall clock.
    }
    if not gurobi_takes("Ex-1"):
        programs = {"HiGHS": programs["HiGHS"]}

    def rows() -> Iterable[list[str]]:
        for name, problem in problems.items():
            best = fit(problem, "auto")
            others = [fit(problem, s, effort.real_seconds, **options) for s, options in programs.values()]
            yield [
                name,
                f"{best.objective:.6f}",
                *(outcome(found, found.seconds) for found in [*others, best]),
            ]

    header = ["Data (n, p, q)", "Optimum", *programs, "Default solver"]
    show(f"Alcohol and hbk (time to a proof, or the gap after {effort.real_seconds:g} s)", header, rows())


def nox(effort: Effort) -> None:
    table = load("NOxEmissions")[["LNOx", "sqrtWS", "julday", "LNOxEm"]]

    def rows() -> Iterable[list[object]]:
        for quantile, printed in paper_figures.NOX.items():
            clean = real_problem(table, "LNOx", quantile, True)
            x, y = contaminate(clean.x, clean.y, 0.01, "B", np.random.default_rng(0), column=1)
            problem = Problem(x, y, "lqs", quantile, intercept=0)
            best = fit(problem, "auto", 60)
            hybrid = fit(problem, "hybrid", init="chebyshev", runs=effort.nox_runs)
            mass = np.median([found.objective for found in fit_peer("MASS", problem, seeds=range(3))])
            ours = [100 * (objective / best.objective - 1) for objective in (mass, hybrid.objective)]
            cells = [f"{here:.2f} ({there})" for here, there in zip(ours, printed, strict=True)]
            yield [
                quantile,
                f"{best.objective:.6f}",
                outcome(best, best.seconds),
                *cells,
                f"{hybrid.seconds:.0f} s",
            ]

    header = ["q", "Optimum", "Proved in", "MASS, % above (paper)", "Alg. 3, % above (paper)", "Alg. 3 took"]
    show("NOx, with 1% of the rows contaminated", header, rows())


def seconds_to(found: Solution, objective: float) -> float:
    """When `found` first came within a millionth of `objective`."""
    return float(found.trace[found.trace[:, 2] <= objective * (1 + 1e-6), 0].min(initial=math.inf))


def default(effort: Effort) -> None:
    seeds = range(effort.draws["default"])

    def rows() -> Iterable[list[str]]:
        for name in EXAMPLES:
            pairs = [(fit_example(name, s, "auto"), fit_example(name, s, "hybrid", "lad")) for s in seeds]
            gains = np.array([100 * (1 - ours.objective / hybrid.objective) for ours, hybrid in pairs])
            reached = np.array([seconds_to(ours, hybrid.objective) for ours, hybrid in pairs])
            whole = np.array([hybrid.seconds for _, hybrid in pairs]) / reached
            first = np.array([seconds_to(hybrid, hybrid.objective) for _, hybrid in pairs]) / reached
            yield [
                name,
                f"{np.sum(gains >= -1e-4)} of {len(seeds)}",
                f"{gains.min():z.2f} to {gains.max():z.2f}",
                f"{np.median(reached):.4f}",
                *(f"{np.median(ratios):.1f} ({ratios.min():.1f})" for ratios in (whole, first)),
            ]

    header = ["", "No worse", "% better", "Seconds to match", "Speed-up, whole run", "Speed-up, to its best"]
    show(f"The default solver against Algorithm 3 ({len(seeds)} draws)", header, rows())


PARTS = {part.__name__: part for part in (table1, table2, table3, real, nox, default)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--quick", action="store_true", help="one draw of each example, and short limits")
    parser.add_argument("--draws", type=int, help="draws of each example; the paper has 20")
    parser.add_argument("--seconds", type=float, help="the time limit of each mixed-integer solve")
    arguments = parser.parse_args()
    effort = QUICK if arguments.quick else FULL
    if arguments.draws:
        effort = replace(effort, draws=dict.fromkeys(effort.draws, arguments.draws))
    if arguments.seconds:
        effort = replace(effort, example_seconds=arguments.seconds, real_seconds=arguments.seconds)
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    print(f"Python {platform.python_version()} on {platform.machine()}; {versions()}")
    # Loading or compiling the kernels is no part of any time.
    for solver in ("auto", "hybrid", "highs"):
        fit(EXAMPLES["Ex-1"].problem(seed=999), solver, 0.5)
    fit(EXAMPLES["Ex-5"].problem(seed=999), "heuristic")
    for name in arguments.parts or PARTS:
        PARTS[name](effort)


if __name__ == "__main__":
    main()
