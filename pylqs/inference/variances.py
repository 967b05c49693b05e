"""Whether the spread of the errors plainly changes with the fit or with a regressor.

The sizes of the kept rows' standardised residuals are ranked against each candidate, and against its distance
from its middle. Ranks keep the test's level under heavy tails and skew. Flagged rows are left out, since
outliers that gather in one place are no sign of unequal variances.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from pylqs.inference.analysis import Inference
from pylqs.problem import Floats, Problem

# Chosen by simulation: `python -m benchmarks.inference --set NAME=VALUE` shows what a change would do.
NOTE_LEVEL = 0.003  # The chance of a false note under independent errors, over all the candidates.
PLAIN_RATIO = 1.5  # A smaller change of spread from end to end is not worth a note, however sure.

_MOST_ROWS = 5000


class Trend(NamedTuple):
    """The spread changes with the column of x at the position `column`, or with the fit if that is None."""

    column: int | None


def unequal_spread(problem: Problem, inference: Inference) -> Trend | None:
    """The clearest trend in the spread of the weighted errors, if one is plain."""
    refit = inference.refit
    # A row with a coefficient to itself has the residual 0 whatever its variance.
    rows = np.flatnonzero(~inference.outliers & (np.abs(inference.std_resid) > 1e-6))
    df = min(refit.df_resid, rows.size) - 2
    if not refit.sigma > 0 or df < 3:
        return None
    if rows.size > _MOST_ROWS:
        df = max(df * _MOST_ROWS // rows.size, 1)
        rows = np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False)
    x, sizes = problem.x[rows], np.abs(inference.std_resid[rows])
    size_ranks = _ranks(sizes)
    if not size_ranks.any():
        return None
    strongest, found, n_tests = 0.0, None, 0
    columns = [(position, values) for position, values in enumerate(x.T) if values.min() < values.max()]
    for column, values in [*columns, (None, x @ refit.coef)] if len(columns) > 1 else columns:
        ranks = _ranks(values)
        for candidate in (ranks, _ranks(np.abs(ranks))) if np.unique(ranks).size > 2 else (ranks,):
            if not candidate.any():
                continue
            n_tests += 1
            strength = float(abs(np.corrcoef(candidate, size_ranks)[0, 1]))
            if strength > strongest and _is_plain(candidate, sizes):
                strongest, found = strength, Trend(column)
    ratio = -float(stdtrit(df, NOTE_LEVEL / (2 * max(n_tests, 1))))
    return found if strongest * strongest * (df + ratio * ratio) > ratio * ratio else None


def _is_plain(ranks: Floats, sizes: Floats) -> bool:
    ends = sizes.mean() + (ranks @ sizes) / (ranks @ ranks) * np.array([ranks.min(), ranks.max()])
    return bool(ends.max() >= PLAIN_RATIO * ends.min())


def _ranks(values: Floats) -> Floats:
    """Ranks about their mean, with ties sharing theirs."""
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts + values.size) / 2)[codes]
