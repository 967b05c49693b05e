"""Simulate the flags and intervals of pylqs beside robustbase's ltsReg and lmrob, and print Markdown tables.

Run ``python -m benchmarks.inference PART`` from the project's root. The parts, with their CPU time, are
"outliers" (10 minutes), "errors" (3 minutes), "levels" (30 s) and "mm" (10 s). Each estimator sees
the same draws; the peers see the first of them.
"""

import argparse
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import pylqs
from benchmarks import inference_errors, inference_levels, inference_mm
from benchmarks.inference_peers import PEERS, peer_fits
from pylqs.api import make_design
from pylqs.criteria import evaluate
from pylqs.inference import covariance, flagging, refit, variances
from pylqs.inference.analysis import infer
from pylqs.options.reading import METHODS, read_options
from pylqs.problem import Bools, Floats
from pylqs.settings import InferenceOptions
from pylqs.solvers.registry import solve

SCENARIOS = {
    "clean": "no outliers",
    "shift": "20% of responses raised by 8 sigma",
    "leverage": "20% of rows moved by 10 along the first regressor, with their responses unchanged",
    "cluster": "the same, with those rows drawn into a cluster of s.d. 0.1",
    "skewed": "no outliers, and lognormal regressors",
    "far": "no outliers, and 20% of rows moved by 10 along the first regressor and up the line",
}
TARGETS = ["clean", "shift", "leverage", "cluster"]
WITHOUT_OUTLIERS = ("clean", "skewed", "far")
SIZES = "30x2,30x3,30x5,50x4,100x3,100x5,500x2,500x5"


class Draw(NamedTuple):
    """Regressors and errors are standard normal and every coefficient is 1.

    `x` has no column of ones. `bad` marks the planted outliers.
    """

    x: Floats
    y: Floats
    bad: Bools


class Outcome(NamedTuple):
    """One estimator on one draw, as shares."""

    good_flagged: float
    bad_flagged: float
    covered: float


def draw(scenario: str, n_rows: int, n_coefs: int, seed: int, number: int) -> Draw:
    random = np.random.default_rng([seed, list(SCENARIOS).index(scenario), n_rows, n_coefs, number])
    x = random.normal(size=(n_rows, n_coefs - 1))
    errors = random.normal(size=n_rows)
    bad = np.arange(n_rows) < round(0.2 * n_rows)
    if scenario == "skewed":
        x = np.exp(x)
    if scenario == "far":
        x[bad, 0] += 10
    bad &= scenario not in WITHOUT_OUTLIERS
    if scenario == "cluster":
        x[bad] *= 0.1
        errors[bad] *= 0.1
    y = 1 + x.sum(axis=1) + errors
    if scenario == "shift":
        y[bad] += 8
    else:
        x[bad, 0] += 10
    return Draw(x, y, bad)


def judge(data: Draw, flagged: Bools, coef: Floats, reach: Floats) -> Outcome:
    found = float(flagged[data.bad].mean()) if data.bad.any() else 0.0
    return Outcome(float(flagged[~data.bad].mean()), found, float(np.mean(np.abs(coef - 1) <= reach)))


def ours(data: Draw, method: str, options: dict[str, object]) -> Iterator[tuple[str, Outcome]]:
    """Both rules on one raw fit, through the array function that `outliers` and `reweighted` label."""
    problem, settings, _ = read_options(make_design(data.x, data.y), {"method": method, **options})
    coef = solve(problem, settings).coef
    resid, objective = evaluate(problem, coef)
    for rule in ("calibrated", "textbook") if method == "lqs" else ("calibrated",):
        inference = infer(problem, resid, objective, coef, InferenceOptions(flagging=rule))
        reach = inference.refit.multiplier(0.05) * inference.refit.standard_errors()
        name = method if rule == "calibrated" else f"{method}, textbook"
        yield name, judge(data, inference.outliers, inference.coef, reach)


