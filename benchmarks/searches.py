"""The search for a good fit on large data, and how promptly a call starts and stops."""

import math
import signal
import statistics
import threading
import time
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import figure, fit, fit_problem, in_new_process, megabytes, show, timed, warm_up
from benchmarks.examples import EXAMPLES, Example
from benchmarks.factors import panel
from benchmarks.peers import fit_peer
from pylqs.criteria import default_quantile
from pylqs.problem import Floats, Method, Problem


def heuristic() -> None:
    """The long run is ten other seeds, and then 10 s of the default solver from the best of them."""

    def rows() -> Iterable[list[str]]:
        for name in ("Ex-5", "Ex-6", "Ex-7"):
            draws = []
            for draw in range(3):
                problem = EXAMPLES[name].problem(draw)
                search = partial(fit_problem, problem, solver="heuristic")
                ours, seconds = timed(search)
                best = min((search(seed=seed) for seed in range(11)), key=lambda result: result.objective)
                lowest = fit_problem(problem, start=best, time_limit=10).objective
                (mass,) = fit_peer("MASS", problem)
                draws.append([seconds, mass.seconds, ours.objective / lowest, mass.objective / lowest])
            seconds, mass_seconds, _, mass_ratio = np.median(draws, axis=0)
            worst = max(draw[2] for draw in draws)
            times = [f"{figure(value)} s" for value in (seconds, mass_seconds)]
            yield [name, *times, f"{100 * (worst - 1):.3f}", f"{100 * (mass_ratio - 1):.0f}"]

    header = ["", "pylqs", "MASS", "pylqs, % above a long run (worst)", "MASS, % above"]
    show('solver="heuristic" on the large examples (3 draws)', header, rows())


def _large_data(n_rows: int) -> tuple[Floats, Floats]:
    """Nine regressors, for ten coefficients with the intercept."""
    return Example(n_rows, 9, 0.2, "B").draw()


def _search_cost(n_rows: int, method: Method) -> tuple[float, float, float]:
    """Seconds, the objective, and the growth of the process in multiples of the data."""
    warm_up()
    x, y = _large_data(n_rows)
    Path("/proc/self/clear_refs").write_text("5")  # Resets this process's peak.
    before = megabytes("VmRSS")
    result, seconds = timed(partial(fit, x, y, method=method, solver="heuristic", time_limit=math.inf), 1)
    return seconds, result.objective, (megabytes() - before) * 1e6 / (x.nbytes + y.nbytes)


def large() -> None:
    def rows() -> Iterable[list[str]]:
        x, y = _large_data(100_000)
        x = np.column_stack([np.ones(len(y)), x])
        for method, peer in (("lqs", "MASS"), ("lts", "ltsReg"), ("S", "lmrob.S")):
            (seconds, objective, _), (more_seconds, _, growth) = (
                in_new_process(_search_cost, n_rows, method) for n_rows in (100_000, 1_000_000)
            )
            (theirs,) = fit_peer(peer, Problem(x, y, method, default_quantile(method, *x.shape), intercept=0))
            beside = (
                f"{peer}: {figure(theirs.seconds)} s, {100 * (theirs.objective / objective - 1):z.2f}% above"
            )
            yield [method, f"{figure(seconds)} s", beside, f"{figure(more_seconds)} s", figure(growth)]

    header = ["Method", "n = 100,000", "Peer at n = 100,000", "n = 1,000,000", "Added memory / data"]
    show('solver="heuristic" with p = 10', header, rows())


def _interrupt_delay(x: Floats, y: Floats, after: float, method: str) -> float:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts with it ignored.
    timer = threading.Timer(after, signal.raise_signal, [signal.SIGINT])
    started = time.perf_counter()
    timer.start()
    try:
        fit(x, y, method=method, time_limit=after + 60)
    except KeyboardInterrupt:
        return time.perf_counter() - started - after
    raise AssertionError("The call ended without seeing the interrupt.")


def stopping() -> None:
    def rows() -> Iterable[list[str]]:
        for n_rows, n_coefs in ((200, 16), (10_000, 12), (1_000_000, 10)):
            x, y = Example(n_rows, n_coefs - 1, 0.2, "B").draw()
            cases = [(method, limit) for method in ("lqs", "lts", "S") for limit in (0.5, 2.0, 8.0)]
            overrun = max(timed(partial(fit, x, y, method=m, time_limit=s), 1)[1] - s for m, s in cases)
            delay = max(_interrupt_delay(x, y, after, method) for method, after in cases)
            default = statistics.median(
                timed(partial(fit, x, y, method=m), 1)[1] for m in ("lqs", "lts", "S")
            )
            yield [f"{n_rows:,}, {n_coefs}", *(f"{value:.2f} s" for value in (overrun, delay, default))]

    header = ["n, p", "Longest overrun of time_limit", "Longest wait after Ctrl-C", "The default call takes"]
    show("Stopping a proof that is out of reach", header, rows())


def patience() -> None:
    """The default call where a proof is just out of reach, or far out."""

    def problems() -> Iterable[tuple[str, tuple[Any, Any]]]:
        for n_rows, n_coefs in ((100, 16), (300, 10), (1000, 10), (10_000, 8), (100_000, 6), (100_000, 8)):
            yield f"{n_rows:,}, {n_coefs}", Example(n_rows, n_coefs - 1, 0.2, "B").draw()
        others = pd.DataFrame(np.random.default_rng(0).normal(size=(1000, 5)), columns=list("abcde"))
        data = panel(50, 20, own_slopes=True).join(others)
        for formula in ("y ~ g + x + z + a + b + c + d + e", "y ~ g * x + z + a + b + c"):
            yield f"`{formula}`, 50 levels of 20", (formula, data)

    def cell(arguments: tuple[Any, Any], method: str) -> str:
        result, seconds = timed(partial(fit, *arguments, method=method), 1)
        proof = result.certificate
        return f"{seconds:.1f} s, " + ("proved" if proof.status == "optimal" else f"gap {proof.gap:.0%}")

    for method in ("lqs", "lts", "S"):
        for formula in ("y ~ g + x", "y ~ g * x + z"):
            fit(formula, panel(45, 6), method=method)
    rows = ([name, *(cell(given, method) for method in ("lqs", "lts", "S"))] for name, given in problems())
    show("The default call beyond its reach", ["n, p", "LQS", "LTS", "S"], rows)
