"""Equalities, eliminated in exact arithmetic.

A rounded elimination would describe a slightly different subspace, and with a column such as 1.7e9 + (1..10)
a bound proved there need not hold for the true one.
"""

import math
from fractions import Fraction

import numpy as np

from pylqs.criteria.rational import nearest_floats
from pylqs.problem import Floats

# What is left of an equality when this share of its terms remains is the rounding of one that is implied.
_CANCELLED = 1e-13


class Subspace:
    """The coefficients that meet some equalities. Those at the positions `free` determine the others.

    Each row of `equalities` is its coefficients and then its limit. One that the others imply, exactly or as
    decimals, is left out of `kept`. That can only enlarge the subspace. A pivot is the coefficient that moves
    the fit least for its entry, when the columns have these `sizes`.
    """

    def __init__(self, equalities: Floats, sizes: Floats) -> None:
        self._solved: dict[int, list[Fraction]] = {}
        kept = []
        for index, row in enumerate(equalities):
            line, terms = list(map(Fraction, row.tolist())), np.abs(row)
            for column, other in self._solved.items():
                if line[column]:
                    terms += np.abs(float(line[column]) * nearest_floats(other))
                    line = _cleared(line, column, other)
            left = np.abs(nearest_floats(line))
            left = np.where(left > _CANCELLED * terms, left, 0.0)[:-1]
            if left.any():  # Else, if it is contradicted rather than implied, no anchor will be found.
                pivot = int(np.argmax(left / sizes))
                line = [value / line[pivot] for value in line]
                self._solved = {
                    column: _cleared(other, pivot, line) for column, other in self._solved.items()
                }
                self._solved[pivot] = line
                kept.append(index)
        self.kept = equalities[kept]
        self.free = [column for column in range(len(sizes)) if column not in self._solved]

    def _completed(self, coef: Floats, is_direction: bool) -> list[Fraction]:
        values = list(map(Fraction, coef.tolist()))
        for pivot, line in self._solved.items():
            moved = sum((line[k] * values[k] for k in self.free if line[k] and values[k]), Fraction(0))
            values[pivot] = -moved if is_direction else line[-1] - moved
        return values

    def completed(self, coef: Floats, is_direction: bool = False) -> Floats:
        """`coef` with the entries that are not free worked out from the others, and rounded once."""
        if not self._solved or not np.isfinite(coef).all():
            return coef
        return nearest_floats(self._completed(coef, is_direction))

    def factors(self, frame: Floats) -> tuple[Floats, float]:
        """What `transform` needs for the frame with these free entries, and the multiple of it that this is.

        The multiple clears the denominators, so that each exact factor is a sum of floats.
        """
        factors = np.zeros((len(frame), frame.shape[1] + 1))
        factors[:, :-1], factors[0, -1] = -frame, 1.0
        if not self._solved or not np.isfinite(frame).all():
            return factors, 1.0
        common = math.lcm(*(value.denominator for line in self._solved.values() for value in line))
        multiple = Fraction(common, 2 ** (common.bit_length() - 1))
        rest = [
            value * multiple
            for term, row in enumerate(factors)
            for value in (*(-v for v in self._completed(-row[:-1], term > 0)), Fraction(row[-1]))
        ]
        parts: list[Floats] = []
        while (part := np.nan_to_num(nearest_floats(rest))).any() and len(parts) < 48:
            parts.append(part.reshape(factors.shape))
            rest = [
                value - Fraction(taken) if taken else value
                for value, taken in zip(rest, part.tolist(), strict=True)
            ]
        return np.hstack(parts), float(multiple)


def _cleared(line: list[Fraction], column: int, other: list[Fraction]) -> list[Fraction]:
    """`line` less the multiple of `other`, whose entry in `column` is 1, that makes its own entry 0."""
    factor = line[column]
    return [a - factor * b if b else a for a, b in zip(line, other, strict=True)] if factor else line
