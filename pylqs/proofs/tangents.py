"""Hints for the sum rule: where the chords' quadratic is least on each box, and the walls' multipliers."""

import numpy as np

from pylqs.problem import Floats
from pylqs.proofs.checker import Lemma, Nodes

_SWEEPS, _NEWTON_STEPS, _MOST_WALLS = 3, 14, 16
# Tangent points are rounded to this share of a box, which makes the file compress.
_GRID = 2.0**-7


def add_tangents(
    lemma: Lemma, boxes: Nodes, hints: Floats, slopes: Floats, constant: Floats, w: Floats, w_half: Floats
) -> None:
    """Fill in `hints` for the quadratic ``slopes @ forms**2 + constant * W**2``."""
    k, half = lemma.n_axes, boxes.half.T
    _, tangent, _, multipliers = lemma.split_hints(hints)
    # In the box's own coordinates z, each from -1 to 1, the quadratic is z' gram z + 2 slope' z + at_centre.
    gram = (lemma.products.T @ slopes.T).reshape(k, k, -1)
    slope = np.einsum("ijb,jb->ib", gram, boxes.mid.T)
    at_centre = np.einsum("ib,ib->b", slope, boxes.mid.T) + constant * w * w
    slope[0] += constant * w * (w_half > 0)
    gram, slope = gram * half * half[:, None], slope * half
    point, gradient = np.zeros_like(half), slope.copy()
    for axis in list(range(k)) * _SWEEPS:
        step = np.clip(point[axis] - gradient[axis] / (gram[axis, axis] + 1e-300), -1, 1) - point[axis]
        point[axis] += step
        gradient += gram[axis] * step
    if len(lemma.walls):
        centre, radius = lemma.enclose(lemma.walls, boxes)
        least = at_centre + np.einsum("ib,ib->b", slope + gradient, point)
        is_broken = ((boxes.mid + point.T * boxes.half) @ lemma.walls.T < 0).any(axis=1)
        may_close = (centre < 0).any(axis=1) | (at_centre > 0)
        if len(at := np.flatnonzero(is_broken & may_close & (least < 0.05 * at_centre))):
            nearest = at[:, None], np.argsort(centre[at] / radius[at], axis=1)[:, :_MOST_WALLS]
            normals = lemma.walls[nearest[1]] * boxes.half[at, None] / radius[nearest][:, :, None]
            found, pulls = _constrained(gram.T[at], slope.T[at], normals, centre[nearest] / radius[nearest])
            point[:, at], multipliers[nearest] = found.T, 2 * pulls / radius[nearest]
    tangent[:] = np.where(half > 0, np.round((1 + point) / _GRID) * _GRID, 0.0).T


def _constrained(gram: Floats, slope: Floats, normals: Floats, offsets: Floats) -> tuple[Floats, Floats]:
    """Minimise many small quadratics on the cube, under ``normals @ z + offsets >= 0``, all at once.

    This is a primal-dual interior-point method. It returns the points and the constraints' multipliers.
    """
    (n_boxes, n_walls), eye = offsets.shape, np.eye(slope.shape[1])
    scale = np.einsum("bii->b", gram)[:, None] + np.abs(slope).sum(axis=1, keepdims=True) + 1e-300
    gram, slope = gram / scale[:, :, None], (slope / scale)[:, :, None]
    sides = np.broadcast_to(np.vstack([eye, -eye]), (n_boxes, 2 * len(eye), len(eye)))
    rows = np.concatenate([normals, sides], axis=1)
    columns = np.ascontiguousarray(rows.transpose(0, 2, 1))
    offsets = np.hstack([np.minimum(offsets, 2.0), np.ones(sides.shape[:2])])[:, :, None]
    point, slack, pull = np.zeros_like(slope), np.maximum(offsets, 0.3), np.full(offsets.shape, 0.2)
    for _ in range(_NEWTON_STEPS):
        miss, goal = rows @ point + offsets - slack, 0.15 * (slack * pull).mean(axis=1, keepdims=True)
        stiffness = pull / slack
        matrix = gram + columns @ (stiffness * rows)
        matrix += 1e-12 * np.einsum("bii->b", matrix)[:, None, None] * eye
        move = np.linalg.solve(matrix, columns @ (goal / slack - stiffness * miss) - gram @ point - slope)
        slack_move = rows @ move + miss
        pull_move = goal / slack - pull - stiffness * slack_move
        steepest = np.minimum(slack_move / slack, pull_move / pull).min(axis=1, keepdims=True)
        share = 0.98 / np.maximum(-steepest, 0.98)
        point, slack, pull = point + share * move, slack + share * slack_move, pull + share * pull_move
    pull = pull[:, :n_walls, 0] * (pull > 1e-3 * slack)[:, :n_walls, 0]
    return np.clip(point[:, :, 0], -1, 1), pull * scale
