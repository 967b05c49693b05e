"""Lets the majority of each level of a factor decide which of its rows are outliers.

A level has coefficients of its own, which move no other row. So the optimum may rightly fit a small level to
its one typo, or drop it whole, and comparing rows with that fit would then flag the good ones. Wherever less
than a majority of a level is kept, its own coefficients are fitted again to its rows alone, by least median
of squares. With m rows and d such coefficients a majority is (m + d + 1) // 2 rows, since any d fit exactly.
"""

import math
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri

from pylqs.inference.absorption import Absorbed, LevelMeans, absorb, members
from pylqs.inference.basis import weighted
from pylqs.inference.refit import refit
from pylqs.problem import Bools, Floats, Ints, Problem
from pylqs.solvers.blocks.factors import Factor, few_valued, find_factors

# The chance that clean data has any level whose majority is judged not to agree.
_FALSE_DISPUTE = 0.01
_WILD = 1e6
_MOST_TRIALS = 200
_MOST_TRIAL_ROWS = 2000


class Dispute(NamedTuple):
    """A level of which no majority is kept. `rows` are the positions of all of its rows.

    If `undecided`, two sides of it have equal claims, and every row is flagged.
    """

    rows: Ints
    undecided: bool


class Vote(NamedTuple):
    """The rows to keep; the rows of the levels that voted, and of those that could not decide; and the
    residuals once each level that voted is fitted to the rows that it keeps."""

    kept: Bools
    voted: Bools
    undecided: Bools
    resid: Floats


def levels_of(problem: Problem) -> "Levels | None":
    """The levels of every factor in the model matrix, a lone dummy included; None if it has none."""
    x = problem.x
    varied = [column for column in few_valued(x).tolist() if (x[:, column] != x[0, column]).any()]
    factors = find_factors(x, np.array(varied)) if varied else []
    return Levels(problem, factors) if factors else None


class Levels:
    """The levels of a problem's `factors`, of which the largest comes first."""

    def __init__(self, problem: Problem, factors: list[Factor]) -> None:
        self._problem = problem
        self._factors = factors
        self.absorbed = absorb(problem, factors[0])
        self._members = [members(factor) for factor in factors]
        self._own_columns: dict[tuple[int, int], Floats] = {}

    def vote(self, kept: Bools, resid: Floats, scale: float, df: int, cutoff: float) -> Vote:
        """Decide again each level that lacks a majority in `kept`. `scale` has `df` degrees of freedom."""
        vote = Vote(kept.copy(), np.zeros_like(kept), np.zeros_like(kept), resid.copy())
        chance = _FALSE_DISPUTE / sum(factor.n_levels for factor in self._factors)
        for number in range(len(self._factors)):
            for rows, own in self._without_majority(number, vote.kept | vote.undecided):
                tally = _Tally(own, np.clip(vote.resid[rows] / scale, -1e100, 1e100), max(df, 1), chance)
                side = tally.winners(cutoff)
                vote.voted[rows], vote.kept[rows] = True, side
                if side.any():
                    vote.resid[rows] = tally.resid_from(side) * scale
                else:
                    vote.undecided[rows] = True
        return vote

    def without_wild(self, resid: Floats, kept: Bools) -> tuple[Floats, Bools]:
        """`resid` and `kept`, fitted again without any level so far off that it has lost its digits."""
        problem, wild = self._problem, np.abs(resid) > _WILD * np.abs(resid[kept]).max(initial=0.0)
        if not wild.any():
            return resid, kept
        lost = np.zeros_like(kept)
        for factor in self._factors:
            lost |= (2 * np.bincount(factor.level, wild) >= np.bincount(factor.level))[factor.level]
        rows = kept & ~lost
        if not lost.any() or np.count_nonzero(rows) <= problem.n_coefs:
            return resid, kept
        anew = weighted(problem.y - problem.x @ refit(problem, rows, 1.0).coef, problem.root_weights)
        return (np.where(np.isnan(anew), np.inf, anew), rows) if anew[rows].any() else (resid, kept)

    def disputes(self, kept: Bools, undecided: Bools) -> tuple[Dispute, ...]:
        """The levels that are undecided or mostly flagged. One that lies inside another's is not repeated."""
        found, told = [], np.zeros_like(kept)
        for levels in self._members:
            for rows in levels:
                if 2 * np.count_nonzero(kept[rows] | told[rows]) < rows.size:
                    found.append(Dispute(rows, bool(undecided[rows].all())))
                    told[rows] = True
        return tuple(found)

    def _without_majority(self, number: int, kept: Bools) -> list[tuple[Ints, Floats]]:
        """The rows and the own columns of each such level of one factor."""
        if kept.all():
            return []
        codes = self._factors[number].level
        # A level's leverages add up to at least its count of own coefficients, which spares most the work.
        most_own = np.floor(np.bincount(codes, self._span.leverage) + 1e-6)
        found = []
        for level in np.flatnonzero(2 * np.bincount(codes, kept) < np.bincount(codes) + most_own).tolist():
            rows = self._members[number][level]
            if (number, level) not in self._own_columns:
                self._own_columns[number, level] = self._span.columns_within(rows)
            own = self._own_columns[number, level]
            if own.shape[1] and 2 * np.count_nonzero(kept[rows]) < rows.size + own.shape[1]:
                found.append((rows, own))
        return found

    @cached_property
    def _span(self) -> "_Span":
        return _Span(self._problem, self.absorbed)


