"""A model's rows sorted into parts and blocks, with axes for each part's slopes."""

from typing import NamedTuple

import numpy as np

from pylqs.criteria import criterion_of
from pylqs.criteria.quantile import Quantile
from pylqs.kernels.accurate import exact_residuals
from pylqs.kernels.axes import choose_axes
from pylqs.kernels.jit import entry
from pylqs.kernels.memory import at, clear, floats, release
from pylqs.kernels.simd import WIDTH
from pylqs.problem import Floats, Ints, Problem
from pylqs.solvers.blocks.boxes import MOST_AXES
from pylqs.solvers.blocks.detection import Blocks
from pylqs.solvers.blocks.layout import EXTRAS, REACH, ROOT
from pylqs.solvers.blocks.slope_space import SlopeSpace

SAMPLE_ROWS = 4096


class Fit(NamedTuple):
    """The intercepts, (n_parts, n_blocks), and the free slopes, (n_parts, n_axes)."""

    intercepts: Floats
    slopes: Floats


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
