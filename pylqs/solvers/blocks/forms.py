"""Which search suits a model's blocks."""

import numpy as np

from pylqs.criteria import criterion_of
from pylqs.criteria.quantile import Quantile
from pylqs.criteria.trimmed import Trimmed
from pylqs.problem import Floats, Problem
from pylqs.solvers.blocks.boxes import MOST_AXES
from pylqs.solvers.blocks.chart import Fit, Parts
from pylqs.solvers.blocks.detection import Blocks
from pylqs.solvers.blocks.fits import Fits
from pylqs.solvers.blocks.own_slopes import OwnSlopes
from pylqs.solvers.blocks.shared_slopes import SharedSlopes
from pylqs.solvers.blocks.slope_space import SlopeSpace
from pylqs.solvers.feasible_set import Space
from pylqs.solvers.run import Run


def _ranking(problem: Problem) -> Floats | None:
    return problem.y if isinstance(criterion_of(problem), Quantile) else None


def shared_slopes(run: Run, blocks: Blocks) -> SharedSlopes:
    """The search for blocks that have only an intercept of their own."""
    problem = run.problem
    whole = None if problem.constraints is None else Space(problem)
    space = SlopeSpace(blocks.source, whole)

    def offer(fit: Fit) -> None:
        with np.errstate(all="ignore"):
            coef = blocks.coef(fit.intercepts.T, space.slopes(fit.slopes[0])) + 0.0
        run.offer(coef if whole is None or not np.isfinite(coef).all() else whole.shrunk(whole.tidy(coef)))

    return SharedSlopes(
        run,
        Parts(blocks.block, blocks.shared, problem.root_weights, space, _ranking(problem)),
        problem.y,
        offer,
    )


class OwnParts(Parts):
    """A part for each block, with the slopes that it has moved to the front."""

    def __init__(self, run: Run, blocks: Blocks) -> None:
        self._order = np.argsort(~blocks.has_local[:, 1:], axis=1, kind="stable")
        regressors = np.take_along_axis(blocks.local[:, 1:], self._order[blocks.block], axis=1)
        space, n_slopes = SlopeSpace(np.full(regressors.shape[1], -1)), blocks.has_local.sum(axis=1) - 1
        super().__init__(
            blocks.block, regressors, run.problem.root_weights, space, _ranking(run.problem), n_slopes
        )

    def own(self, fit: Fit) -> Floats:
        """The coefficients of the blocks' local columns."""
        slopes = np.empty_like(fit.slopes)
        np.put_along_axis(slopes, self._order, fit.slopes, axis=1)
        return np.hstack([fit.intercepts, slopes])


def own_slopes(run: Run, blocks: Blocks) -> OwnSlopes:
    """The search for blocks that share no coefficient."""
    parts = OwnParts(run, blocks)

    def offer(fit: Fit) -> None:
        with np.errstate(all="ignore"):
            run.offer(blocks.coef(parts.own(fit), np.empty(0)) + 0.0)

    return OwnSlopes(run, parts, run.problem.y, offer)


def can_prove(fits: Fits) -> bool:
    """Whether the search of boxes applies, and its arguments hold."""
    parts, problem = fits.parts, fits.run.problem
    if isinstance(fits.criterion, Trimmed):
        is_level = parts.root[parts.places] == parts.middles(parts.root[parts.places, None])[parts.block, 0]
        if not is_level.all() or problem.quantile <= problem.n_coefs:
            return False
    is_tame = np.abs(parts.regressors).max(initial=0) < 1e150 and parts.root[parts.places].min() > 1e-30
    return bool(
        parts.space.n_free <= MOST_AXES
        and parts.space.is_exact
        and is_tame
        and parts.root.max() < 1e30
        and parts.spans()
    )
