"""The synthetic examples of Bertsimas and Mazumder (2014), section 5.1.

The model has no intercept, regressors with variance 100, coefficients of 1 and errors with variance 10.
A share of the rows is then shifted by 1000: all in the first regressor (scheme A), or half there and half in
the response (scheme B).
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pylqs.problem import Floats, Method, Problem

SHIFT = 1000.0


@dataclass(frozen=True)
class Example:
    """The size of an example, and how it is contaminated."""

    n_rows: int
    n_coefs: int
    share: float
    scheme: Literal["A", "B"]

    @property
    def quantile(self) -> int:
        """The paper's q, which is the count of clean rows."""
        return self.n_rows - math.floor(self.share * self.n_rows)

    def draw(self, seed: int = 0) -> tuple[Floats, Floats]:
        """One sample: x of shape (n, p) and y of shape (n,)."""
        random = np.random.default_rng(seed)
        x = random.normal(0, 10, (self.n_rows, self.n_coefs))
        y = x.sum(axis=1) + random.normal(0, math.sqrt(10), self.n_rows)
        return contaminate(x, y, self.share, self.scheme, random)

    def problem(self, seed: int = 0, method: Method = "lqs") -> Problem:
        """One sample, as the solvers take it, at the paper's quantile."""
        x, y = self.draw(seed)
        return Problem(x, y, method, 0 if method == "S" else self.quantile)


EXAMPLES = {
    "Ex-1": Example(201, 5, 0.4, "B"),
    "Ex-2": Example(201, 10, 0.5, "B"),
    "Ex-3": Example(501, 5, 0.4, "A"),
    "Ex-4": Example(501, 10, 0.4, "A"),
    "Ex-5": Example(2001, 10, 0.4, "B"),
    "Ex-6": Example(5001, 10, 0.4, "B"),
    "Ex-7": Example(10001, 20, 0.4, "B"),
}


def contaminate(
    x: Floats, y: Floats, share: float, scheme: str, random: np.random.Generator, column: int = 0
) -> tuple[Floats, Floats]:
    """Copies of x and y with floor(share * n) random rows shifted, in `column` of x or in y."""
    x, y = x.copy(), y.copy()
    rows = random.choice(len(y), math.floor(share * len(y)), replace=False)
    in_x = len(rows) if scheme == "A" else len(rows) // 2
    x[rows[:in_x], column] += SHIFT
    y[rows[in_x:]] += SHIFT
    return x, y
