"""Coordinates for a nested search.

A move along an axis of the shared slopes also moves each block's line, so as to leave most rows where they
were. That keeps the outer forms small, and each block's best line near the centre of its own search.
"""

import math
from typing import NamedTuple

import numpy as np

from pylqs.kernels.axes import choose_axes
from pylqs.kernels.simd import WIDTH
from pylqs.problem import Floats
from pylqs.solvers.blocks.boxes import first_tasks
from pylqs.solvers.blocks.chart import faithful_table, unit_for
from pylqs.solvers.blocks.layout import EXTRAS, Layout
from pylqs.solvers.blocks.nested.nest import OwnTable
from pylqs.solvers.blocks.slope_space import SlopeSpace
from pylqs.solvers.blocks.sorted_rows import SAMPLE_ROWS, OwnParts


class MixedFit(NamedTuple):
    """Each block's intercept and own slopes, (n_blocks, width), and the free shared slopes."""

    own: Floats
    slopes: Floats


class Frame:
    """The rows in the order of their blocks, and the axes of the shared slopes, which suit every fit.

    A bound that `counts` rows gains from forms that are exactly zero, and any other from small squares.
    """

    def __init__(self, parts: OwnParts, shared: Floats, space: SlopeSpace, counts: bool) -> None:
        self.parts, self.space, self.counts = parts, space, counts
        self.rows, sizes = np.sort(parts.places), parts.sizes[:, 0]
        self.edges = np.append(0, sizes.cumsum())
        self.block = np.repeat(np.arange(len(sizes)), sizes)
        self.shared = parts.spread(shared)
        self._own = np.column_stack([np.ones(len(self.rows)), -parts.columns[1:-EXTRAS, self.rows].T])
        self._root = parts.root[self.rows]

        middles = parts.middles(shared) @ space.basis.T
        rest = self.shared[self.rows] @ space.basis.T - middles[self.block]
        self._shears = np.zeros((space.n_free, len(sizes), self._own.shape[1]))
        for slope in range(space.n_free):
            lines, rest[:, slope] = self._robust_lines(rest[:, slope])
            self._shears[slope] = self.coefficients(lines)
            self._shears[slope, :, 0] += middles[:, slope]
        self.axes, sample = (
            np.eye(space.n_free),
            (rest * self._root[:, None])[:: 1 + len(rest) // SAMPLE_ROWS],
        )
        if space.n_free:
            # What the reweighting has nearly made zero must not pass for the typical size.
            sample[
                np.abs(sample)
                < 0.01 * np.minimum(np.abs(sample).mean(axis=0), np.quantile(np.abs(sample), 0.98, axis=0))
            ] = 0.0
            sweeps = 2 * space.n_free - 2 if counts else 0
            choose_axes(np.ascontiguousarray(sample), self.axes, -1, np.ones(len(sample)), sweeps, 1.0)

    def lines_of(self, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Each block's weighted least-squares line for `values`, and what that leaves of them."""
        weighted, starts = self._own * weights[:, None], self.edges[:-1]
        gram = np.add.reduceat(weighted[:, :, None] * self._own[:, None], starts)
        pulls = np.add.reduceat(weighted * values[:, None], starts)
        lines = np.zeros_like(pulls)
        if np.isfinite(gram).all() and np.isfinite(pulls).all():
            sizes = np.sqrt(np.diagonal(gram, axis1=1, axis2=2)) + 1e-150
            gram = gram / sizes[:, :, None] / sizes[:, None] + 1e-13 * np.eye(gram.shape[1])
            lines = np.linalg.solve(gram, (pulls / sizes)[:, :, None])[:, :, 0] / sizes
        return lines, values - (self._own * lines[self.block]).sum(axis=1)

    def _robust_lines(self, values: Floats) -> tuple[Floats, Floats]:
        """By reweighting: nearly least absolute deviations if the bound counts, and otherwise Huber's fit."""
        n_steps, floor = (20, 1e-4) if self.counts else (4, 4.0)
        rest = values
        for _ in range(n_steps):
            sizes = np.abs(rest) * self._root
            weights = np.square(self._root) / np.maximum(sizes / (sizes.mean() or 1.0), floor)
            lines, rest = self.lines_of(values, weights)
        return lines, rest

    def coefficients(self, lines: Floats) -> Floats:
        """The intercepts and own slopes that fit the same as `lines`."""
        slopes = np.einsum("gj,gjk->gk", lines[:, 1:], self.parts.axes)
        return np.column_stack([lines[:, 0] - (slopes * self.parts.medians).sum(axis=1), slopes])

    def shears(self, axes: Floats) -> Floats:
        """What a move along each of `axes` takes off the blocks' coefficients."""
        return np.einsum("jk,kgd->jgd", axes, self._shears)

    def in_table(self, values: Floats) -> Floats:
        """Values in the order of the blocks' own tables, with the padding moved to the end."""
        out = np.zeros((-(-len(self.rows) // WIDTH) * WIDTH + WIDTH, *values.shape[1:]))
        out[: len(self.rows)] = values[self.rows]
        return out


class NestedChart:
    """The point (1, u) stands for the shared slopes ``centre.slopes + unit * u @ axes``, and sheared lines.

    Its table holds residuals over `unit`, a power of two. It is `is_faithful` unless an entry was too large.
    """

    def __init__(
        self, frame: Frame, y: Floats, centre: MixedFit, scale: float, axes: Floats | None = None
    ) -> None:
        self.frame, self.centre, self.unit = frame, centre, unit_for(scale)
        parts, space, n_blocks = frame.parts, frame.space, len(centre.own)
        own = np.column_stack([parts.spread(np.ones(len(y))), parts.regressors])

        def minus_fits(columns: Floats, factors: Floats, coefficients: Floats) -> Floats:
            both = np.hstack([np.tile(factors, (n_blocks, 1)), coefficients])
            return frame.in_table(parts.combine(np.hstack([columns, own]), both))

        with np.errstate(over="ignore"):
            columns = np.column_stack([parts.spread(y), space.with_fixed(frame.shared)])
            resid = (
                minus_fits(columns, np.append(-1.0, space.factors(centre.slopes[None])), centre.own)
                / self.unit
            )
        self.axes = frame.axes * self._stretch(resid[: len(y)]) if axes is None else axes
        self._shears, expanded = frame.shears(self.axes), space.expand(frame.shared)
        forms = [
            minus_fits(expanded, axis[space.owners], -shear)
            for axis, shear in zip(self.axes, self._shears, strict=True)
        ]
        own_table = frame.in_table(parts.columns[1:].T).T
        table, self.is_faithful = faithful_table(np.vstack([resid, *forms, own_table]), self.unit)
        n_terms, n_own = 1 + len(forms), len(own_table) - EXTRAS
        constraints, normals = space.in_chart(centre.slopes, self.axes, self.unit)
        self.layout = Layout(
            np.ascontiguousarray(np.vstack([table[:n_terms], table[-EXTRAS:]])),
            constraints,
            frame.in_table(frame.shared),
            normals,
            np.zeros(1, dtype=np.int64),
            np.array([n_terms]),
            frame.edges[None].copy(),
            np.zeros(1),
            np.empty(0),
            1e-12,
        )
        counts = np.unique(parts.terms[parts.terms <= WIDTH])
        self.own = OwnTable(
            np.ascontiguousarray(table[n_terms : n_terms + n_own]),
            frame.in_table(parts.regressors),
            parts.terms,
            first_tasks(counts, counts),
            int(parts.sizes.max()),
            float(np.abs(self.axes).max(initial=1e-300) / np.abs(frame.axes).max(initial=1e-300)),
        )

    def _stretch(self, resid: Floats) -> float:
        """Far responses bend the bound along w, so the central box grows until they are not far for it."""
        if self.frame.counts:
            return 1.0
        sizes = np.sort(np.fmin(np.abs(resid), 1e12))[: math.ceil(0.98 * len(resid))]
        return unit_for(max(0.5 * math.sqrt(np.square(sizes).mean()), 1.0))

    def origin(self) -> tuple[Floats, Floats]:
        """The centre, as a point and lines."""
        return np.eye(1, 1 + len(self.axes))[0], np.zeros_like(self.centre.own)

    def fit_at(self, point: Floats, lines: Floats) -> MixedFit:
        moves = self.frame.coefficients(lines) - np.einsum("j,jgd->gd", point[1:], self._shears)
        return MixedFit(
            self.centre.own + self.unit * moves, self.centre.slopes + self.unit * point[1:] @ self.axes
        )

    def locate(self, resid: Floats) -> tuple[Floats, Floats]:
        """About the point and lines that leave these residuals, which are in the problem's order."""
        frame, (point, _) = self.frame, self.origin()
        forms, ones = self.layout.columns[: len(point), : len(resid)], np.ones(len(resid))
        moved = forms[0] - frame.parts.spread(resid)[frame.rows] / self.unit
        rests = np.array([frame.lines_of(values, ones)[1] for values in (moved, *forms[1:])])
        if len(point) > 1 and np.isfinite(rests).all():
            point[1:] = np.linalg.lstsq(rests[1:].T, -rests[0], rcond=None)[0]
        return point, frame.lines_of(moved + point[1:] @ forms[1:], ones)[0]
