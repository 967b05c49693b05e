"""The calibrated rule that tells outliers from the bulk of the rows.

In a small sample the raw scale is far too small, by a factor that varies widely from one sample to the
next, so no correction of it gives both few false flags and many true ones. This rule takes from the raw fit
only the rows that it kept:

1. Grow. Fit the rows by least squares and let in every row whose studentised prediction residual is within
   a threshold, until none is. The threshold is a gap that clean data would hardly ever show, however the
   rows were chosen, so growth stops only at a real gap (see `thresholds`).
2. Look for outliers that the raw fit itself kept. A group that is remote in the regressors can attract the
   fit, and a high quantile must keep some. Growth is repeated without the suspects, and its result is taken
   if it rejects them.
3. Settle. Flag each row whose residual from the fit of the others exceeds the cutoff, refit, and repeat.

A row outside the fit gets only a limited allowance for the error of extrapolating to it. With the full
allowance, one of a far group of bad rows would slip in, turn the fit, and bring in the rest. The allowance is
a multiple of the variance of a typical prediction.
"""

import numpy as np

from pylqs.inference.remoteness import remoteness
from pylqs.inference.subsets import SubsetFit, Subsets
from pylqs.inference.thresholds import gap_threshold, row_threshold
from pylqs.problem import Bools, Floats, Problem

# Chosen by simulation: `python -m benchmarks.inference --set NAME=VALUE` shows what a change would do.
GAP_LEVEL = 0.3  # Over k cubed, the expected count of false gaps that cut k rows off clean data.
ALLOWANCE = 3.0
REMOTE = 3.0  # A group this remote in the regressors prompts a second look,
SUSPECT = 2.5  # in which the rows this remote are held out,
SUSPECT_ALLOWANCE = 1.5  # get this allowance,
REJECTION = 0.6  # and stay out if their median residual passes this share of the threshold for one row,
TILT = 0.38  # and either the whole threshold or this many times the root of the degrees of freedom.

_LEAST_GROUP = 3
_MOST_STEPS = 10
_STRIDE = 1.2
# The search runs at this cutoff or more, since a stricter one would eat its way into the bulk.
_LEAST_SEARCH_CUTOFF = 2.5


def standardise(problem: Problem, resid: Floats, kept: Bools, cutoff: float) -> Floats:
    """(n,): residuals from the fit of the bulk, scaled so that the outliers are those beyond `cutoff`.

    `resid` and `kept` are the raw fit's, which must not be exact on more than p rows.
    """
    n_rows, n_coefs = problem.x.shape
    half = (n_rows + n_coefs + 1) // 2
    least = min(n_coefs + 5, half)
    core = kept if np.count_nonzero(kept) >= least else _nearest(resid, least)
    least = min(int(np.count_nonzero(core)), half)
    subsets = Subsets(problem, resid, core)
    search = max(cutoff, _LEAST_SEARCH_CUTOFF)

    bulk = _grow(subsets, core, search)
    if problem.quantile > half:
        bulk, core = _without_forced_rows(subsets, bulk, core, half, search)
    bulk, allowance = _without_remote_group(subsets, bulk, core, remoteness(problem.x), least, search)

    for _ in range(_MOST_STEPS):
        scores = _scores(bulk, allowance, search)
        rows = np.abs(scores) <= search
        if np.count_nonzero(rows) < least:  # Of a few tied rows, each can seem to contradict the rest.
            return scores * (search * (1 - 1e-9) / np.partition(np.abs(scores), least - 1)[least - 1])
        if np.count_nonzero(rows != bulk.rows) <= n_rows // 10_000:
            break
        bulk = subsets.fit(rows)
    return scores


def _grow(subsets: Subsets, rows: Bools, cutoff: float, allowed: Bools | None = None) -> SubsetFit:
    total = subsets.n_rows if allowed is None else int(np.count_nonzero(allowed))
    while True:
        fit = subsets.fit(rows)
        if fit.size == total:
            return fit
        size = np.abs(fit.predicted(ALLOWANCE))
        size[rows if allowed is None else rows | ~allowed] = np.inf
        # Many outliers are less likely than a few, and a false gap that cuts off many rows does more harm.
        gap = gap_threshold(total, fit.size, subsets.n_coefs, GAP_LEVEL / (total - fit.size) ** 3)
        # Doubtful rows come in a few at a time, lest one stride pass over the gap.
        limit = max(row_threshold(fit.df, cutoff), min(gap, _STRIDE * size.min()))
        rows = rows | (size <= limit)
        # In a large sample the last few rows change nothing, and each pass is dear.
        if np.count_nonzero(rows) - fit.size <= total // 1000:
            return fit


def _without_forced_rows(
    subsets: Subsets, bulk: SubsetFit, core: Bools, half: int, cutoff: float
) -> tuple[SubsetFit, Bools]:
    """The bulk and its core once more, grown from the nearest half, if that finds a gap inside `bulk`."""
    trial = bulk
    for _ in range(3):
        trial = subsets.fit(_nearest(np.where(bulk.rows, trial.resid, np.inf), half))
    other = _grow(subsets, trial.rows, cutoff, bulk.rows)
    return (other, trial.rows) if (core & ~other.rows).any() else (bulk, core)


def _without_remote_group(
    subsets: Subsets, bulk: SubsetFit, core: Bools, distance: Floats, least: int, cutoff: float
) -> tuple[SubsetFit, Floats | float]:
    """The bulk grown without the remote rows, if a group of them then fails to get in, and allowances."""
    near = distance <= SUSPECT
    start = core & near
    suspects = np.count_nonzero(distance[bulk.rows] > REMOTE)
    if suspects < _LEAST_GROUP or np.count_nonzero(start) <= subsets.n_coefs + 1:
        return bulk, ALLOWANCE
    other = _grow(subsets, start, cutoff, near)
    while True:
        rows = other.rows | (np.abs(other.predicted(SUSPECT_ALLOWANCE)) <= row_threshold(other.df, cutoff))
        rejected = bulk.rows & ~rows & ~near
        if np.count_nonzero(rejected) < _LEAST_GROUP:
            return bulk, ALLOWANCE
        if np.count_nonzero(rows) - other.size <= subsets.n_rows // 1000:
            break
        other = subsets.fit(rows)
    # With the full allowance here, so that a far group which agrees with the rest is not thrown away.
    typical = np.median(np.abs(other.predicted()[rejected]))
    # A group that tilts the fit by some amount shows as a residual that grows with the root of the sample.
    # So only a small sample needs a threshold below the usual one.
    usual = row_threshold(other.df, cutoff)
    if other.size < least or typical <= min(usual, max(REJECTION * usual, TILT * other.df**0.5)):
        return bulk, ALLOWANCE
    return other, np.where(near, ALLOWANCE, SUSPECT_ALLOWANCE)


def _scores(fit: SubsetFit, allowance: Floats | float, cutoff: float) -> Floats:
    inside = fit.deleted() * (cutoff / row_threshold(fit.df - 1, cutoff)) if fit.df > 1 else 0.0
    return np.where(fit.rows, inside, fit.predicted(allowance) * (cutoff / row_threshold(fit.df, cutoff)))


def _nearest(resid: Floats, count: int) -> Bools:
    size = np.abs(resid)
    return size <= np.partition(size, count - 1)[count - 1]
