"""The time to a proof on published data, beside MASS's guess and Gurobi's proof."""

import contextlib
import math
import os
import statistics
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm

from benchmarks.common import figure, fit, fit_problem, load, megabytes, outcome, problem_of, show, timed
from benchmarks.examples import Example
from benchmarks.peers import PeerError, fit_peer

GUROBI_SECONDS = 60.0

# statsmodels's own tables, which played no part in tuning.
UNTUNED = {
    "engel": "foodexp ~ income",
    "ccard": "AVGEXP ~ AGE + INCOME + INCOMESQ + OWNRENT",
    "copper": "WORLDCONSUMPTION ~ .",
    "statecrime": "violent ~ .",
    "scotland": "YES ~ .",
    "grunfeld": "invest ~ value + capital + year",
    "macrodata": "realcons ~ realdpi + realinv + unemp + infl",
    "star98": "PCTAF ~ LOWINC + PERASIAN + PERBLACK + PERHISP + AVSALK",
    "anes96": "age ~ TVnews + educ + income",
    "fair": "yrs_married ~ age + children",
}


def _beside_mass(formula: str, data: pd.DataFrame, **options: Any) -> tuple[Any, list[str]]:
    """Our default fit, and cells for its size, its time, MASS's time and MASS's excess in percent."""
    ours, seconds = timed(partial(fit, formula, data, **options))
    size = f"{ours.nobs:,}, {len(ours.params)}" + (f", {ours.quantile:,}" if ours.quantile else "")
    cells = [ours.method, size, outcome(ours.certificate, seconds)]
    with contextlib.suppress(PeerError):
        peers = fit_peer("MASS", problem_of(formula, data, **options), seeds=range(3))
        objective = statistics.median(peer.objective for peer in peers)
        excess = (
            f"{100 * (objective / ours.objective - 1):z.1f}" if ours.objective else f"{objective:.1g} for 0"
        )
        return ours, [*cells, f"{figure(statistics.median(peer.seconds for peer in peers))} s", excess]
    return ours, [*cells, "fails", ""]


_HEADER = ["Data", "Method", "n, p, q", "Proved in", "MASS takes", "MASS, % above"]


def optima() -> None:
    known = [
        *load("optima").itertuples(index=False),
        ("toxicity", "toxicity ~ .", "lqs", 38, 10, 24, 0.0236683335),
    ]

    def rows() -> Iterable[list[str]]:
        for name, formula, method, _, _, quantile, optimum in known:
            options = {"quantile": quantile} if method in ("lqs", "lts") else {}
            ours, cells = _beside_mass(formula, load(name), method=method, **options)
            assert math.isclose(ours.objective, optimum, rel_tol=1e-6), (name, method, ours.objective)
            yield [name, *cells]

    show("Known optima, by the default call", _HEADER, rows())
    print(f"\nThe process has peaked at {megabytes():.0f} MB.")


def untuned() -> None:
    rows = (
        [name, *_beside_mass(formula, getattr(sm.datasets, name).load_pandas().data, method=method)[1]]
        for name, formula in UNTUNED.items()
        for method in ("lqs", "lts", "S")
    )
    show("Data that played no part in tuning", _HEADER, rows)


def gurobi() -> None:
    cases = [
        ("alcohol", "logSolubility ~ SAG + logPC + RM + Mass + V - 1", 31),
        ("alcohol", "logSolubility ~ .", 31),
        ("hbk", "Y ~ . - 1", 45),
        ("ex1", "y ~ . - 1", 121),
    ]
    programs = [{}, {"formulation": "big_m", "radius": 3}]

    def rows() -> Iterable[list[str]]:
        for name, formula, quantile in cases:
            call = partial(fit, formula, load(name), quantile=quantile)
            ours, seconds = timed(call, 9)
            theirs = [
                call(solver="gurobi", solver_options=options, time_limit=GUROBI_SECONDS).certificate
                for options in programs
            ]
            best = min(theirs, key=lambda certificate: certificate.seconds)
            yield [
                f"{name} ({ours.nobs}, {len(ours.params)}, {quantile})",
                outcome(ours.certificate, seconds),
                *(outcome(certificate, certificate.seconds) for certificate in theirs),
                ("" if best.status == "optimal" else "over ") + figure(best.seconds / seconds),
            ]

    header = ["Data (n, p, q)", "pylqs", "Gurobi, (2.11)", "Gurobi, big-M in a box", "Times faster"]
    show(f"Against Gurobi: the time to a proof, or the gap after {GUROBI_SECONDS:g} s", header, rows())


