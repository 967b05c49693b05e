"""Exact optima of small problems, in integer arithmetic. Nothing here comes from pylqs.

Everything follows from the minors of the data. Write d(B) for the determinant of the regressors of p rows,
and D(C) for that of the regressors and response of p + 1 rows. For a set of rows of full rank,

- the Chebyshev value is the largest |D(C)| / sum |d(C - i)| (de la Vallee Poussin), and
- the residual sum of squares is sum D(C)**2 / sum d(B)**2 (Cauchy and Binet).

Some optimum keeps a set of full rank, since a fit can otherwise move at no cost until it does. A constraint
is one more row, which is met exactly or plays no part. S has no finite enumeration, so it gets the
residuals of good fits: a bound that one of them beats is false.
"""

import math
from fractions import Fraction
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

K0 = 1.548


class Case(NamedTuple):
    """The criterion applies to ``root_weights * (y - x @ coef)``, under ``a @ coef <= b``."""

    x: np.ndarray
    y: np.ndarray
    quantile: int
    root_weights: np.ndarray | None = None
    a: np.ndarray | None = None
    b: np.ndarray | None = None


@cache
def _subsets(members, size):
    return list(combinations(members, size))


@cache
def _faces(subset):
    """Each member of `subset`, with the sign of its cofactor in the last column, and the other members."""
    last = len(subset) - 1
    return [(row, (-1) ** (last - k), subset[:k] + subset[k + 1 :]) for k, row in enumerate(subset)]


