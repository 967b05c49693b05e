"""Whether a model matrix has full column rank.

Columns count as collinear only when a combination of them vanishes to rounding error in every row. That is a
statement about each entry's relative error, which no scaling of rows or columns changes. So one scaling
under which the smallest singular value is well above rounding level shows full rank, and so does one subset
of the rows. Three tests run in order of cost, on a sample of the rows before all of them:

1. The Gram matrix with unit diagonal. It squares the condition number, and settles ordinary data.
2. A QR factor with unit columns. It sees 1.7e9 + (1..10) beside an intercept.
3. The same after each row is scaled to a like size. Otherwise one row holding 1e300 in two columns would
   make them look equal.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pylqs.messages import listed
from pylqs.problem import Floats

# About 200 units of rounding: above the error of data written with 15 digits, and of the factorisation.
_COLLINEAR = 5e-14
_CLEARLY_INDEPENDENT = 1e-10
_BLOCK = 4096
_NO_EXPONENT = -10_000


# Each column that earlier ones determine, with those columns. A column of zeros has none.
Relations = dict[int, list[int]]


def check_rank(
    x: Floats, names: Sequence[str], intercept: int | None, advice: Callable[[Relations], str] | None = None
) -> None:
    """Raise a `ValueError` that names the collinear columns of the finite matrix `x`, if it has any."""
    relations = find_relations(x)
    if not relations:
        return
    remedy = advice(relations) if advice else f"Remove {listed(names[column] for column in relations)}."
    zero = [names[column] for column in relations if not x[:, column].any()]
    constant = [column for column in relations if (x[:, column] == x[0, column]).all()]
    if zero:
        cause = (
            "These columns are constant at zero in the rows used, so their coefficients are not defined: "
            f"{listed(zero)}."
        )
    elif intercept is not None and constant and intercept not in relations:
        cause = (
            f"These columns are constant in the rows used, and so collinear with the intercept "
            f"{names[intercept]!r}: {listed(names[column] for column in constant)}."
        )
        if [x[0, column] for column in constant] == [1]:
            remedy += " Or let it be the intercept, with intercept=False, or '- 1' in a formula."
    else:
        described = [
            f"{names[column]!r} is a linear combination of {listed(names[other] for other in partners)}"
            for column, partners in list(relations.items())[:5]
        ]
        cause = f"The columns are collinear in the rows used: {'; '.join(described)}."
    raise ValueError(f"{cause} {remedy}")


def find_relations(x: Floats) -> Relations:
    """The redundant columns of the finite matrix `x`, in order. The others span the same space."""
    stride = len(x) // max(_BLOCK, 4 * x.shape[1])
    if stride > 1:
        # An odd stride is less likely to fall in step with the levels of a factor.
        sample = np.ascontiguousarray(x[:: stride | 1])
        if _gram_is_regular(sample) or not len(_null_space(sample).rows):
            return {}
    if _gram_is_regular(x):
        return {}
    # Constant columns are settled exactly, whatever the condition of the others.
    constant = np.flatnonzero((x == x[0]).all(axis=0)).tolist()
    first = next((column for column in constant if x[0, column] != 0), -1)
    relations = {column: [first] if x[0, column] else [] for column in constant if column != first}
    while kept := [column for column in range(x.shape[1]) if column not in relations]:
        found = _eliminated(_null_space(x[:, kept] if relations else x))
        if not found:
            break
        relations |= {kept[column]: [kept[other] for other in partners] for column, partners in found.items()}
    return dict(sorted(relations.items()))


class _NullSpace(NamedTuple):
    """Orthonormal `rows` span the vanishing combinations. An entry below `noise` may be rounding error."""

    rows: Floats
    noise: float


def _gram_is_regular(x: Floats) -> bool:
    with np.errstate(all="ignore"):
        gram = x.T @ x
    squares = gram.diagonal()
    sizes = squares.tolist()
    if not (min(sizes) > 1e-280 and sum(sizes) < 1e280):
        return False
    if len(sizes) <= 2:
        return len(sizes) == 1 or (gram[0, 1] / sizes[0]) * (gram[0, 1] / sizes[1]) < 1 - _CLEARLY_INDEPENDENT
    norms = np.sqrt(squares)
    return bool(np.linalg.eigvalsh(gram / norms / norms[:, None])[0] > _CLEARLY_INDEPENDENT)


def _null_space(x: Floats) -> _NullSpace:
    """The vanishing combinations of the scaled columns; none at full rank."""
    null = _vanishing(x, _exponents(np.maximum(x.max(axis=0), -x.min(axis=0))), level_rows=False)
    if not len(null.rows):
        return null
    typical = np.array([_typical_size(column) for column in x.T])
    return _vanishing(x, _exponents(typical), level_rows=True)


def _typical_size(column: Floats) -> float:
    """The lower quartile of the nonzero sizes, which huge values in half the rows do not move."""
    sample = column[:: max(1, len(column) // _BLOCK)]
    sizes = np.abs(sample[sample != 0] if sample.any() else column[column != 0])
    return float(np.partition(sizes, len(sizes) // 4)[len(sizes) // 4]) if len(sizes) else 1.0


def _exponents(values: Floats) -> NDArray[np.int32]:
    return np.frexp(values)[1]


def _vanishing(x: Floats, column_exponents: NDArray[np.int32], level_rows: bool) -> _NullSpace:
    """Scaling is by powers of two, applied to the exponents, so it neither rounds nor overflows."""
    step = max(_BLOCK, 4 * x.shape[1])
    factors = []
    with np.errstate(under="ignore"):
        for first in range(0, len(x), step):
            block = x[first : first + step]
            shift = -column_exponents
            if level_rows:
                sizes = np.where(block == 0, _NO_EXPONENT, _exponents(block) + shift)
                shift = shift - sizes.max(axis=1, keepdims=True)
            factors.append(np.linalg.qr(np.ldexp(block, shift), mode="r"))
        # Merging in pairs keeps the rounding error from growing with the number of blocks.
        while len(factors) > 1:
            factors = [
                np.linalg.qr(np.vstack(factors[i : i + 2]), mode="r") for i in range(0, len(factors), 2)
            ]
        factor = np.ldexp(factors[0], -_exponents(np.abs(factors[0]).max(axis=0)))
        factor /= np.maximum(np.linalg.norm(factor, axis=0), 0.5)
        _, singular, directions = np.linalg.svd(factor)
    rank = int(np.count_nonzero(singular >= _COLLINEAR))
    # Rounding turns the null space towards the next direction, by more as that comes nearer to vanishing.
    noise = _COLLINEAR / singular[rank - 1] if rank else 0.0
    return _NullSpace(directions[rank:], min(max(noise, 1e-10), 1e-3))


def _eliminated(space: _NullSpace) -> Relations:
    """Eliminate from the last column back, so that each relation gives a column in terms of earlier ones."""
    null = space.rows.copy()
    pivots: dict[int, int] = {}
    free = list(range(len(null)))
    for column in reversed(range(null.shape[1])):
        if not free:
            break
        row = free[int(np.abs(null[free, column]).argmax())]
        if abs(null[row, column]) > space.noise:
            null[row] /= null[row, column]
            others = np.arange(len(null)) != row
            null[others] -= np.outer(null[others, column], null[row])
            pivots[column] = row
            free.remove(row)
    sizes = np.abs(null)
    return {
        column: np.flatnonzero(sizes[row, :column] > space.noise * sizes[row].max()).tolist()
        for column, row in pivots.items()
    }
