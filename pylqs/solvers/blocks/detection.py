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
    is_exact : bool
        Whether the two forms have exactly the same span. If not, the matrix holds rounded products of a
        regressor with contrasts, such as polynomial ones, and the spans agree but for that rounding.
    """

    block: Ints
    local: Floats
    has_local: Bools
    shared: Floats
    source: Ints
    local_basis: Floats
    shared_basis: Floats
    is_exact: bool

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
        is_exact=slopes.is_exact,
    )


class _LocalSlopes:
    """The local columns that the columns `places` of `x` hold, after the blocks' intercepts."""

    def __init__(self, x: Floats, block: Ints, intercepts: Floats, places: Ints) -> None:
        self.columns, self.bases = [np.ones(len(x))], [intercepts]
        self.used: list[int] = []
        self.is_exact = True
        order = np.argsort(block, kind="stable")
        self._x, self._block = x, block
        self._starts = np.searchsorted(block[order], np.arange(len(intercepts)))
        self._order = order
        touches = np.logical_or.reduceat((x[:, places] != 0)[order], self._starts)
        n_touched = touches.sum(axis=0)
        for carrier in places[n_touched == len(intercepts)].tolist():
            others = np.setdiff1d(places, self.used)
            if carrier not in self.used and len(others) >= len(intercepts):
                self._take_multiples(x[:, carrier].copy(), others)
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

    def _take_multiples(self, carrier: Floats, places: Ints) -> None:
        """Make `carrier` a local column, if as many columns as there are blocks are its multiples in each."""
        x, block, n_blocks = self._x, self._block, len(self._starts)
        pivots = np.lexsort((-np.abs(carrier), block))[self._starts]
        with np.errstate(all="ignore"):
            ratios = x[np.ix_(pivots, places)] / carrier[pivots, None]
            for rows in (slice(None, None, 1 + len(x) // 256), slice(None)):
                actual = x[rows][:, places]
                misfit = np.abs(ratios[block[rows]] * carrier[rows, None] - actual)
                is_multiple = (misfit <= 3 * EPS * np.abs(actual)).all(axis=0)
                places, ratios = places[is_multiple], ratios[:, is_multiple]
                if len(places) < n_blocks:
                    return
        inverse = _inverse(ratios) if len(places) == n_blocks else None
        if inverse is None:
            return
        # Only a product with a power of two is sure not to have been rounded.
        is_exact = np.isin(np.abs(np.frexp(ratios)[0]), (0.0, 0.5)).all() and not misfit[:, is_multiple].any()
        self.is_exact &= bool(is_exact)
        self.columns.append(carrier)
        self.bases.append(np.zeros_like(self.bases[0]))
        self.bases[-1][:, places] = inverse.T
        self.used += places.tolist()