def _integers(values):
    """Integers, and the power of two that divides them to give `values`."""
    ratios = [value.as_integer_ratio() for value in values]
    unit = max(below for _, below in ratios)
    return [above * (unit // below) for above, below in ratios], unit


class Oracle:
    """The minors of a case. Its constraints follow its data as further rows."""

    def __init__(self, case):
        self.case = case
        self.n_rows, self.n_coefs = case.x.shape
        rows = np.column_stack([case.x, case.y])
        if case.a is not None:
            rows = np.vstack([rows, np.column_stack([case.a, case.b])])
        self.walls = tuple(range(self.n_rows, len(rows)))
        weights = [1.0] * self.n_rows if case.root_weights is None else case.root_weights.tolist()
        factors, weight_unit = _integers(weights + [1.0] * len(self.walls))
        self.minors = {(): 1}
        for size, values in enumerate(rows.T.tolist(), 1):
            column, unit = _integers(values)
            column = [value * factor for value, factor in zip(column, factors, strict=True)]
            for subset in _subsets(tuple(range(len(rows))), size):
                self.minors[subset] = sum(s * column[i] * self.minors[rest] for i, s, rest in _faces(subset))
        self.unit = unit * weight_unit

    def optimum(self, method):
        """The least objective of "lqs" or "lts", as a Fraction."""
        kept_sets = _subsets(tuple(range(self.n_rows)), self.case.quantile)
        if method == "lts":
            return min(self._sums_of_squares(kept_sets))[1]
        values = {}
        for subset in _subsets((*range(self.n_rows), *self.walls), self.n_coefs + 1):
            whole, cofactors = self.minors[subset], [(i, s * self.minors[r]) for i, s, r in _faces(subset)]
            spread = sum(abs(cofactor) for row, cofactor in cofactors if row < self.n_rows)
            if spread:
                has_signs = all(cofactor * whole <= 0 for row, cofactor in cofactors if row >= self.n_rows)
                values[subset] = _ordered(abs(whole) * has_signs, spread * self.unit)
        order = sorted(values, key=values.get)
        ranks = {subset: rank for rank, subset in enumerate(order)}
        worst = (
            max(ranks.get(subset, -1) for subset in _subsets(kept + self.walls, self.n_coefs + 1))
            for kept in kept_sets
        )
        return values[order[min(rank for rank in worst if rank >= 0)]][1]

    def _sums_of_squares(self, kept_sets):
        """For each set of rows and each set of constraints met exactly, the least sum if it is feasible."""
        minors, p = self.minors, self.n_coefs
        squares = {subset: value * value for subset, value in minors.items() if len(subset) >= p}
        for count in range(min(len(self.walls), p) + 1):
            for met in _subsets(self.walls, count):
                others = [wall for wall in self.walls if wall not in met]
                for kept in kept_sets:
                    bases = [subset + met for subset in _subsets(kept, p - count)]
                    volume = sum(squares[basis] for basis in bases)
                    if volume and all(
                        sum(minors[basis] * self._residual(basis, wall) for basis in bases) >= 0
                        for wall in others
                    ):
                        total = sum(squares[c + met] for c in _subsets(kept, p + 1 - count))
                        yield _ordered(total, volume * self.unit**2)

    def _residual(self, basis, row):
        """The residual of `row` from the fit through `basis`, times the determinant of that basis."""
        if row in basis:
            return 0
        return (-1) ** sum(other > row for other in basis) * self.minors[tuple(sorted((*basis, row)))]

    def s_witnesses(self):
        """Upper bounds on the absolute residuals of a few feasible fits with a small S scale.

        A weighted least-squares fit is an average of the fits through p rows, and any average is a fit. So
        floats only choose the averages, and the rounding of each is added to its residuals.
        """
        n, everything = self.n_rows, (*range(self.n_rows), *self.walls)
        bases = [basis for basis in _subsets(everything, self.n_coefs) if self.minors[basis]]
        resid = np.array(
            [[_ratio(self._residual(b, i), self.minors[b] * self.unit) for i in everything] for b in bases]
        )
        is_usable = np.isfinite(resid[:, n:]).all(axis=1)
        resid, members = resid[is_usable], np.array(bases)[is_usable]
        volumes = np.array([2 * math.log(abs(self.minors[basis])) for basis in bases])[is_usable]
        need, is_vast = (n + self.n_coefs) / 2, ~(np.abs(resid) < 1e290)
        resid[is_vast] = 0.0
        edges = np.sort(np.where(is_vast, np.inf, np.abs(resid))[:, :n], axis=1)[:, min(int(need), n - 1)]
        starts = np.argsort(np.where((resid[:, n:] >= 0).all(axis=1), edges, np.inf))[:8]
        shares, band = np.eye(len(resid))[starts], 2 * edges[starts, None] + 1e-300
        # A start that lies on a constraint is held to it.
        holds = np.where(resid[starts, n:] == 0, 200.0, -2000.0)
        first = shares
        with np.errstate(all="ignore"):
            for _ in range(25):
                ratios = np.where(shares @ is_vast > 0, np.inf, shares @ resid)[:, :n] / band
                inside = 1 - np.minimum(ratios**2, 1)
                band = band * np.sqrt((n - (inside**3).sum(axis=1, keepdims=True)) / (n - need)) + 1e-300
                logs = np.hstack([np.maximum(2 * np.log(inside), -1e4), holds])[:, members].sum(axis=2)
                shares = np.exp(logs + volumes - (logs + volumes).max(axis=1, keepdims=True))
                shares /= shares.sum(axis=1, keepdims=True)
        shares = np.vstack([first, shares])
        values, errors = shares @ resid, 1e-13 * (shares @ np.abs(resid))
        sizes = np.where(shares @ is_vast > 0, np.inf, np.abs(values) + errors)[:, :n]
        return sizes[(values - errors >= 0)[:, n:].all(axis=1) & ~np.isnan(sizes).any(axis=1)]


def _ratio(above, below):
    try:
        return above / below
    except OverflowError:
        return math.inf


def _ordered(above, below):
    """A ratio that is not negative, after its nearest float, which settles most comparisons sooner."""
    return _ratio(above, below), Fraction(above, below)


def residuals(x, y, coef):
    """y - x @ coef, as Fractions."""
    factors, unit = _integers([*(-float(value) for value in coef), 1.0])
    rows = map(_integers, np.column_stack([x, y]).tolist())
    return [Fraction(sum(map(int.__mul__, row, factors)), unit * own) for row, own in rows]


def sizes_at(case, coef):
    """The absolute weighted residuals of `coef`, as Fractions in ascending order."""
    resid = residuals(case.x, case.y, coef)
    if case.root_weights is not None:
        resid = [r * Fraction(w) for r, w in zip(resid, case.root_weights.tolist(), strict=True)]
    return sorted(map(abs, resid))


def is_below(case, method, sizes, value):
    """Whether ascending absolute residuals have an objective below `value`."""
    if not value > 0:
        return False
    if method == "S":
        band = Fraction(K0) * Fraction(value)
        count = sum((1 - (Fraction(size) / band) ** 2) ** 3 for size in sizes if size < band)
        need = Fraction(sum(case.x.shape), 2)
        return count > need or sum(size == 0 for size in sizes) >= need
    kept = sizes[: case.quantile]
    return (sum(size * size for size in kept) if method == "lts" else kept[-1]) < value


def faults(case, method, coef, objective, lower_bound):
    """What is false in a solver's answer, in words. An empty list means that it is all true."""
    found, oracle, sizes = [], Oracle(case), sizes_at(case, coef)
    if method != "S":
        optimum = oracle.optimum(method)
        if lower_bound > optimum:
            found.append(f"the bound {lower_bound!r} is above the optimum {float(optimum)!r}")
    elif lower_bound > 0:
        witnesses = oracle.s_witnesses()
        with np.errstate(over="ignore"):
            counts = ((1 - np.minimum((witnesses / (K0 * lower_bound)) ** 2, 1)) ** 3).sum(axis=1)
        near = witnesses[counts > sum(case.x.shape) / 2 - 1e-9]
        if any(is_below(case, "S", witness, lower_bound) for witness in near.tolist()):
            found.append(f"a fit beats the bound {lower_bound!r}")
    if objective > 0:
        if is_below(case, method, sizes, objective * (1 - 1e-11)) or not is_below(
            case, method, sizes, objective * (1 + 1e-11)
        ):
            found.append(f"the coefficients do not give the objective {objective!r}")
    elif not _is_nearly_exact(case, method, coef):
        found.append("the fit is not exact")
    if case.a is not None:
        rounding = np.abs(case.a) @ np.spacing(np.abs(coef)) + np.spacing(np.abs(case.b))
        if any(-slack > most for slack, most in zip(residuals(case.a, case.b, coef), rounding, strict=True)):
            found.append("a constraint is broken")
    return found


def _is_nearly_exact(case, method, coef):
    """Whether some fit meets enough rows to ten digits of the spread of y, and `coef` to five."""
    need = math.ceil(sum(case.x.shape) / 2) if method == "S" else case.quantile
    plain = case._replace(quantile=need, root_weights=None)
    distinct = np.unique(case.y)
    half = max(len(distinct) // 2, 1)
    spread = (distinct[half:] - distinct[:-half]).min() if len(distinct) > 1 else 0.0
    return sizes_at(plain, coef)[need - 1] <= 1e-5 * spread and Oracle(plain).optimum("lqs") <= 1e-10 * spread
