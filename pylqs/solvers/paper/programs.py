"""The two mixed-integer programs for LQS, as plain matrices that any solver can take.

Both minimise the band width gamma, and have a binary z for each row, which is 1 for q rows inside the band.
They are written in standard coordinates about a known fit, so the optimal gamma is at most 1.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pylqs.problem import Bools, Floats, Ints
from pylqs.solvers.paper.largest_sum import lift
from pylqs.solvers.paper.standard import Standard

# The known fit has gamma = 1, and meets its constraints only to rounding.
_WIDEST_BAND = 1.01

# The lower and upper corner, in standard coordinates.
Corners = tuple[Floats, Floats]


@dataclass(frozen=True)
class Program:
    """Minimise ``cost @ v`` with ``lower <= v <= upper``, and each row of ``matrix @ v`` against `limits`.

    The first p variables are the fit. A row is an equation where `is_equation`, and otherwise at most its
    limit. Of each pair in `exclusive`, at most one is nonzero (SOS-1). `start` is the known fit.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    is_binary: Bools
    matrix: sparse.csr_matrix
    limits: Floats
    is_equation: Bools
    exclusive: Ints
    start: Floats


def sos_program(space: Standard, box: Corners | None) -> Program:
    """(2.11) of Bertsimas and Mazumder (2014), which needs no bound on the fit.

    As printed, its first constraint swaps mu and mu-bar, so that z marks the wrong rows. This follows (2.8):
    mu is a residual's excess over gamma, and mu-bar its shortfall.
    """
    x, y = space.x, space.y
    n_rows = len(y)
    build = _Builder(space, box, y)
    above = build.add_variables(np.maximum(y, 0))
    below = build.add_variables(np.maximum(-y, 0))
    excess = build.add_variables(np.maximum(np.abs(y) - build.band, 0))
    shortfall = build.add_variables(np.maximum(build.band - np.abs(y), 0))
    one, each = np.ones((n_rows, 1)), sparse.identity(n_rows)
    build.add_rows(
        [(above, each), (below, each), (build.gamma, -one), (excess, -each), (shortfall, each)],
        np.zeros(n_rows),
        is_equation=True,
    )
    build.add_rows([(0, x), (above, each), (below, -each)], y, is_equation=True)
    build.add_rows([(shortfall, each), (build.gamma, -one)], np.zeros(n_rows))
    pairs = np.array([(shortfall, excess), (above, below), (build.z, excess)])
    return build.finish((pairs[:, None] + np.arange(n_rows)[:, None]).reshape(-1, 2))


def big_m_program(space: Standard, box: Corners) -> Program:
    """Each residual is within ``gamma + M * (1 - z)``, where M is the most that it can be in `box`."""
    centre = space.y - space.x @ ((box[0] + box[1]) / 2)
    reach = np.abs(space.x) @ ((box[1] - box[0]) / 2)
    rows = np.flatnonzero(np.abs(centre) - reach <= _WIDEST_BAND)
    x, y = space.x[rows], space.y[rows]
    build = _Builder(space, box, y)
    for sign in (1, -1):
        # A larger constant is always valid, and one near 0 would only harm the scaling.
        big = np.maximum(sign * centre[rows] + reach[rows], 1.0)
        terms = [(0, -sign * x), (build.gamma, -np.ones((len(y), 1))), (build.z, sparse.diags(big))]
        build.add_rows(terms, big - sign * y)
    return build.finish(np.empty((0, 2), dtype=np.int64))


class _Builder:
    """What the programs share: the fit and its constraints, gamma, and z for the rows with residuals `y`."""

    def __init__(self, space: Standard, box: Corners | None, y: Floats) -> None:
        self._variables: list[Floats] = []
        self._blocks: list[tuple[int, int, sparse.coo_matrix]] = []
        self._limits: list[Floats] = []
        self._is_equation: list[Bools] = []

        quantile, region = space.problem.quantile, space.region
        inside = np.argsort(np.abs(y), kind="stable")[:quantile]
        self.band = float(abs(y[inside[-1]]))
        self.add_variables(np.zeros(space.problem.n_coefs), *(box or (-np.inf, np.inf)))
        self.add_variables(np.abs(region.l1_shift) / np.abs(region.l1_map).max(axis=1))
        self.gamma = self.add_variables(np.array([self.band]), upper=_WIDEST_BAND)
        self.z = self.add_variables(np.isin(np.arange(len(y)), inside).astype(np.float64), upper=1.0)
        self._binaries = slice(self.z, self.z + len(y))
        rows, limits = lift(region)
        self.add_rows([(0, rows)], limits)
        self.add_rows([(self.z, np.ones((1, len(y))))], np.array([float(quantile)]), is_equation=True)

    def add_variables(
        self, start: Floats, lower: Floats | float = 0.0, upper: Floats | float = np.inf
    ) -> int:
        """Add one variable for each entry of `start`, and return the position of the first."""
        first = sum(block.shape[1] for block in self._variables)
        self._variables.append(np.array(np.broadcast_arrays(start, lower, upper)))
        return first

    def add_rows(self, terms: list[tuple[int, Any]], limits: Floats, is_equation: bool = False) -> None:
        """Add rows made of `terms`, each a first variable and a dense or sparse block."""
        first = sum(map(len, self._limits))
        self._blocks += [(first, column, sparse.coo_matrix(block)) for column, block in terms]
        self._limits.append(limits)
        self._is_equation.append(np.full(len(limits), is_equation))

    def finish(self, exclusive: Ints) -> Program:
        start, lower, upper = np.hstack(self._variables)
        limits = np.concatenate(self._limits)
        values = np.concatenate([block.data for _, _, block in self._blocks])
        rows = np.concatenate([block.row + row for row, _, block in self._blocks])
        columns = np.concatenate([block.col + column for _, column, block in self._blocks])
        matrix = sparse.csr_matrix((values, (rows, columns)), shape=(len(limits), len(start)))
        cost, is_binary = np.zeros(len(start)), np.zeros(len(start), dtype=np.bool_)
        cost[self.gamma], is_binary[self._binaries] = 1.0, True
        is_equation = np.concatenate(self._is_equation)
        return Program(cost, lower, upper, is_binary, matrix, limits, is_equation, exclusive, start)
