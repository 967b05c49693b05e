"""The intercept that suits a resampled fit when rows have weights.

Without weights the rows that count are a window of the sorted residuals. With them, row i is within a band t
for shifts in ``resid[i] +- t / root_weights[i]``, so LQS wants the least t at which q such intervals meet.
For LTS, concentration steps find a local best. Each row of `resid` is one fit. Both searches return the
fits' scores and their shifts, which are no worse than the `starts`.
"""

import numpy as np

from pylqs.problem import Floats

_BISECTIONS = 52
_STEPS = 4


def scores_of(weighted: Floats, quantile: int, are_squares: bool) -> Floats:
    """The sum of the `quantile` least squares in each row, or else its `quantile`-th absolute value."""
    least = np.partition(np.abs(weighted), quantile - 1, axis=1)[:, :quantile]
    return np.square(least).sum(axis=1) if are_squares else least[:, -1]


def narrowest(
    resid: Floats, root_weights: Floats, quantile: int, starts: list[Floats], to_beat: float
) -> tuple[Floats, Floats]:
    """For LQS. The shift is the best one for every fit that can beat `to_beat` and all the starts."""
    scores, shifts = _best_of(resid, root_weights, quantile, starts, are_squares=False)
    to_beat = min(to_beat, scores.min(initial=np.inf))
    is_met, found = _meeting(resid, to_beat / root_weights, quantile)
    hopeful = np.flatnonzero(is_met)
    low, high = np.zeros(len(hopeful)), np.full(len(hopeful), to_beat)
    for _ in range(_BISECTIONS if len(hopeful) else 0):
        middle = (low + high) / 2
        is_met, places = _meeting(resid[hopeful], middle[:, None] / root_weights, quantile)
        low, high = np.where(is_met, low, middle), np.where(is_met, middle, high)
        found[hopeful[is_met]] = places[is_met]
    return _best_of(resid, root_weights, quantile, [shifts, found], are_squares=False)


def tightest(
    resid: Floats, root_weights: Floats, quantile: int, starts: list[Floats]
) -> tuple[Floats, Floats]:
    """For LTS."""
    shifts = _best_of(resid, root_weights, quantile, starts, are_squares=True)[1]
    moved = shifts
    for _ in range(_STEPS):
        left = resid - moved[:, None]
        kept = np.argpartition(np.abs(left) * root_weights, quantile - 1, axis=1)[:, :quantile]
        weights = np.square(root_weights[kept] / root_weights[kept].max(axis=1, keepdims=True))
        moved = moved + (np.take_along_axis(left, kept, axis=1) * weights).sum(axis=1) / weights.sum(axis=1)
    return _best_of(resid, root_weights, quantile, [shifts, moved], are_squares=True)


def _meeting(resid: Floats, reach: Floats, quantile: int) -> tuple[np.ndarray, Floats]:
    """Whether `quantile` of the intervals ``resid +- reach`` share a point, and the point.

    They do when, for some k, the (k + quantile)-th lower end is not above the (k + 1)-th upper end.
    """
    lower = np.sort(resid - reach, axis=1)[:, quantile - 1 :]
    room = np.nan_to_num(np.sort(resid + reach, axis=1)[:, : lower.shape[1]] - lower, nan=-1.0)
    widest = np.arange(len(resid)), room.argmax(axis=1)
    return room[widest] >= 0, lower[widest] + room[widest] / 2


def _best_of(
    resid: Floats, root_weights: Floats, quantile: int, choices: list[Floats], are_squares: bool
) -> tuple[Floats, Floats]:
    scores = np.array(
        [scores_of((resid - one[:, None]) * root_weights, quantile, are_squares) for one in choices]
    )
    scores[np.isnan(scores)] = np.inf
    best = scores.argmin(axis=0), np.arange(len(resid))
    return scores[best], np.array(choices)[best]
