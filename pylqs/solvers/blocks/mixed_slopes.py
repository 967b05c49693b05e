"""Good fits of a model with both shared slopes and slopes for each block, when they are too many to search.

At given shared slopes the blocks share nothing, and are fitted and joined as such. Least squares on the rows
that count then moves the shared slopes.
"""

import numpy as np

from pylqs.criteria import criterion_of, measure
from pylqs.criteria.smooth import Smooth
from pylqs.problem import Floats
from pylqs.solvers.blocks.chart import Fit, Parts
from pylqs.solvers.blocks.detection import Blocks
from pylqs.solvers.blocks.forms import OwnParts
from pylqs.solvers.blocks.own_slopes import OwnSlopes
from pylqs.solvers.blocks.shared_slopes import SharedSlopes
from pylqs.solvers.blocks.slope_space import SlopeSpace
from pylqs.solvers.run import Run

_MOST_ROUNDS, _MOST_STEPS = 4, 15


def search_mixed(run: Run, blocks: Blocks) -> None:
    """Offer `run` good fits of a model without constraints."""
    problem, parts = run.problem, OwnParts(run, blocks)
    slopes, own = _first_slopes(run, blocks), None
    for _ in range(_MOST_ROUNDS):
        before = run.width
        fits = OwnSlopes(run, parts, problem.y - blocks.shared @ slopes, lambda fit: None)
        try:
            if own is not None:
                fits.adopt((blocks.local * own[blocks.block]).sum(axis=1))
            fits.search(is_thorough=False)
        finally:
            own = parts.own(fits.best)
            run.offer(blocks.coef(own, slopes))
        own, slopes = _concentrate(run, blocks, own, slopes)
        if not 0 < run.width < before * (1 - 1e-3):
            return


def _first_slopes(run: Run, blocks: Blocks) -> Floats:
    """The shared slopes of a good fit in which the blocks' own slopes are shared too."""
    problem, regressors = run.problem, np.hstack([blocks.shared, blocks.local[:, 1:]])
    space = SlopeSpace(np.full(regressors.shape[1], -1))
    parts = Parts(blocks.block, regressors, problem.root_weights, space, ranking=None)

    def offer(fit: Fit) -> None:
        slopes, common = np.split(fit.slopes[0], [len(blocks.source)])
        own = np.hstack([fit.intercepts.T, np.tile(common, (blocks.n_blocks, 1))])
        run.offer(blocks.coef(own, slopes))

    fits = SharedSlopes(run, parts, problem.y, offer)
    fits.search(is_thorough=False)
    return fits.best.slopes[0, : len(blocks.source)]


def _concentrate(run: Run, blocks: Blocks, own: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """Take least-squares steps in all the coefficients for as long as they gain."""
    problem, criterion = run.problem, criterion_of(run.problem)
    root = np.ones(problem.n_rows) if problem.root_weights is None else problem.root_weights
    resid, width = measure(problem, blocks.coef(own, slopes))
    for _ in range(_MOST_STEPS if 0 < width < np.inf else 0):
        sizes = np.abs(resid)
        if isinstance(criterion, Smooth):
            kept = 1 - np.square(np.minimum(sizes, width) / width)
        else:
            kept = sizes <= np.partition(sizes, problem.quantile - 1)[problem.quantile - 1]
        local = blocks.local * (kept * root)[:, None]
        others = np.column_stack(
            [blocks.shared * (kept * root)[:, None], np.where(kept > 0, resid, 0) * kept]
        )
        # Take each block's own columns out of the shared ones and of the residuals.
        sums = np.zeros((blocks.n_blocks, local.shape[1], local.shape[1] + others.shape[1]))
        np.add.at(sums, blocks.block, local[:, :, None] * np.hstack([local, others])[:, None])
        if not np.isfinite(sums).all():
            break
        shares = np.linalg.pinv(sums[:, :, : local.shape[1]], hermitian=True) @ sums[:, :, local.shape[1] :]
        others -= np.einsum("id,idk->ik", local, shares[blocks.block])
        step = np.linalg.lstsq(others[:, :-1], others[:, -1], rcond=None)[0]
        moved = own + shares @ np.append(-step, 1.0), slopes + step
        resid, narrower = measure(problem, blocks.coef(*moved))
        if not 0 < narrower < width * (1 - 1e-9) or not run.tick():
            break
        (own, slopes), width = moved, narrower
    run.offer(blocks.coef(own, slopes))
    return own, slopes