class _Span:
    """The column space. Rows are brought to one size first, lest a wild one seem to have its own column."""

    def __init__(self, problem: Problem, absorbed: Absorbed | None) -> None:
        x = (problem.x if absorbed is None else absorbed.others).copy()
        for position, column in enumerate(x.T):
            if absorbed is None and problem.intercept not in (None, position):
                column -= np.partition(column, column.size // 2)[column.size // 2]
            sizes = np.abs(column[column != 0])
            column /= np.partition(sizes, (sizes.size - 1) // 2)[(sizes.size - 1) // 2]
        np.clip(x, -1e300, 1e300, out=x)
        sizes = np.abs(x).max(axis=1, initial=1.0)
        x /= sizes[:, None]
        self.leverage = np.zeros(len(x))
        self._means = None if absorbed is None else LevelMeans(absorbed.level, 1 / sizes)
        if self._means is not None:
            self._means.remove(x.T, np.ones(len(x), dtype=bool), self.leverage)
        self._orthonormal = np.linalg.qr(x)[0]
        self._row_factors = weighted(sizes, problem.root_weights)
        self.leverage += np.einsum("ij,ij->i", self._orthonormal, self._orthonormal)

    def columns_within(self, rows: Ints) -> Floats:
        """(m, d): a basis for the changes of the weighted fit that are 0 outside `rows`."""
        block = self._orthonormal[rows]
        if self._means is not None:
            block = np.hstack([block, self._means.columns_at(rows)])
        left, singular, _ = np.linalg.svd(block, full_matrices=False)
        factors = self._row_factors[rows]
        return left[:, singular > 1 - 1e-10] * np.minimum(factors / np.median(factors), 1e100)[:, None]


class _Tally:
    """One level's own columns and its residuals, in units of the errors' standard deviation."""

    def __init__(self, own: Floats, resid: Floats, df: int, chance: float) -> None:
        self._own, self._resid, self._df, self._chance = own, resid, df, chance

    def winners(self, cutoff: float) -> Bools:
        """A majority that agrees, or else the largest side; no rows if another side is as large."""
        n_rows, n_own = self._own.shape
        majority = (n_rows + n_own + 1) // 2
        trials = self._exact_fits()
        sample = slice(None, None, n_rows // _MOST_TRIAL_ROWS + 1)
        sizes = np.abs(self._resid[sample] - trials @ self._own[sample].T)
        reach = np.sort(sizes, axis=1)[:, (majority - 1) * sizes.shape[1] // n_rows]
        side = np.zeros(n_rows, dtype=bool)
        side[np.argsort(np.abs(self._resid - self._own @ trials[reach.argmin()]))[:majority]] = True
        if self._agree(side):
            return side
        best = np.lexsort((reach, -np.count_nonzero(sizes <= cutoff, axis=1)))[0]
        side = np.abs(self._resid - self._own @ trials[best]) <= cutoff
        if side.any():
            side = side | (np.abs(self.resid_from(side)) <= cutoff)
        # The other side may borrow d - 1 rows, through which any fit can pass.
        count = np.count_nonzero(side)
        if n_rows - count + n_own - 1 >= count and self._agree(~side):
            return ~side if n_rows - count > count else np.zeros_like(side)
        return side

    def resid_from(self, side: Bools) -> Floats:
        return self._resid - self._own @ np.linalg.lstsq(self._own[side], self._resid[side], rcond=None)[0]

    def _agree(self, side: Bools) -> bool:
        spare = int(np.count_nonzero(side)) - self._own.shape[1]
        if spare <= 0:
            return True
        resid = self.resid_from(side)[side]
        return bool(resid @ resid <= spare * fdtri(spare, self._df, 1 - self._chance))

    def _exact_fits(self) -> Floats:
        """(trials, d): the coefficients that fit d rows exactly, for all such sets or a sample of them."""
        n_rows, n_own = self._own.shape
        if math.comb(n_rows, n_own) <= _MOST_TRIALS:
            subsets = np.array(list(combinations(range(n_rows), n_own)))
        else:
            random = np.random.default_rng(0)
            count = max(_MOST_TRIALS * 10 // max(n_own, 10), 1)
            subsets = np.array([random.choice(n_rows, n_own, replace=False) for _ in range(count)])
        return np.einsum("tij,tj->ti", np.linalg.pinv(self._own[subsets]), self._resid[subsets])
