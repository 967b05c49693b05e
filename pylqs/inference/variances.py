"""Whether the spread of the errors plainly changes with the fit or with a regressor.

This is Brown and Forsythe's test for a trend: the distances of the standardised residuals from their median
are correlated with the ranks of each candidate, and with those of its distance from its middle. Capping the
distances keeps the test's level under heavy tails, and the median keeps it under skew.

Noise throws rows out on both sides of the fit, while outliers that gather in one place mostly lie on one.
So flagged rows count only in pairs of opposite sign, and the other rows must show the trend too.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from pylqs.inference.analysis import Inference
from pylqs.problem import Bools, Floats, Ints, Problem

# Chosen by simulation: `python -m benchmarks.inference errors --set NAME=VALUE` shows what a change would do.
NOTE_LEVEL = 0.0005  # The chance of a false note under independent errors, over all the candidates.
KEPT_LEVEL = 0.05  # The one-sided level at which the rows not flagged must agree.
PLAIN_RATIO = 1.5  # A smaller change of spread from end to end is not worth a note, however sure.

_CAP = 2.5
_MOST_ROWS = 5000


class Trend(NamedTuple):
    """The spread changes with the column of x at the position `column`, or with the fit if that is None."""

    column: int | None


def unequal_spread(problem: Problem, inference: Inference) -> Trend | None:
    """The clearest trend in the spread of the weighted errors, if one is plain."""
    refit, rows = inference.refit, _telling_rows(inference)
    kept = ~inference.outliers[rows]
    # Residuals that share coefficients are not independent, so each counts for less than a row.
    n_kept = int(np.count_nonzero(kept))
    if not refit.sigma > 0 or min(refit.df_resid, n_kept) < 5:
        return None
    worth = min(refit.df_resid / n_kept, 1.0)
    if rows.size > _MOST_ROWS:
        rows = np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False)
        kept = ~inference.outliers[rows]
    resid = inference.std_resid[rows]
    sizes = np.minimum(np.abs(resid - np.median(resid[kept])), _CAP)
    with np.errstate(all="ignore"):
        candidates = _candidates(problem.x[rows], refit.coef)
        strengths = np.nan_to_num([_correlation(ranks, sizes) for _, ranks in candidates])
        least = _least_correlation(worth * rows.size, NOTE_LEVEL / (2 * max(len(candidates), 1)))
        for place in np.argsort(-np.abs(strengths))[: np.count_nonzero(np.abs(strengths) > least)]:
            trend, ranks = candidates[place]
            if _is_plain(ranks, sizes) and _holds_among(
                kept, np.sign(strengths[place]) * ranks, sizes, worth
            ):
                return trend
    return None


def _telling_rows(inference: Inference) -> Ints:
    resid, flagged = inference.std_resid, inference.outliers
    sides = [np.flatnonzero(flagged & (sign * resid > 0)) for sign in (1, -1)]
    paired = [side[np.argsort(np.abs(resid[side]))[: min(map(len, sides))]] for side in sides]
    # A row with a coefficient to itself has the residual 0 whatever its variance.
    return np.concatenate([np.flatnonzero(~flagged & (np.abs(resid) > 1e-6)), *paired])


def _candidates(x: Floats, coef: Floats) -> list[tuple[Trend, Floats]]:
    columns = [(Trend(place), values) for place, values in enumerate(x.T) if values.min() < values.max()]
    candidates = []
    for trend, values in [*columns, (Trend(None), x @ coef)] if len(columns) > 1 else columns:
        ranks = _ranks(values)
        candidates.append((trend, ranks))
        if ((ranks > ranks.min()) & (ranks < ranks.max())).any():
            candidates.append((trend, _ranks(np.abs(ranks))))
    return candidates


def _holds_among(rows: Bools, ranks: Floats, sizes: Floats, worth: float) -> bool:
    least = _least_correlation(worth * np.count_nonzero(rows), KEPT_LEVEL)
    return _correlation(ranks[rows], sizes[rows]) > least


def _is_plain(ranks: Floats, sizes: Floats) -> bool:
    ends = sizes.mean() + (ranks @ sizes) / (ranks @ ranks) * np.array([ranks.min(), ranks.max()])
    return bool(ends.max() >= PLAIN_RATIO * ends.min())


def _correlation(first: Floats, second: Floats) -> float:
    first, second = first - first.mean(), second - second.mean()
    return float(first @ second / np.sqrt((first @ first) * (second @ second)))


def _least_correlation(n_rows: float, level: float) -> float:
    """The correlation that independent rows exceed with the chance `level`."""
    ratio = -float(stdtrit(n_rows - 2, level))
    return ratio / math.sqrt(n_rows - 2 + ratio * ratio)


def _ranks(values: Floats) -> Floats:
    """Ranks about their mean, with ties sharing theirs."""
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts + values.size) / 2)[codes]
