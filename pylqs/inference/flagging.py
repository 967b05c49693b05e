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
3. Settle. Flag each row whose residual from the fit of the others exceeds the cutoff, refit, and repeat. A
   level of a factor that would lose its majority is decided by its own rows (see `levels`).
4. If tied responses have drawn the fit onto their plane, its scale means nothing. Start again, with the scale
   of the untied rows as the least that any fit may have.

A row outside the fit gets only a limited allowance for the error of extrapolating to it. With the full
allowance, one of a far group of bad rows would slip in, turn the fit, and bring in the rest. The allowance is
a multiple of the variance of a typical prediction.
"""

import math

import numpy as np

from pylqs.inference.basis import weighted
from pylqs.inference.levels import Dispute, Levels, Vote, levels_of
from pylqs.inference.remoteness import NORMAL_DEVIATION, remoteness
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
_TIED_SHARE = 2 / 3
# The search runs at this cutoff or more, since a stricter one would eat its way into the bulk.
_LEAST_SEARCH_CUTOFF = 2.5


def standardise(
    problem: Problem, resid: Floats, kept: Bools, cutoff: float
) -> tuple[Floats, tuple[Dispute, ...]]:
    """Residuals from the fit of the bulk, scaled so that the outliers are those beyond `cutoff`; and the
    levels that keep no majority.

    `resid` and `kept` are the raw fit's, which must not be exact on more than p rows.
    """
    n_rows, n_coefs = problem.x.shape
    half = (n_rows + n_coefs + 1) // 2
    least = min(n_coefs + 5, half)
    start = kept if np.count_nonzero(kept) >= least else _nearest(resid, least)
    least = min(int(np.count_nonzero(start)), half)
    levels = levels_of(problem)
    if levels:
        resid, start = levels.without_wild(resid, start)
    subsets = Subsets(problem, resid, start, levels.absorbed if levels else None)
    distance = remoteness(problem.x)
    if problem.root_weights is not None:
        # A far row of little weight has no pull, and a large weight is the user's own word for a row.
        distance = np.minimum(distance, remoteness(problem.unweighted().x))
    search = max(cutoff, _LEAST_SEARCH_CUTOFF)

    def run() -> tuple[Floats, Bools]:
        bulk, core = _grow(subsets, start, search), start
        if problem.quantile > half:
            bulk, core = _without_forced_rows(subsets, bulk, core, half, search)
        bulk, allowance = _without_remote_group(subsets, bulk, core, distance, least, search)
        return _settle(subsets, bulk, allowance, levels, least, cutoff)

    scores, undecided = run()
    subsets.least_scale = _scale_without_ties(subsets, problem, np.abs(scores) <= search)
    if subsets.least_scale:
        scores, undecided = run()
    return scores, levels.disputes(np.abs(scores) <= cutoff, undecided) if levels else ()


def _settle(
    subsets: Subsets,
    bulk: SubsetFit,
    allowance: Floats | float,
    levels: Levels | None,
    least: int,
    cutoff: float,
) -> tuple[Floats, Bools]:
    """The scores once the flags have stopped changing, and the rows of the levels that cannot decide."""
    search = max(cutoff, _LEAST_SEARCH_CUTOFF)
    undecided = np.zeros(subsets.n_rows, dtype=bool)
    for _ in range(_MOST_STEPS):
        scores = _scores(bulk, allowance, search)
        rows = np.abs(scores) <= search
        if levels:
            scale = row_threshold(bulk.df, search) / search / bulk.df**0.5
            vote = levels.vote(rows, bulk.resid, scale, bulk.df, search)
            scores = _as_voted(scores, vote, scale, cutoff)
            rows, undecided = vote.kept, vote.undecided
        # Of a few tied rows, each can seem to contradict the rest.
        if np.count_nonzero(rows | undecided) < least:
            edge = np.partition(np.where(undecided, 0.0, np.abs(scores)), least - 1)[least - 1]
            return np.where(undecided, scores, scores * (search * (1 - 1e-9) / edge)), undecided
        if np.count_nonzero(rows != bulk.rows) <= subsets.n_rows // 10_000 and not (
            levels and (rows != bulk.rows)[vote.voted].any()
        ):
            break
        bulk = subsets.fit(rows)
    return scores, undecided


def _as_voted(scores: Floats, vote: Vote, scale: float, cutoff: float) -> Floats:
    """`scores`, with each row that a vote overrules moved to the side of `cutoff` that it was given."""
    sizes = np.abs(vote.resid) / scale
    sizes = np.where(vote.kept, np.minimum(sizes, cutoff), np.maximum(sizes, cutoff * (1 + 1e-9)))
    overruled = vote.voted & (vote.kept != (np.abs(scores) <= cutoff))
    return np.where(overruled, np.copysign(sizes, vote.resid), scores)


def _scale_without_ties(subsets: Subsets, problem: Problem, rows: Bools) -> float:
    """The scale of the untied rows, if tied responses put most of `rows` on one plane; else 0."""
    count = math.ceil(_TIED_SHARE * np.count_nonzero(rows))
    responses = np.sort(problem.y[rows])
    if count <= 2 * problem.n_coefs or 2 * np.count_nonzero(responses[1:] == responses[:-1]) < responses.size:
        return 0.0
    distances = np.abs(problem.y - responses[responses.size // 2])
    step = distances[distances > 0].min(initial=np.inf)
    fit = subsets.fit(rows)
    for _ in range(_MOST_STEPS):
        nearest = _nearest(np.where(rows, fit.resid, np.inf), count)
        if np.array_equal(nearest, fit.rows):
            break
        fit = subsets.fit(nearest)
    sizes = np.abs(fit.resid) * fit.length
    untied = sizes > weighted(np.full(sizes.size, 1e-6 * step), problem.root_weights)
    if np.count_nonzero(rows & ~untied) < count or not untied.any():
        return 0.0
    return float(np.sort(sizes[untied])[(np.count_nonzero(untied) - 1) // 2]) / NORMAL_DEVIATION


def _grow(subsets: Subsets, rows: Bools, cutoff: float, allowed: Bools | None = None) -> SubsetFit:
    total = subsets.n_rows if allowed is None else int(np.count_nonzero(allowed))
    while True:
        fit = subsets.fit(rows)
        if fit.size == total:
            return fit
        size = np.abs(fit.predicted(ALLOWANCE))
        size[rows if allowed is None else rows | ~allowed] = np.inf
        # Many outliers are less likely than a few, and a false gap that cuts off many rows does more harm.
        gap = gap_threshold(total, fit.size, fit.size - fit.df, GAP_LEVEL / (total - fit.size) ** 3)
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
