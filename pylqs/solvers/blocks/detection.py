"""Blocks of rows that have coefficients of their own, found from the model matrix alone.

`find_blocks` rewrites the matrix as local columns, which have a separate coefficient in each block, and
shared ones. The two forms span the same fits, whatever contrasts the matrix was coded with.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from pylqs.problem import EPS, Bools, Floats, Ints
from pylqs.solvers.blocks.factors import Factor, few_valued, find_factors

# The blocks are the levels of whichever of this many largest factors leaves the least to search.
_MOST_TRIED = 6


@dataclass(frozen=True)
class Blocks:
    """The fit of row i is ``local[i] @ own[block[i]] + shared[i] @ slopes``.

    Attributes
    ----------
    block : (n,) ndarray
        Each row's block, numbered from 0. There are at least two.
    local : (n, d) ndarray
        The first column is all ones, for the intercepts. Any others have a slope in each block.
    has_local : (blocks, d) ndarray
        Which local columns each block has. Those that it lacks are zero on its rows.
    shared : (n, k) ndarray
        Columns of the matrix as they are, or 0/1 indicators of the levels of further factors. k may be 0.
    source : (k,) ndarray
        For each shared column, its position in the matrix, or -1 for an indicator.
    local_basis, shared_basis : (blocks, d, p) and (k, p) ndarray
        The coefficients of the matrix that give each of those columns, to within rounding.
    rounded : ndarray
        The columns that hold rounded products of a regressor with contrasts, such as polynomial ones. Each
        entry is within 4 EPS of one for which the two forms have exactly the same span, relatively.
    """

    block: Ints
    local: Floats
    has_local: Bools
    shared: Floats
    source: Ints
    local_basis: Floats
    shared_basis: Floats
    rounded: Ints

    @property
    def n_blocks(self) -> int:
        return len(self.has_local)

    def coef(self, own: Floats, slopes: Floats) -> Floats:
        """The matrix's coefficients for the fit with `own` (blocks, d) and `slopes` (k,)."""
        return own.ravel() @ self.local_basis.reshape(own.size, -1) + slopes @ self.shared_basis


def find_blocks(x: Floats, keep_shared: Collection[int] = (), local_slopes: bool = True) -> Blocks | None:
    """The blocks of `x`, which has full column rank; None if it has no factor.

    The columns `keep_shared` stay among the shared ones as they are, with their own coefficients. Without
    `local_slopes`, only the intercepts are local.
    """
    few = few_valued(x)
    if not len(few):
        return None
    is_constant = np.array([bool((x[:, column] == x[0, column]).all()) for column in few])
    is_free = np.ones(x.shape[1], dtype=bool)
    is_free[list(keep_shared)] = False
    factors = find_factors(x, few[~is_constant & is_free[few]])
    constant = _constant(x, few[is_constant & is_free[few]], factors)
    if constant is None:
        return None
    bases = [_indicator_basis(factor, constant) for factor in factors]
    usable = [(factor, basis) for factor, basis in zip(factors, bases, strict=True) if basis is not None]
    is_left = np.ones(x.shape[1], dtype=bool)
    is_left[few[is_constant]] = False
    options = [
        _blocks_of(x, main, usable, is_left.copy(), is_free & local_slopes) for main in usable[:_MOST_TRIED]
    ]
    whole = [blocks for blocks in options if blocks.has_local.sum() + len(blocks.source) == x.shape[1]]
    return min(whole, key=_difficulty, default=None)


def _difficulty(blocks: Blocks) -> float:
    """The count of shared columns, and more for rare dummies, whose coefficients the fit hardly feels."""
    n_rows, counts = len(blocks.block), np.count_nonzero(blocks.shared, axis=0)
    return float((1 + 0.25 * np.log(np.maximum(0.5 * n_rows / np.maximum(counts, 1), 1.0))).sum())


def _inverse(square: Floats) -> Floats | None:
    """The inverse, if the matrix plainly has one."""
    with np.errstate(all="ignore"):
        try:
            inverse = np.asarray(np.linalg.inv(square), dtype=np.float64)
        except np.linalg.LinAlgError:
            return None
        return inverse if (np.abs(square) @ np.abs(inverse).sum(axis=1)).max() < 1e9 else None


def _constant(x: Floats, constant_columns: Ints, factors: list[Factor]) -> Floats | None:
    """The coefficients that fit 1 to every row."""
    coef = np.zeros(x.shape[1])
    if len(constant_columns):
        coef[constant_columns[0]] = 1 / x[0, constant_columns[0]]
        return coef
    for factor in factors:
        if factor.spans_constant and (inverse := _inverse(factor.codes)) is not None:
            coef[factor.columns] = inverse.sum(axis=1)
            return coef
    return None


def _indicator_basis(factor: Factor, constant: Floats) -> Floats | None:
    """For each level, the coefficients that fit its indicator."""
    codes = factor.codes
    inverse = _inverse(codes if factor.spans_constant else np.column_stack([codes, np.ones(len(codes))]))
    if inverse is None:
        return None
    basis = np.zeros((factor.n_levels, len(constant)))
    basis[:, factor.columns] = inverse[: len(factor.columns)].T
    return basis if factor.spans_constant else basis + np.outer(inverse[-1], constant)


