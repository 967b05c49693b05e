"""Which search suits a model's blocks."""

from typing import Any

import numpy as np

from pylqs.solvers.blocks.boxes import MOST_AXES
from pylqs.solvers.blocks.detection import Blocks, find_blocks
from pylqs.solvers.blocks.fits import Fits, Offers
from pylqs.solvers.blocks.own_slopes import OwnSlopes
from pylqs.solvers.blocks.shared_slopes import SharedSlopes
from pylqs.solvers.blocks.slope_space import SlopeSpace, constrained_columns
from pylqs.solvers.blocks.sorted_rows import Fit, OwnParts, Parts, ranking_of
from pylqs.solvers.run import Run


def fits_for(run: Run, blocks: Blocks) -> Fits[Any, Any]:
    problem = run.problem
    if blocks.local.shape[1] == 1:
        return _shared_slopes(run, blocks)
    if not len(blocks.source):
        return _own_slopes(run, blocks)
    # Imported here, so that other models do not wait for it.
    from pylqs.solvers.blocks.mixed_slopes import MixedSlopes

    mixed = MixedSlopes(run, blocks)
    if problem.n_coefs - blocks.n_blocks > MOST_AXES or mixed.can_prove():
        return mixed
    # A few blocks that are too large to search one by one may still be searched together.
    plain = find_blocks(problem.x, constrained_columns(problem), local_slopes=False)
    assert plain is not None
    return _shared_slopes(run, plain)


def _shared_slopes(run: Run, blocks: Blocks) -> SharedSlopes:
    problem, offers = run.problem, Offers(run, blocks)
    space = SlopeSpace(blocks.source, offers.space)

    def offer(fit: Fit) -> None:
        with np.errstate(all="ignore"):
            offers.offer(fit.intercepts.T, space.slopes(fit.slopes[0]))

    parts = Parts(blocks.block, blocks.shared, problem.root_weights, space, ranking_of(problem))
    return SharedSlopes(run, parts, problem.y, offer)


def _own_slopes(run: Run, blocks: Blocks) -> OwnSlopes:
    parts, offers = OwnParts(run.problem, blocks), Offers(run, blocks)
    return OwnSlopes(
        run, parts, run.problem.y, lambda fit: offers.offer(parts.own(fit), np.empty(0)), blocks.rounded
    )
