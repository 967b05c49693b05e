"""The factors of a model matrix, in any coding.

No arithmetic decides what is a factor. Columns that are constant within each of L groups of rows lie in the
span of the groups' indicators. So if L of them are independent, they span exactly those indicators.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from pylqs.problem import Bools, Floats, Ints

# The search for a factor's columns ends after this many in a row that belong to something else.
_PATIENCE = 8
# Interactions are sought among this many of the largest factors.
_MOST_CROSSED = 10


@dataclass(frozen=True)
class Factor:
    """Groups of rows whose indicators are spanned by `columns` of the matrix, with a constant if need be.

    Attributes
    ----------
    level : (n,) ndarray
        Each row's group, numbered from 0.
    columns : ndarray
        The columns, other than a constant one, that are constant within every group.
    codes : (levels, len(columns)) ndarray
        Their values in each group.
    """

    level: Ints
    columns: Ints
    codes: Floats

    @property
    def n_levels(self) -> int:
        return len(self.codes)

    @property
    def spans_constant(self) -> bool:
        return self.n_levels == len(self.columns)


def few_valued(x: Floats) -> Ints:
    """The columns that may belong to a factor, judging by the first rows. Most matrices have none."""
    n_coefs = x.shape[1]
    if n_coefs < 12 and sum(len(set(column)) <= n_coefs for column in x[: n_coefs + 1].T.tolist()) < 2:
        return np.empty(0, dtype=np.int64)  # The same answer, sooner: small fits would feel the sort.
    head = np.sort(x[: 2 * n_coefs + 24], axis=0)
    changes = (head[1:] != head[:-1]).sum(axis=0).tolist()
    # A factor of L levels has at least L - 1 columns, and the intercept or one more.
    most = sum(count < n_coefs for count in changes)
    few = [column for column, count in enumerate(changes) if count < most]
    return np.array(few if len(few) > 1 else [], dtype=np.int64)


def find_factors(x: Floats, few: Ints) -> list[Factor]:
    """The factors among the columns `few`, none of which is constant. The largest come first."""
    values = np.ascontiguousarray(x[:, few].T)
    factors, unused = [], list(range(len(few)))
    while unused:
        # A column that an earlier factor took may belong to this one too, if its level is nested there.
        level, used = _grow(values, unused + sorted(set(range(len(few))) - set(unused)))
        factor = _factor(values, few, level) if used else None
        if factor is not None:
            factors.append(factor)
            used += np.searchsorted(few, factor.columns).tolist()
        taken = set(used)
        unused = [place for place in unused[1:] if place not in taken]
    while True:
        factors.sort(key=lambda factor: -factor.n_levels)
        for first, second in combinations(factors[:_MOST_CROSSED], 2):
            crossed = _factor(values, few, first.level * second.n_levels + second.level)
            # Columns that hold the constant already cannot count on it as one more.
            if crossed is not None and crossed.spans_constant >= (
                first.spans_constant or second.spans_constant
            ):
                inside = set(crossed.columns.tolist())
                factors = [other for other in factors if not inside.issuperset(other.columns.tolist())]
                factors.append(crossed)
                break
        else:
            return factors


def _grow(values: Floats, places: list[int]) -> tuple[Ints, list[int]]:
    """Split the rows by the first column, and by later ones that add at most one group each.

    Returns the last grouping that had no more groups than its columns and a constant, and those columns.
    """
    n_rows = values.shape[1]
    level, sizes = np.zeros(n_rows, dtype=np.int64), np.array([n_rows])
    used: list[int] = []
    best, n_best, n_groups, n_skipped = level, 0, 1, 0
    for place in places:
        rows = np.flatnonzero(values[place])
        kinds, kind = np.unique(values[place, rows], return_inverse=True)
        _, part, counts = np.unique(level[rows] * len(kinds) + kind, return_inverse=True, return_counts=True)
        left = sizes - np.bincount(level[rows], minlength=len(sizes))
        n_after = int(np.count_nonzero(left)) + len(counts)
        if n_after > (n_groups + 1 if used else len(places) + 1):
            n_skipped += 1
            if n_skipped == _PATIENCE or n_best < len(used) or not used:
                break
            continue
        level = level.copy()
        level[rows] = len(sizes) + part
        sizes, n_groups, n_skipped = np.append(left, counts), n_after, 0
        used.append(place)
        if n_groups <= len(used) + 1:
            best, n_best = level, len(used)
    return best, used[:n_best]


def _factor(values: Floats, few: Ints, labels: Ints) -> Factor | None:
    """The factor that groups the rows by `labels`, if enough columns are constant within those groups."""
    _, first, level = np.unique(labels, return_index=True, return_inverse=True)
    if len(first) > len(few) + 1:
        return None
    codes = values[:, first]
    is_inside: Bools = np.ones(len(few), dtype=bool)
    # A few rows rule out most columns.
    for rows in (slice(None, None, 1 + len(level) // 256), slice(None)):
        places = np.flatnonzero(is_inside)
        is_inside[places] = [
            np.array_equal(values[place, rows], codes[place, level[rows]]) for place in places
        ]
        if np.count_nonzero(is_inside) + 1 < len(first):
            return None
    if np.count_nonzero(is_inside) > len(first):
        return None
    return Factor(level, few[is_inside], codes[is_inside].T)