def _blocks_of(
    x: Floats,
    main: tuple[Factor, Floats],
    factors: list[tuple[Factor, Floats]],
    is_left: Bools,
    is_free: Bools,
) -> Blocks:
    """The blocks that are the levels of `main`. `is_left` marks the columns not yet accounted for."""
    block, n_coefs = main[0].level, x.shape[1]
    is_left[main[0].columns] = False
    slopes = _LocalSlopes(x, block, main[1], np.flatnonzero(is_left & is_free))
    is_left[slopes.used] = False
    shared, source, basis = [], [], []
    for factor, indicators in factors:
        if is_left[factor.columns].all():
            is_left[factor.columns] = False
            for level in np.argsort(-np.bincount(factor.level), kind="stable")[1:]:
                shared.append(factor.level == level)
                source.append(-1)
                basis.append(indicators[level])
    for column in np.flatnonzero(is_left).tolist():
        shared.append(x[:, column])
        source.append(column)
        basis.append(np.arange(n_coefs) == column)
    local_basis = np.stack(slopes.bases, axis=1)
    return Blocks(
        block=block,
        local=np.column_stack(slopes.columns),
        has_local=np.any(local_basis, axis=2),
        shared=np.array(shared, dtype=np.float64).reshape(len(shared), len(x)).T.copy(),
        source=np.array(source, dtype=np.int64),
        local_basis=local_basis,
        shared_basis=np.array(basis, dtype=np.float64).reshape(len(basis), n_coefs),
        rounded=np.array(slopes.rounded, dtype=np.int64),
    )


class _LocalSlopes:
    """The local columns that the columns `places` of `x` hold, after the blocks' intercepts."""

    def __init__(self, x: Floats, block: Ints, intercepts: Floats, places: Ints) -> None:
        self.columns, self.bases = [np.ones(len(x))], [intercepts]
        self.used: list[int] = []
        self.rounded: list[int] = []
        order = np.argsort(block, kind="stable")
        self._x, self._block, self._intercepts = x, block, intercepts
        self._starts = np.searchsorted(block[order], np.arange(len(intercepts)))
        self._firsts, rows = order[self._starts], x[:, places][order]
        touches = np.logical_or.reduceat(rows != 0, self._starts)
        varies = np.maximum.reduceat(rows, self._starts) > np.minimum.reduceat(rows, self._starts)
        n_touched, n_varied = touches.sum(axis=0), varies.sum(axis=0)
        for place in np.argsort(-n_varied, kind="stable")[: np.count_nonzero(n_varied > 1)]:
            # A block in which the carrier is constant, such as a single row, has no slope for it.
            is_sloped = varies[:, place]
            others = places[~np.isin(places, self.used) & ~varies[~is_sloped].any(axis=0)]
            if places[place] in others and len(others) >= n_varied[place]:
                self._take_multiples(x[:, places[place]] * is_sloped[block], is_sloped, others)
        first = len(self.columns)
        counts = np.zeros(len(intercepts), dtype=np.int64)
        for place in np.flatnonzero((n_touched == 1) & ~np.isin(places, self.used)):
            # A column that is zero outside one block is that block's own.
            owner = int(touches[:, place].argmax())
            slot = first + counts[owner]
            counts[owner] += 1
            if slot == len(self.columns):
                self.columns.append(np.zeros(len(x)))
                self.bases.append(np.zeros_like(intercepts))
            self.columns[slot] += x[:, places[place]]
            self.bases[slot][owner, places[place]] = 1.0
            self.used.append(places[place])

    def _take_multiples(self, carrier: Floats, is_sloped: Bools, places: Ints) -> None:
        """Make `carrier` a local column, if as many columns as it has blocks are its multiples in each."""
        x, block, n_sloped = self._x, self._block, np.count_nonzero(is_sloped)
        pivots, members = (
            np.lexsort((-np.abs(carrier), block))[self._starts],
            np.flatnonzero(is_sloped[block]),
        )
        with np.errstate(all="ignore"):
            ratios = x[np.ix_(pivots, places)] / carrier[pivots, None]
            for rows in (members[:: 1 + len(members) // 256], members):
                actual = x[rows][:, places]
                misfit = np.abs(ratios[block[rows]] * carrier[rows, None] - actual)
                is_multiple = (misfit <= 3 * EPS * np.abs(actual)).all(axis=0)
                places, ratios = places[is_multiple], ratios[:, is_multiple]
                if len(places) < n_sloped:
                    return
        inverse = _inverse(ratios[is_sloped]) if len(places) == n_sloped else None
        if inverse is None:
            return
        # A product is sure not to have been rounded if its factors have few enough digits between them.
        digits, carrier_digits = _digits(ratios[is_sloped]).max(axis=0), _digits(carrier).max()
        is_exact = ((digits <= 1) | (digits + carrier_digits <= 53)) & ~misfit[:, is_multiple].any(axis=0)
        basis = np.zeros_like(self.bases[0])
        basis[np.ix_(is_sloped, places)] = inverse.T
        self.columns.append(carrier)
        self.bases.append(basis - basis @ x[self._firsts[~is_sloped]].T @ self._intercepts[~is_sloped])
        self.used += places.tolist()
        self.rounded += places[~is_exact].tolist()


def _digits(values: Floats) -> Ints:
    """The binary digits from the first 1 of each value to its last."""
    whole = np.ldexp(np.abs(np.frexp(values)[0]), 53).astype(np.int64)
    return np.where(whole > 0, 54 - np.frexp(whole & -whole)[1], 0)
