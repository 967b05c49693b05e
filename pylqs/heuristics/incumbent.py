"""The search for a good first fit."""

import numpy as np

from pylqs.run import Run


def find_incumbent(run: Run) -> None:
    """Offer `run` the best fits that a short search finds."""
    x, y = run.problem.x, run.problem.y
    n_rows, n_coefs = x.shape
    random = np.random.default_rng(run.settings.seed)
    for _ in range(50):
        rows = random.choice(n_rows, n_coefs, replace=False)
        for _ in range(4):
            coef = np.linalg.lstsq(x[rows], y[rows])[0]
            run.offer(coef)
            rows = np.argsort(np.abs(y - x @ coef))[: run.problem.quantile or (n_rows + n_coefs) // 2]
