"""Algorithm 2 of Bertsimas and Mazumder (2014): fixed steps towards the row with the q-th residual."""

import numpy as np

from pylqs.kernels.jit import kernel
from pylqs.kernels.memory import at
from pylqs.kernels.select import ranked
from pylqs.problem import Floats
from pylqs.solvers.paper.projection import Polyhedron, move_into


@kernel
def descend(
    columns: Floats,
    y: Floats,
    quantile: int,
    region: Polyhedron,
    step: float,
    n_steps: int,
    point: Floats,
    best_point: Floats,
    best: float,
) -> float:
    """Take `n_steps` from `point`, in place, and return the least objective met, or `best` if that is less.

    `columns` is x transposed. Each point is projected onto `region` first, and the best goes to `best_point`.
    """
    n_coefs, n_rows = columns.shape
    resid, sizes = np.empty(n_rows), np.empty(n_rows)
    constrained = len(region.normals) + len(region.l1_map) > 0
    for _ in range(n_steps):
        feasible = not constrained or move_into(region, at(point, 0), n_coefs)
        for i in range(n_rows):
            resid[i] = y[i]
        for j in range(n_coefs):
            coordinate = point[j]
            for i in range(n_rows):
                resid[i] -= columns[j, i] * coordinate
        for i in range(n_rows):
            sizes[i] = abs(resid[i])
        objective = ranked(at(sizes, 0), n_rows, quantile)
        if feasible and objective < best:
            best = objective
            for j in range(n_coefs):
                best_point[j] = point[j]
        row = 0
        while row < n_rows - 1 and abs(resid[row]) != objective:
            row += 1
        for j in range(n_coefs):
            point[j] += (step if resid[row] > 0 else -step) * columns[j, row]
    return best