def small() -> None:
    """Rounds of pylqs and MASS alternate, each on new data."""

    def rows() -> Iterable[list[str]]:
        for method in ("lqs", "lts", "S"):
            rounds = []
            for seed in range(7):
                x, y = Example(30, 1, 0.2, "B").draw(seed)
                data = pd.DataFrame({"x": x[:, 0], "y": y})
                matrix, formula = (
                    partial(fit, x, y, method=method),
                    partial(fit, "y ~ x", data, method=method),
                )
                assert matrix().certificate.status == "optimal"
                (mass,) = fit_peer("MASS", problem_of("y ~ x", data, method=method), repeats=300)
                rounds.append([timed(matrix, 300)[1], timed(formula, 100)[1], mass.seconds])
            times = np.array(rounds) * 1000
            yield [
                method,
                *map(figure, np.median(times, axis=0)),
                figure(np.median(times[:, 0] / times[:, 2])),
            ]

    show("n = 30, p = 2, in milliseconds", ["Method", "Matrix", "Formula", "MASS", "Matrix / MASS"], rows())


def engines() -> None:
    cases = [
        ("hbk", "Y ~ .", "lqs"),
        ("hbk", "Y ~ .", "lts"),
        ("airquality", "Ozone ~ Solar.R + Wind + Temp", "lqs"),
        ("alcohol", "logSolubility ~ .", "lqs"),
        ("alcohol", "logSolubility ~ .", "lts"),
        ("coleman", "Y ~ .", "lts"),
        ("swiss", "Fertility ~ .", "lqs"),
        ("swiss", "Fertility ~ .", "lts"),
        ("longley", "Employed ~ .", "lqs"),
        ("mtcars", "mpg ~ .", "lqs"),
        ("mtcars", "mpg ~ .", "lts"),
        ("toxicity", "toxicity ~ .", "lqs"),
    ]

    def rows() -> Iterable[list[str]]:
        for name, formula, method in cases:
            call = partial(fit, formula, load(name), method=method, time_limit=5)
            runs = [timed(partial(call, solver=solver)) for solver in ("region", "rows", "auto")]
            ratio = runs[2][1] / min(runs[0][1], runs[1][1])
            yield [name, method, *(outcome(result.certificate, s) for result, s in runs), figure(ratio)]

    show(
        "The two searches, within 5 s", ["Data", "Method", "region", "rows", "auto", "auto / better"], rows()
    )


def _unused_seconds() -> np.ndarray:
    """Core seconds since boot that were idle, and that a virtual machine's host gave to others."""
    ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    return np.array([ticks[3] + ticks[4], ticks[7]]) / os.sysconf("SC_CLK_TCK")


def threads() -> None:
    """The last two columns are shares of the two cores' time during the run on two threads."""
    problems = {
        "NOx, LQS": problem_of("LNOx ~ .", load("NOxEmissions")),
        "NOx, S": problem_of("LNOx ~ .", load("NOxEmissions"), method="S"),
        "NOx, LTS": problem_of("LNOx ~ .", load("NOxEmissions"), method="lts", quantile=6470),
        "ex2, LQS": problem_of("y ~ . - 1", load("ex2"), quantile=101),
    }

    def rows() -> Iterable[list[str]]:
        for name, problem in problems.items():
            call, rounds = partial(fit_problem, problem, time_limit=math.inf), []
            for _ in range(5):
                one, before = timed(partial(call, n_jobs=1), 1)[1], _unused_seconds()
                two = timed(partial(call, n_jobs=2), 1)[1]
                rounds.append([one, two, one / two, *(_unused_seconds() - before) / (2 * two)])
            one, two, ratio, idle, stolen = np.median(rounds, axis=0)
            yield [
                name,
                f"{figure(one)} s",
                f"{figure(two)} s",
                f"{ratio:.2f}",
                f"{idle:.0%}",
                f"{stolen:.0%}",
            ]

    show("Threads", ["Proof", "One thread", "Two threads", "Speed-up", "Idle", "Taken by the host"], rows())
