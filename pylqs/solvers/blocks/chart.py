"""Coordinates for the slopes: tables centred on a fit, and starts for the local search in them."""

import math
from dataclasses import dataclass

import numpy as np

from pylqs.criteria.estimator import Criterion
from pylqs.problem import Floats, Ints
from pylqs.solvers.blocks.descent import descend
from pylqs.solvers.blocks.layout import EXTRAS, LARGEST, Layout
from pylqs.solvers.blocks.sorted_rows import Fit, Parts

_NO_LIMITS = np.empty(0)


@dataclass
class Starts:
    """Fits of one part in a chart: `points` (m, n_terms), `spots` (m, n_blocks) and their `widths`."""

    points: Floats
    spots: Floats
    widths: Floats

    def best(self, count: int) -> "Starts":
        """The narrowest, less those that are the same."""
        order = np.argsort(self.widths, kind="stable")
        is_new = np.append(True, self.widths[order[1:]] > self.widths[order[:-1]] * (1 + 1e-9))
        chosen = order[is_new][:count]
        return Starts(self.points[chosen], self.spots[chosen], self.widths[chosen])


def unit_for(scale: float) -> float:
    """The nearest power of two."""
    return float(2.0 ** math.frexp(scale / math.sqrt(2))[1])


def faithful_table(table: Floats, unit: float) -> tuple[Floats, bool]:
    """`table` with no entry too large for a kernel, and whether it had none."""
    is_faithful = bool(np.abs(table).max() < LARGEST) and unit > 1e-200
    return np.clip(np.nan_to_num(table), -LARGEST, LARGEST), is_faithful


class Chart:
    """The point (1, u) of a part stands for the slopes ``centre.slopes + unit * u @ axes``.

    Its table holds residuals over `unit`, a power of two. It is `is_faithful` unless an entry was too large.
    """

    def __init__(self, parts: Parts, y: Floats, centre: Fit, scale: float) -> None:
        self.parts, self.centre, space = parts, centre, parts.space
        self.unit = unit_for(scale)
        own = parts.spread(np.column_stack([y, centre.intercepts.ravel()[parts.block]]))
        factors = space.factors(centre.slopes)
        columns = np.hstack([space.with_fixed(parts.regressors), own])
        signs = np.tile([-1.0, 1.0], (len(factors), 1))
        table = parts.columns.copy()
        with np.errstate(over="ignore"):
            table[0] = parts.combine(columns, np.hstack([factors, signs])) / self.unit
        table, self.is_faithful = faithful_table(table, self.unit)
        constraints, normals = space.in_chart(centre.slopes[0], parts.axes[0], self.unit)
        self.layout = Layout(
            table,
            constraints,
            parts.regressors,
            normals,
            parts.first_rows,
            parts.terms,
            parts.edges,
            np.zeros(len(parts.terms)),
            _NO_LIMITS,
            1e-12,
        )

    def starts(self, points: Floats) -> Starts:
        """Starts at these slopes, with the intercepts of the centre."""
        points = np.array(points, dtype=np.float64, order="C", ndmin=2)
        return Starts(
            points, np.zeros((len(points), self.parts.sizes.shape[1])), np.full(len(points), np.inf)
        )

    def origin(self) -> Floats:
        return np.eye(1, len(self.layout.columns) - EXTRAS)[0]

    def improve(self, criterion: Criterion, part: int, starts: Starts, n_rounds: int, n_steps: int) -> float:
        """Run the local search from each start, in place, and return the work."""
        return descend(
            criterion, self.layout, part, n_rounds, n_steps, starts.points, starts.spots, starts.widths
        )

    def fits(self, part: int, starts: Starts) -> tuple[Floats, Floats]:
        """The intercepts and the free slopes of each start."""
        parts = self.parts
        moves = self.unit * starts.points[:, 1:] @ parts.axes[part]
        medians = parts.medians.reshape(*parts.sizes.shape, -1)[part] @ parts.space.basis.T
        shifts = self.unit * starts.spots - moves @ medians.T
        return self.centre.intercepts[part] + shifts, self.centre.slopes[part] + moves

    def through_pairs(self, part: int, around: Floats, n_pairs: Ints, random: np.random.Generator) -> Floats:
        """For each of `n_pairs`, the point nearest `around` at which so many random pairs fit alike."""
        parts, terms = self.parts, self.parts.terms[part]
        edges, shape = parts.edges[part], (len(n_pairs), int(n_pairs.max()))
        rows = random.integers(edges[-1], size=shape)
        blocks = np.searchsorted(edges, rows, side="right") - 1
        sizes = parts.sizes[part, blocks]
        others = (
            edges[blocks]
            + (rows - edges[blocks] + 1 + (random.random(shape) * (sizes - 1)).astype(int)) % sizes
        )
        forms = self.layout.columns[:terms, parts.rows_of(part)].T
        steps = (forms[rows] - forms[others]) * (np.arange(shape[1]) < n_pairs[:, None])[:, :, None]
        steps /= np.maximum(np.abs(steps[:, :, 1:]).max(axis=2, initial=1.0), 1.0)[:, :, None]
        slopes = steps[:, :, 1:].transpose(0, 2, 1)
        gram = slopes @ steps[:, :, 1:] + 1e-6 * np.eye(terms - 1)
        points = np.tile(around, (len(n_pairs), 1))
        points[:, 1:terms] -= np.linalg.solve(gram, slopes @ (steps @ around[:terms, None]))[:, :, 0]
        return points

    def through_nearest(self, part: int) -> Starts:
        """An exact fit of a one-block part to as many rows as it has coefficients, near the centre."""
        terms, starts = self.parts.terms[part], self.starts(self.origin())
        forms = self.layout.columns[:terms, self.parts.rows_of(part)].T
        design = np.column_stack([np.ones(len(forms)), -forms[:, 1:]])
        rest, rows = design / ((1 + np.abs(forms[:, :1])) * np.abs(design).max(axis=1, keepdims=True)), []
        for _ in range(terms):
            lengths = np.square(rest).sum(axis=1)
            rows.append(int(lengths.argmax()))
            rest = rest - np.outer(rest @ rest[rows[-1]], rest[rows[-1]] / (lengths.max() or 1.0))
        solution = np.linalg.lstsq(design[rows], forms[rows, 0], rcond=None)[0]
        starts.spots[0], starts.points[0, 1:terms] = solution[0], solution[1:]
        return starts

    def point_of(self, part: int, fitted: Floats) -> Floats:
        """About the point whose fits, in a table's order, are `fitted` but for the intercepts."""
        parts, rows, point = self.parts, self.parts.rows_of(part), self.origin()
        terms = parts.terms[part]
        slopes = parts.space.slopes(self.centre.slopes[part])
        moved = (fitted[rows] - parts.regressors[rows] @ slopes) / self.unit
        both = np.column_stack([moved, self.layout.columns[1:terms, rows].T])
        both -= np.repeat(both[parts.edges[part, :-1]], parts.sizes[part], axis=0)
        both /= np.maximum(np.abs(both[:, 1:]).max(axis=1, initial=1.0), 1.0)[:, None]
        if terms > 1 and np.isfinite(both).all():
            point[1:terms] = np.linalg.lstsq(both[:, 1:], -both[:, 0], rcond=None)[0]
        return point
