"""The best floating-point neighbour of a fit.

With x near 1.7e9, one unit in the last place of the intercept moves every residual by 2e-7 times the slope,
which can be more than the gap. Moving the other coefficients by some such units and rounding again gives
fits that differ from the ideal one by other amounts, and the best of a few hundred is far closer.
"""

import numpy as np

from pylqs.problem import Floats
from pylqs.solvers.coordinates import Chart
from pylqs.solvers.run import Run


def offer_neighbours(run: Run, chart: Chart, point: Floats, good_enough: float) -> None:
    """Offer floating-point neighbours of the fit at `point`, until the run's width is `good_enough`."""
    coef = chart.coef(point)
    run.offer(chart.space.shrunk(coef))
    if run.width <= good_enough:
        return
    rows = run.problem.x[np.argsort(np.abs(run.resid))[: max(run.problem.n_rows // 2, 1)][:1024]]
    units = np.spacing(np.abs(coef))
    coarsest = int(np.argmax(np.abs(rows).mean(axis=0) * units))
    with np.errstate(all="ignore"):
        shares = rows.T @ rows[:, coarsest] / (rows[:, coarsest] @ rows[:, coarsest])
    lost = point[1:] @ chart.frame[1:] - (coef - chart.frame[0])
    random = np.random.default_rng(0)
    for trial in range(min(400, 1 + 10**7 // run.problem.x.size)):
        reach = 2 ** (1 + trial % 10)
        change = units * random.integers(-reach, reach + 1, size=len(coef))
        if trial % 4 != 3:
            change[coarsest] += (lost - change) @ shares
        run.offer(chart.space.tidy(coef + change))
        if run.width <= good_enough or not run.tick():
            return