def peers(draws: list[Draw]) -> dict[str, list[Outcome]]:
    """The outcomes of the peers, without the draws on which one gives no intervals."""
    return {
        name: [judge(data, *fit) for data, fit in zip(draws, fits, strict=True) if fit]
        for name, fits in peer_fits([(data.x, data.y) for data in draws], "KS2014").items()
    }


def rows(scenario: str, names: list[str], arguments: argparse.Namespace) -> Iterator[str]:
    for size in arguments.sizes.split(","):
        n_rows, n_coefs = map(int, size.split("x"))
        # Larger samples cost more and are less in doubt.
        thinning = 1 if n_rows <= 50 else 2 if n_rows <= 200 else 4
        count, peer_count = -(-arguments.draws // thinning), -(-arguments.peer_draws // min(thinning, 2))
        draws = [draw(scenario, n_rows, n_coefs, arguments.seed, number) for number in range(count)]
        outcomes = peers(draws[:peer_count]) if peer_count else {}
        for data in draws:
            for method in METHODS:
                for name, outcome in ours(data, method, {"solver": arguments.solver, "n_jobs": 1}):
                    outcomes.setdefault(name, []).append(outcome)
        means = [100 * np.mean(outcomes[name], axis=0) for name in names]
        cells = [
            f"{good if scenario in WITHOUT_OUTLIERS else bad:.1f} / {covered:.1f}"
            for good, bad, covered in means
        ]
        yield f"| {scenario} | {n_rows}, {n_coefs} | {count} | {' | '.join(cells)} |"


def lines(arguments: argparse.Namespace) -> Iterator[str]:
    seed, solver = arguments.seed, arguments.solver
    if arguments.part == "errors":
        yield from inference_errors.table(
            arguments.designs, arguments.draws, arguments.peer_draws, seed, solver
        )
    elif arguments.part == "levels":
        yield from inference_levels.table(arguments.draws, seed, solver)
    elif arguments.part == "mm":
        yield from inference_mm.table()
    else:
        names = [*METHODS, "lqs, textbook", *(PEERS if arguments.peer_draws else ())]
        yield from (f"- {scenario}: {SCENARIOS[scenario]}" for scenario in arguments.scenarios)
        yield "\n% flagged (of the outliers, if there are any) / % coverage\n"
        yield f"| Data | n, p | draws | {' | '.join(names)} |\n|{'---|' * (len(names) + 3)}"
        for scenario in arguments.scenarios:
            yield from rows(scenario, names, arguments)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", default="outliers", choices=["outliers", "errors", "levels", "mm"])
    parser.add_argument(
        "--draws", type=int, default=600, help="outliers: half past n = 50, a quarter past 200"
    )
    parser.add_argument("--peer-draws", type=int, default=100, help="half past n = 50; 0 leaves out R")
    parser.add_argument("--sizes", default=SIZES, help="n x p, with the intercept counted in p")
    parser.add_argument("--scenarios", nargs="+", default=TARGETS, choices=list(SCENARIOS))
    designs = list(inference_errors.DESIGNS)
    parser.add_argument("--designs", nargs="+", default=designs, choices=designs, help="for the part errors")
    parser.add_argument("--solver", default="heuristic", help="auto proves every fit, at far greater cost")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--set", nargs="+", default=[], metavar="NAME=VALUE", help="a constant of the rule")
    arguments = parser.parse_args()
    for name, _, value in (setting.partition("=") for setting in arguments.set):
        modules = [one for one in (flagging, refit, covariance, variances) if hasattr(one, name)]
        if not modules or not isinstance(getattr(modules[0], name), float):
            parser.error(f"pylqs.inference has no constant {name}")
        setattr(modules[0], name, float(value))
    warnings.simplefilter("ignore", pylqs.NotCertifiedWarning)
    warnings.simplefilter("ignore", UserWarning)
    for line in lines(arguments):
        print(line, flush=True)


if __name__ == "__main__":
    main()
