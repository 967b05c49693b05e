"""What a solver is asked: arrays, a criterion and constraints, with no labels."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Method = Literal["lqs", "lms", "lts", "S"]

EPS = float(np.finfo(np.float64).eps)

# A constraint holds when it is met to this share of the size of its terms.
FEASIBILITY = 1e-9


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
        """Whether `coef` meets every constraint, up to rounding."""
        size = np.abs(coef)
        if np.any(self.a_ub @ coef - self.b_ub > FEASIBILITY * (np.abs(self.a_ub) @ size + abs(self.b_ub))):
            return False
        if np.any(
            abs(self.a_eq @ coef - self.b_eq) > FEASIBILITY * (np.abs(self.a_eq) @ size + abs(self.b_eq))
        ):
            return False
        return self.l1_bound is None or bool(size[self.l1_columns].sum() <= self.l1_bound * (1 + FEASIBILITY))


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
    """

    x: Floats
    y: Floats
    method: Method
    quantile: int
    k0: float = 1.548
    intercept: int | None = None
    constraints: Constraints | None = None
    root_weights: Floats | None = None

    @property
    def n_rows(self) -> int:
        return self.x.shape[0]

    @property
    def n_coefs(self) -> int:
        return self.x.shape[1]

    def unweighted(self) -> "Problem":
        """The weights multiplied into the rows. That rounds the data, so it is no basis for a bound."""
        if self.root_weights is None:
            return self
        x, y = self.x * self.root_weights[:, None], self.y * self.root_weights
        return replace(self, x=x, y=y, intercept=None, root_weights=None)
