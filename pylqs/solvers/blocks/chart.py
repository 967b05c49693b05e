"""Coordinates for the slopes: the rows sorted into parts, and tables centred on a fit."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pylqs.criteria import criterion_of
from pylqs.criteria.estimator import Criterion
from pylqs.criteria.quantile import Quantile
from pylqs.kernels.accurate import exact_residuals
from pylqs.kernels.axes import choose_axes
from pylqs.kernels.jit import entry
from pylqs.kernels.memory import at, clear, floats, release
from pylqs.kernels.simd import WIDTH
from pylqs.problem import Floats, Ints, Problem
from pylqs.solvers.blocks.boxes import MOST_AXES
from pylqs.solvers.blocks.descent import descend
from pylqs.solvers.blocks.detection import Blocks
from pylqs.solvers.blocks.layout import EXTRAS, LARGEST, REACH, ROOT, Layout
from pylqs.solvers.blocks.slope_space import SlopeSpace

SAMPLE_ROWS = 4096
_NO_LIMITS = np.empty(0)


class Fit(NamedTuple):
    """The intercepts, (n_parts, n_blocks), and the free slopes, (n_parts, n_axes)."""

    intercepts: Floats
    slopes: Floats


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


class Parts:
    """The rows of a model in the order of their blocks, and each part's axes, which suit every fit.

    The `regressors` are shared, unless `n_slopes` is given. Then each block is a part, with so many of them.
    LQS gives the responses as a `ranking`: it wants sparse axes, and equal regressors together in that order.
    """

    def __init__(
        self,
        block: Ints,
        regressors: Floats,
        root_weights: Floats | None,
        space: SlopeSpace,
        ranking: Floats | None,
        n_slopes: Ints | None = None,
    ) -> None:
        self.space, sizes = space, np.bincount(block)
        self.sizes = sizes[None] if n_slopes is None else sizes[:, None]
        self.edges = np.pad(self.sizes.cumsum(axis=1), ((0, 0), (1, 0)))
        self.terms = 1 + (np.array([space.n_free]) if n_slopes is None else n_slopes)
        lengths = -(-self.edges[:, -1] // WIDTH) * WIDTH
        self.first_rows, self.stride = lengths.cumsum() - lengths, int(lengths.sum()) + WIDTH
        starts = (self.first_rows[:, None] + self.edges[:, :-1]).ravel()
        is_sparse = ranking is not None and space.n_free <= MOST_AXES
        order = np.lexsort([ranking, *regressors.T, block] if ranking is not None and is_sparse else [block])
        # Where each of the problem's rows lies in a table.
        self.places = np.empty(len(block), dtype=np.int64)
        self.places[order] = np.arange(len(block)) + np.repeat(starts - sizes.cumsum() + sizes, sizes)
        self.block = block
        self.root = self.spread(np.ones(len(block)) if root_weights is None else root_weights)
        self.regressors = self.spread(regressors)
        self.medians = self.middles(regressors)
        self._centred = self.spread(np.hstack([space.expand(regressors), space.expand(self.medians)[block]]))
        moves = (self.regressors - self.spread(self.medians[block])) @ space.basis.T
        self.use_axes(np.array([self._axes(moves, part, is_sparse) for part in range(len(self.terms))]))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Values for the problem's rows, put in a table's order and padded."""
        out = np.zeros((self.stride, *values.shape[1:]), dtype=values.dtype)
        out[self.places] = values
        return out

    def middles(self, columns: Floats) -> Floats:
        """The lower median of each column in each block."""
        sizes = self.sizes.ravel()
        ranks = sizes.cumsum() - sizes + (sizes - 1) // 2
        middles = [column[np.lexsort((column, self.block))[ranks]] for column in columns.T]
        return np.array(middles).reshape(len(middles), len(sizes)).T

    def rows_of(self, part: int) -> slice:
        return slice(self.first_rows[part], self.first_rows[part] + self.edges[part, -1])

    def _axes(self, moves: Floats, part: int, is_sparse: bool) -> Floats:
        count, rows = self.terms[part] - 1, self.rows_of(part)
        sample = moves[rows, :count] * self.root[rows, None]
        if len(sample) > SAMPLE_ROWS:
            spaced = np.arange(0, len(sample), 1 + len(sample) // SAMPLE_ROWS)
            sample = sample[np.unique(np.r_[spaced, sample.argmin(axis=0), sample.argmax(axis=0)])]
        axes, sweeps = np.eye(count), 2 * count - 2 if is_sparse else 0
        if count:
            choose_axes(np.ascontiguousarray(sample), axes, -1, np.ones(len(sample)), sweeps, 1.0)
        return np.pad(axes, (0, self.space.n_free - count))

    def use_axes(self, axes: Floats) -> None:
        """Take `axes`, (n_parts, n_axes, n_axes), and make the table's columns for them."""
        self.axes = axes
        self.columns = np.zeros((axes.shape[1] + 1 + EXTRAS, self.stride))
        for axis in range(axes.shape[1]):
            factors = axes[:, axis, self.space.owners]
            self.columns[1 + axis] = self.combine(self._centred, np.hstack([factors, -factors]))
        extras = self.columns[-EXTRAS:]
        extras[ROOT] = self.root
        extras[REACH, self.places] = 1 / self.root[self.places]

    def combine(self, columns: Floats, factors: Floats) -> Floats:
        """Minus each part's `columns` times its `factors`, right to the last digits."""
        out = np.zeros(self.stride)
        _combine(columns, np.ascontiguousarray(factors), self.first_rows, self.edges, out)
        return out

    def spans(self) -> bool:
        return all(
            spans(self.columns[1:terms, self.rows_of(part)]) for part, terms in enumerate(self.terms.tolist())
        )


class OwnParts(Parts):
    """A part for each block, with the slopes that it has moved to the front."""

    def __init__(self, problem: Problem, blocks: Blocks) -> None:
        self._order = np.argsort(~blocks.has_local[:, 1:], axis=1, kind="stable")
        regressors = np.take_along_axis(blocks.local[:, 1:], self._order[blocks.block], axis=1)
        space, n_slopes = SlopeSpace(np.full(regressors.shape[1], -1)), blocks.has_local.sum(axis=1) - 1
        super().__init__(blocks.block, regressors, problem.root_weights, space, ranking_of(problem), n_slopes)

    def own(self, fit: Fit) -> Floats:
        """The coefficients of the blocks' local columns."""
        slopes = np.empty_like(fit.slopes)
        np.put_along_axis(slopes, self._order, fit.slopes, axis=1)
        return np.hstack([fit.intercepts, slopes])

    def fitted(self, fit: Fit) -> Floats:
        return fit.intercepts[self.block, 0] + (self.regressors[self.places] * fit.slopes[self.block]).sum(
            axis=1
        )


def ranking_of(problem: Problem) -> Floats | None:
    return problem.y if isinstance(criterion_of(problem), Quantile) else None


def spans(forms: Floats) -> bool:
    """Whether the axes that have these columns plainly reach every slope."""
    if not len(forms):
        return True
    forms = forms / np.maximum(np.abs(forms).max(axis=0), 1.0)
    return bool(np.isfinite(forms).all() and np.linalg.eigvalsh(forms @ forms.T)[0] >= 1e-10 * forms.size)


def unit_for(scale: float) -> float:
    """The nearest power of two."""
    return float(2.0 ** math.frexp(scale / math.sqrt(2))[1])


def faithful_table(table: Floats, unit: float) -> tuple[Floats, bool]:
    """`table` with no entry too large for a kernel, and whether it had none."""
    is_faithful = bool(np.abs(table).max() < LARGEST) and unit > 1e-200
    return np.clip(np.nan_to_num(table), -LARGEST, LARGEST), is_faithful


@entry
def _combine(columns: Floats, factors: Floats, first_rows: Ints, edges: Ints, out: Floats) -> None:
    width, zeros = columns.shape[1], floats(columns.shape[0])
    clear(zeros, columns.shape[0])
    for part in range(first_rows.shape[0]):
        first, count = at(first_rows, 0)[part], at(edges, part * edges.shape[1])[edges.shape[1] - 1]
        exact_residuals(
            at(columns, first * width), zeros, at(factors, part * width), count, width, at(out, first)
        )
    release(zeros)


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
