"""Panels in which every other level has one typo of 100 standard deviations."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import pylqs
from pylqs.options.reading import METHODS

SHAPES = [(10, 3), (10, 4), (10, 10), (50, 3), (50, 5), (200, 3), (200, 6)]


def panel(n_levels: int, size: int, random: np.random.Generator) -> pd.DataFrame:
    level = np.repeat(np.arange(n_levels), size)
    x = random.normal(size=level.size)
    typo = np.arange(level.size) % (2 * size) == 0
    y = 3 * random.normal(size=n_levels)[level] + x + random.normal(size=level.size)
    y += typo * random.choice([-100, 100], level.size)
    return pd.DataFrame({"y": y, "x": x, "g": pd.Categorical(level), "typo": typo})


def table(n_typos: int, seed: int, solver: str) -> Iterator[str]:
    """The methods take the draws in turn."""
    yield "| Levels, rows | typos | typos flagged | good rows flagged |\n|---|---|---|---|"
    for n_levels, size in SHAPES:
        flags, typos = [], []
        for number in range(max(2 * n_typos // n_levels, len(METHODS))):
            data = panel(n_levels, size, np.random.default_rng([seed, n_levels, size, number]))
            method = list(METHODS)[number % len(METHODS)]
            flags.append(pylqs.lqs("y ~ x + g", data, method=method, solver=solver, n_jobs=1).outliers)
            typos.append(data["typo"])
        flagged, typo = np.concatenate(flags), np.concatenate(typos)
        shares = " | ".join(f"{100 * flagged[rows].mean():.1f}" for rows in (typo, ~typo))
        yield f"| {n_levels}, {size} | {typo.sum()} | {shares} |"
