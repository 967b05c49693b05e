"""How far each row lies from the bulk of the regressors, along the direction that best shows a far group.

Leverages cannot find a group, because its rows share their leverage out. So this projects the rows on a few
directions and measures them from the median in median deviations. The directions are the axes, and those
reached from the rows of highest leverage by moving twice to the mean of the rows far along them.
"""

import numpy as np

from pylqs.problem import Floats

_MOST_ROWS = 2000
_STARTS = 12
NORMAL_DEVIATION = 0.6745


def remoteness(x: Floats) -> Floats:
    """(n,): in standard deviations, if the bulk is normal. Columns constant in most rows play no part."""
    sample = x
    if len(x) > _MOST_ROWS:
        sample = x[np.random.default_rng(0).integers(len(x), size=_MOST_ROWS)]
    centre, spread = _centre_and_spread(sample)
    varied = spread > 0
    if not varied.any():
        return np.zeros(len(x))
    centre, spread = centre[varied], spread[varied]
    if centre.size == 1:
        return np.abs(x[:, varied.argmax()] - centre[0]) * (NORMAL_DEVIATION / spread[0])

    def standardised(rows: Floats) -> Floats:
        return np.minimum(np.maximum((rows[:, varied] - centre) / spread, -1e6), 1e6)

    z = standardised(sample)
    directions = np.hstack([np.eye(z.shape[1]), _towards_groups(z)])
    along = z @ directions
    middle, deviation = _centre_and_spread(along)
    deviation[deviation < 1e-8 * np.abs(along).mean(axis=0)] = np.inf
    # The direction is judged by its far seventh of the rows, so that a group outweighs a single row.
    rank = len(z) - 1 - len(z) // 7
    best = np.argmax(np.partition(np.abs(along - middle), rank, axis=0)[rank] / deviation)
    chosen = along[:, best] if sample is x else standardised(x) @ directions[:, best]
    return np.abs(chosen - middle[best]) * (NORMAL_DEVIATION / deviation[best])


def _centre_and_spread(values: Floats) -> tuple[Floats, Floats]:
    half = len(values) // 2
    centre = np.partition(values, half, axis=0)[half]
    return centre, np.partition(np.abs(values - centre), half, axis=0)[half]


def _towards_groups(z: Floats) -> Floats:
    white, singular, axes = np.linalg.svd(z - z.sum(axis=0) / len(z), full_matrices=False)
    directions = white[np.argsort(np.einsum("ij,ij->i", white, white))[-_STARTS:]].T
    for _ in range(2):
        spread = np.sqrt(np.einsum("ij,ij->j", directions, directions) / len(z))
        directions = white.T @ (white @ directions > 0.6 * spread)
    return (axes.T / np.maximum(singular, 1e-12 * singular[0])) @ directions
