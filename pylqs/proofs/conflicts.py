"""Weights and multipliers under which some rows cannot all be kept: the hints of the conflict rule."""

import numpy as np
from scipy.optimize import nnls

from pylqs.problem import Floats, Ints
from pylqs.proofs.checker import Lemma


def least_distance(halves: Floats) -> tuple[Floats, float]:
    """Multipliers for the shortest u with ``halves @ (1, u) >= 0``, and 1 / (1 + |u|**2), which is 0 if none.

    This is the reduction to nonnegative least squares of Lawson and Hanson. ``halves[:, 1:].T @ multipliers``
    is u times the second value.
    """
    wanted = np.zeros(halves.shape[1])
    wanted[0] = -1.0
    try:
        multipliers, miss = nnls(halves.T, wanted, maxiter=30 * len(halves))
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        return np.zeros(len(halves)), 1.0
    return multipliers, miss * miss


def band_conflict(forms: Floats, walls: Floats) -> tuple[Floats, Floats] | None:
    """Weights and multipliers which show that no feasible fit has every form within 1, if there are any."""
    n_rows, (found, nearness) = len(forms), least_distance(_halves(forms, walls))
    weights = found[:n_rows] + found[n_rows : 2 * n_rows]
    if nearness > 1e-14 or not (most := weights.max()) > 0:
        return None
    return weights / most, 2 * found[2 * n_rows :] / most


def constrained_squares(inverse: Floats, point: Floats, walls: Floats) -> tuple[Floats, Floats, float]:
    """Move a least-squares `point` inside the walls: the move, its multipliers, and the rise in the sum."""
    values, vectors = np.linalg.eigh(inverse)
    root = vectors * np.sqrt(np.maximum(values, 0))
    halves = np.column_stack([walls @ point, walls[:, 1:] @ root])
    lengths = np.linalg.norm(halves, axis=1) + 1e-300
    found, nearness = least_distance(halves / lengths[:, None])
    multipliers = found / (lengths * max(nearness, 1e-30))
    step = halves[:, 1:].T @ multipliers
    return root @ step, 2 * multipliers, float(step @ step)


def band_point(forms: Floats, walls: Floats) -> Floats:
    """A feasible fit that has every form within 1, given that there is one."""
    halves = _halves(forms, walls)
    found, nearness = least_distance(halves)
    return np.r_[1.0, halves[:, 1:].T @ found / max(nearness, 1e-30)]


def _halves(forms: Floats, walls: Floats) -> Floats:
    halves = np.concatenate([forms, -forms, walls])
    halves[: 2 * len(forms), 0] += 1.0
    return halves


def straightened(lemma: Lemma, rows: Ints) -> tuple[Floats, Floats]:
    """The forms and the walls, in exact coordinates in which the columns of `rows` are orthogonal.

    Rows that are nearly dependent, or far from the frame's centre, are then as easy as any others.
    """
    columns = list((lemma.table.exact * lemma.scales[:, None]).T)
    for place in range(len(columns) - 1, 0, -1):
        lemma.table.clock.tick()
        column = columns[place]
        if square := column[rows] @ column[rows]:
            for other in range(place):
                columns[other] = columns[other] - column * (columns[other][rows] @ column[rows] / square)
        columns[place] = column / (abs(column[rows]).max() or abs(column).max())
    table = np.clip(np.column_stack(columns), -(10**150), 10**150).astype(float)
    return table[: lemma.n_rows], table[lemma.n_rows :]
