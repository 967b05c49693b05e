"""Seeded problems with factors, in every shape that the search on blocks knows."""

from itertools import product
from unittest import mock

import numpy as np
import oracle
import trials

from pylqs.settings import Settings
from pylqs.solvers.blocks import race
from pylqs.solvers.blocks.detection import find_blocks
from pylqs.solvers.blocks.handicap import Handicap
from pylqs.solvers.blocks.slope_space import constrained_columns
from pylqs.solvers.registry import solve

NESTED = ("lines_and_slope", "lines_and_dummy", "lines_and_both", "planes_and_dummy")
SHAPES = ("levels", "one_slope", "two_slopes", "two_factors", "lines", "planes", *NESTED)
STRAINS = (
    "none",
    "integers",
    "decimals",
    "copies",
    "heavy",
    "weights",
    "constraints",
    "huge_level",
    "huge_response",
    "leverage",
    "timestamps",
    "collinear",
    "nearly_exact",
)


def _coded(level, random):
    """Columns that span the levels' indicators: all of them, or an intercept with one of three contrasts."""
    n_levels, coding = level.max() + 1, random.integers(4)
    table = np.eye(n_levels)
    if coding:
        table[:, 0] = 1.0
    if coding == 2:
        table[0, 1:] = -1.0
    elif coding == 3:
        table[:, 1:] = random.choice([-2.0, -1.0, 0.0, 0.5, 1.0], size=(n_levels, n_levels - 1))
    return table[level]


def _matrix(shape, slopes, n_levels, random):
    n_rows = len(slopes)
    level = np.unique(
        random.choice(n_levels, n_rows, p=random.dirichlet([3.0] * n_levels)), return_inverse=True
    )[1]
    coded = _coded(level, random)
    second = (random.integers(3, size=n_rows)[:, None] == np.arange(1, 3)).astype(float)
    others = {
        "levels": [],
        "one_slope": [slopes[:, :1]],
        "two_slopes": [slopes],
        "two_factors": [second],
        "lines": [coded * slopes[:, :1]],
        "planes": [coded * slopes[:, :1], coded * slopes[:, 1:]],
        "lines_and_slope": [coded * slopes[:, :1], slopes[:, 1:]],
        "lines_and_dummy": [coded * slopes[:, :1], second[:, :1]],
        "lines_and_both": [coded * slopes[:, :1], second[:, :1], slopes[:, 1:]],
        "planes_and_dummy": [coded * slopes[:, :1], coded * slopes[:, 1:], second[:, :1]],
    }[shape]
    return np.hstack([coded, *others]), level


def draw(shape, strain, seed, n_rows=None, n_levels=None):
    """An `oracle.Case`, by default small enough for the oracle."""
    random = np.random.default_rng([SHAPES.index(shape), STRAINS.index(strain), seed])
    while True:
        count = n_rows or int(random.integers(9, 12))
        slopes, noise = random.normal(size=(count, 2)), random.normal(size=count)
        few = random.choice(count, random.integers(1, 3), replace=False)
        if strain == "integers":
            slopes = np.round(1.5 * slopes)
        elif strain == "decimals":
            slopes = np.round(0.3 * slopes, 1)
        elif strain == "heavy":
            slopes, noise = random.standard_cauchy(slopes.shape), random.standard_cauchy(count)
        elif strain == "leverage":
            slopes[few, random.integers(2)] *= 10.0 ** random.integers(1, 14)
        elif strain == "collinear":
            slopes[2:, 1] = slopes[2:, 0] + 10.0 ** -random.integers(3, 14) * slopes[2:, 1]
        elif strain == "nearly_exact":
            noise[2:] *= 10.0 ** -random.integers(4, 17)
        most_levels = {"levels": 5, "one_slope": 4, "two_slopes": 3, "two_factors": 3}.get(shape, 2)
        state = random.bit_generator.state
        x, level = _matrix(shape, slopes, n_levels or random.integers(2, most_levels + 1), random)
        y = x @ random.normal(size=x.shape[1]) + noise + 8 * (random.random(count) < 0.15)
        if strain == "copies":
            rows = random.integers(count, size=count)
            x, y, level = x[rows], y[rows], level[rows]
        scaled = x / np.maximum(np.abs(x).max(axis=1, keepdims=True), 1.0) ** 0.5
        if level.max() and len(np.unique(level)) > 1 and np.linalg.matrix_rank(scaled, 1e-6) == x.shape[1]:
            break
    if strain in ("integers", "decimals", "copies"):
        y = np.round(y, int(strain == "decimals"))
    elif strain == "huge_level":
        y[level == 0] += 10.0 ** random.integers(5, 18)
    elif strain == "huge_response" or (strain == "leverage" and seed % 2):
        y[few] = 10.0 ** random.choice([3, 6, 12, 20, 37, 300]) * (1 + seed % 2 * random.random(len(few)))
    elif strain == "timestamps":
        random.bit_generator.state = state
        slopes[:, 0] = 1.7e9 + np.round(100 * slopes[:, 0])
        x = _matrix(shape, slopes, n_levels or random.integers(2, most_levels + 1), random)[0]
    usual = (count + x.shape[1] + 1) // 2
    case = oracle.Case(x, y, usual if seed % 3 else int(random.integers(x.shape[1] + 1, count + 1)))
    if strain == "weights":
        weights = 10.0 ** (random.choice([1, 4]) * random.uniform(-1, 1, count))
        case = case._replace(root_weights=np.sqrt(weights[level] if seed % 2 else weights))
    elif strain == "constraints":
        a = np.zeros((1 + seed % 2, x.shape[1]))
        n_bound = 2 if shape == "two_slopes" else 1
        a[:, -n_bound:] = np.round(random.normal(size=(len(a), n_bound)), 1) + 0.05
        case = case._replace(a=a, b=a @ random.normal(size=x.shape[1]) + 0.1)
    return case


def trials_of(strain, seeds, shapes=SHAPES):
    """Cases that have blocks, each with every method. The heuristic is on for one seed in four."""
    for shape, seed in product(shapes, seeds):
        case = draw(shape, strain, seed)
        # A response of 1e300 that cannot be trimmed leaves no objective that a float can hold.
        is_finite = np.count_nonzero(np.abs(case.y) < 1e100) > max(case.quantile, sum(case.x.shape) / 2)
        if is_finite and find_blocks(case.x, constrained_columns(trials.problem_of(case, "lqs"))) is not None:
            for method in ("lqs", "lts", "S"):
                yield case, method, seed % 4 == 3


def blocks_alone():
    """A context in which the general searches neither race nor take over."""
    never = Handicap(0.0, 0.0, False)
    return mock.patch.multiple(
        race, handicap_of=lambda *_: never, MANY_COEFS=0, solve_certified=lambda run: None
    )


def solved(case, method, solver="auto", uses_heuristic=True, **settings):
    options = {} if solver == "heuristic" else {"heuristic": uses_heuristic}
    settings = {"time_limit": 60, "n_jobs": 1, "progress": False, **settings}
    return solve(trials.problem_of(case, method), Settings(solver=solver, solver_options=options, **settings))
