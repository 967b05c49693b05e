"""The best floating-point neighbour of a fit.

With x near 1.7e9, one unit in the last place of the intercept moves every residual by 2e-7 times the slope,
which can be more than the gap. Moving the other coefficients by some such units and rounding again gives
fits that differ from the ideal one by other amounts, and the best of a few thousand is far closer.
"""

import numpy as np

from pylqs.problem import Floats, excess_over
from pylqs.solvers.coordinates import Chart
from pylqs.solvers.run import Run

_CANDIDATES, _OFFERED = 2048, 12


def offer_neighbours(run: Run, chart: Chart, point: Floats, good_enough: float) -> None:
    """Offer floating-point neighbours of the fit at `point`, until the run's width is `good_enough`."""
    coef = chart.coef(point)
    run.offer(chart.space.shrunk(coef))
    if run.width <= good_enough:
        return
    problem, space = run.problem, chart.space
    if not np.isfinite(coef).all():
        return
    chosen = np.argsort(np.abs(run.resid))[: max(problem.n_rows // 2, problem.n_coefs)][:1024]
    rows = problem.x[chosen] * (1.0 if problem.root_weights is None else problem.root_weights[chosen, None])
    units = np.spacing(np.abs(coef))
    with np.errstate(all="ignore"):
        lost = point[1:] @ chart.frame[1:] - (coef - chart.frame[0])
        # What a step of one unit in each coefficient does to the rows, in band widths.
        effects = np.asarray(np.linalg.qr(np.nan_to_num(rows * units / chart.unit), mode="r"))
        changes = (coef + units * _steps(effects, lost / units)) - coef
        misses = np.square((changes - lost) / units @ effects.T).sum(axis=1)
        n_broken = (changes @ space.a.T + excess_over(space.a, space.b, coef) > 0).sum(axis=1)
    distinct = np.unique(misses, return_index=True)[1]
    for index in distinct[np.argsort(n_broken[distinct], kind="stable")[:_OFFERED]]:
        run.offer(coef + changes[index])
        if run.width <= good_enough or not run.tick():
            return


def _steps(effects: Floats, ideal: Floats) -> Floats:
    """Random whole steps, short and long. In most, the coarsest coefficient makes up for the others."""
    coarsest = int(np.argmax(np.square(effects).sum(axis=0)))
    shares = effects.T @ effects[:, coarsest] / (effects[:, coarsest] @ effects[:, coarsest])
    turns = np.arange(_CANDIDATES)
    uniform = np.random.default_rng(0).uniform(-1, 1, (_CANDIDATES, len(ideal)))
    steps: Floats = np.rint(uniform * 2.0 ** (turns % 11)[:, None])
    steps[:, coarsest] += np.where(turns % 4 != 3, np.round((ideal - steps) @ shares), 0.0)
    return steps
