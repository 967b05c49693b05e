"""What a solver is asked: arrays, a criterion and constraints, with no labels."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Method = Literal["lqs", "lms", "lts", "S"]

EPS = float(np.finfo(np.float64).eps)

# A constraint holds if it is met to this many units in the last places of the coefficients and its limit.
_LAST_PLACES = 4
_NO_WEIGHTS = np.empty(0)


def excess_over(a: Floats, b: Floats, coef: Floats) -> Floats:
    """``a @ coef - b``, exact but for one rounding wherever its terms cancel. `coef` must be finite."""
    with np.errstate(over="ignore", invalid="ignore"):
        excess, terms = a @ coef - b, np.abs(a) @ np.abs(coef) + np.abs(b)
    close = np.flatnonzero((np.abs(excess) < 1e-9 * terms) & (terms < 1e300))
    if len(close):
        products = [left * right for left in _halves(a[close]) for right in _halves(coef)]
        excess[close] = list(map(math.fsum, np.column_stack([*products, -b[close]]).tolist()))
    return excess


def _halves(values: Floats) -> tuple[Floats, Floats]:
    """Two parts of at most 26 bits each, whose products are exact."""
    fractions, exponents = np.frexp(values)
    high = np.ldexp(np.rint(fractions * 2.0**26), exponents - 26)
    return high, values - high


def last_places(a: Floats, b: Floats, coef: Floats) -> Floats:
    """How far one unit in the last place of each coefficient, and of the limit, can move each constraint."""
    return np.abs(a) @ np.spacing(np.abs(coef)) + np.spacing(np.abs(b))


@dataclass(frozen=True)
class Constraints:
    """The set ``a_ub @ coef <= b_ub``, ``a_eq @ coef == b_eq``, ``sum(abs(coef[l1_columns])) <= l1_bound``.

    Both matrices have one column per coefficient and may have no rows. Every entry is finite.
    """

    a_ub: Floats
    b_ub: Floats
    a_eq: Floats
    b_eq: Floats
    l1_columns: Ints
    l1_bound: float | None = None

    def hold_at(self, coef: Floats) -> bool:
        """Whether `coef` meets every constraint, but for its last digits: an equality can ask no more."""
        if not np.isfinite(coef).all():
            return False
        a, b = (
            np.vstack([self.a_ub, self.a_eq, -self.a_eq]),
            np.concatenate([self.b_ub, self.b_eq, -self.b_eq]),
        )
        if self.l1_bound is not None:
            a, b = np.vstack([a, self.l1_face(coef)]), np.append(b, self.l1_bound)
        return bool(np.all(excess_over(a, b, coef) <= _LAST_PLACES * last_places(a, b, coef)))

    def l1_face(self, coef: Floats) -> Floats:
        """The signs whose product with `coef` is its sum of absolute slopes."""
        face = np.zeros(len(coef))
        face[self.l1_columns] = np.where(coef[self.l1_columns] < 0, -1.0, 1.0)
        return face


@dataclass(frozen=True)
class Problem:
    """A checked regression problem.

    Attributes
    ----------
    x : (n, p) ndarray
        Finite, float64, C-contiguous, of full column rank, with n > p. Writeable, because numba compiles
        again for read-only arrays, though nothing writes to it.
    y : (n,) ndarray
        The response less any offset, held like `x`.
    method : {"lqs", "lms", "lts", "S"}
    quantile : int
        The count of rows that the criterion keeps. S has none and holds 0.
    k0 : float
        The tuning constant of S.
    intercept : int or None
        The position of the column of ones.
    constraints : Constraints or None
    root_weights : (n,) ndarray or None
        Positive and finite. The criterion applies to ``root_weights * (y - x @ coef)``. They are kept apart
        from `x` and `y` because rounding the products would cost a column such as 1.7e9 + (1..10) its digits.
    excused : float
        In a relaxation that a solver has made, how far the soft count of S may fall short of (n + p) / 2.
    """

    x: Floats
    y: Floats
    method: Method
    quantile: int
    k0: float = 1.548
    intercept: int | None = None
    constraints: Constraints | None = None
    root_weights: Floats | None = None
    excused: float = 0.0

    @property
    def n_rows(self) -> int:
        return self.x.shape[0]

    @property
    def n_coefs(self) -> int:
        return self.x.shape[1]

    @property
    def row_factors(self) -> Floats:
        """The root weights as kernels take them: empty if there are none."""
        return _NO_WEIGHTS if self.root_weights is None else self.root_weights

    def unweighted(self) -> "Problem":
        """The weights multiplied into the rows. That rounds the data, so it is no basis for a bound."""
        if self.root_weights is None:
            return self
        x, y = self.x * self.root_weights[:, None], self.y * self.root_weights
        return replace(self, x=x, y=y, intercept=None, root_weights=None)
