"""What the benchmarks share: published data, timing, memory readings and Markdown tables."""

import multiprocessing
import re
import statistics
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

import pylqs
from pylqs.api import make_design
from pylqs.options.reading import read_options
from pylqs.problem import Problem

DATA = Path(__file__).parents[1] / "tests" / "data"


def load(name: str) -> pd.DataFrame:
    return pd.read_csv(DATA / f"{name}.csv")


def problem_of(formula: str, data: pd.DataFrame, **options: Any) -> Problem:
    return read_options(make_design(formula, data), options)[0]


def fit(*arguments: Any, **options: Any) -> pylqs.LQSResults:
    """`pylqs.lqs`, silently."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pylqs.lqs(*arguments, progress=False, **options)


def fit_problem(problem: Problem, **options: Any) -> pylqs.LQSResults:
    """The same through the matrix interface."""
    has_intercept = problem.intercept == 0
    if problem.method in ("lqs", "lts"):
        options["quantile"] = problem.quantile
    x = problem.x[:, 1:] if has_intercept else problem.x
    return fit(x, problem.y, intercept=has_intercept, method=problem.method, **options)


def timed(call: Callable[[], Any], repeats: int = 3) -> tuple[Any, float]:
    """The result of `call`, and the median of its seconds on the wall clock."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - started)
    return result, statistics.median(seconds)


def warm_up() -> None:
    """Compile or load the kernels, which is no part of any time."""
    for method in ("lqs", "lts", "S"):
        for solver in ("heuristic", "region", "region" if method == "S" else "rows"):
            fit("stack.loss ~ .", load("stackloss"), method=method, solver=solver)


def megabytes(field: str = "VmHWM") -> float:
    """This process's resident memory, as Linux reports it: the peak, or with "VmRSS" the present size."""
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def figure(value: float) -> str:
    """Two significant digits, or a whole number."""
    return f"{value:.2g}" if value < 10 else f"{value:,.0f}"


def outcome(result: Any, seconds: float) -> str:
    """The time to a proof, or the gap that was left. `result` is a certificate or a solution."""
    return f"{figure(seconds)} s" if result.status == "optimal" else f"gap {result.gap:.0%}"


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
