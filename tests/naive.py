"""Slow, obvious optima by enumeration. Nothing here comes from pylqs."""

from fractions import Fraction
from itertools import combinations, product

import numpy as np
from scipy.optimize import brentq, linprog

K0 = 1.548


def objective(x, y, coef, method, quantile):
    sizes = np.sort(np.abs(y - x @ coef))
    if method == "S":
        return s_scale(sizes, x.shape[1])
    return np.sum(sizes[:quantile] ** 2) if method == "lts" else sizes[quantile - 1]


def optimum(x, y, method, quantile):
    """The least objective. For S, which has no finite enumeration, the best of many local minima."""
    if method == "S":
        return s_best_found(x, y)
    return lts_optimum(x, y, quantile) if method == "lts" else lqs_optimum(x, y, quantile)


def _solutions(matrices, targets):
    regular = np.linalg.matrix_rank(matrices) == matrices.shape[-1]
    return np.linalg.solve(matrices[regular], targets[regular][..., None])[..., 0]


def elemental_fits(x, y):
    subsets = np.array(list(combinations(range(len(y)), x.shape[1])))
    return _solutions(x[subsets], y[subsets])


def lqs_optimum(x, y, quantile):
    """Some optimum has p + 1 rows on the edges of its band, or p rows fitted exactly."""
    n_rows, n_coefs = x.shape
    subsets = np.array(list(combinations(range(n_rows), n_coefs + 1)))
    fits = [elemental_fits(x, y)]
    for signs in product((1.0, -1.0), repeat=n_coefs):
        sides = np.broadcast_to(np.array([1.0, *signs])[:, None], (len(subsets), n_coefs + 1, 1))
        fits.append(_solutions(np.concatenate([x[subsets], sides], axis=2), y[subsets])[:, :-1])
    return np.sort(np.abs(y - np.vstack(fits) @ x.T), axis=1)[:, quantile - 1].min()


def lts_optimum(x, y, quantile):
    subsets = np.array(list(combinations(range(len(y)), quantile)))
    kept_x, kept_y = x[subsets], y[subsets][..., None]
    return np.sum((kept_y - kept_x @ (np.linalg.pinv(kept_x, rcond=1e-11) @ kept_y)) ** 2, axis=(1, 2)).min()


def s_scale(resid, n_coefs):
    target = (len(resid) - n_coefs) / 2
    if np.sum(np.abs(resid) > 1e-11) <= target:
        return 0.0

    def excess(log_scale):
        return np.sum(1 - (1 - np.minimum(np.abs(resid) / np.exp(log_scale) / K0, 1) ** 2) ** 3) - target

    return np.exp(brentq(excess, -200, 200, xtol=1e-14))


def s_best_found(x, y):
    """Reweight every elemental fit at once, and solve the scale equation for the best."""
    fits = elemental_fits(x, y)
    target = (len(y) - x.shape[1]) / 2
    if np.sum(np.abs(y - fits @ x.T) > 1e-11, axis=1).min() <= target:
        return 0.0
    scales = np.median(np.abs(y - fits @ x.T), axis=1, keepdims=True) + 1e-3 * np.std(y) + 1e-100
    for _ in range(60):
        inside = 1 - np.minimum(((y - fits @ x.T) / scales / K0) ** 2, 1)
        scales = scales * np.sqrt(np.sum(1 - inside**3, axis=1, keepdims=True) / target) + 1e-100
        weighted = (inside**2 + 1e-12)[..., None] * x
        fits = (np.linalg.pinv(weighted.transpose(0, 2, 1) @ x) @ (y @ weighted)[..., None])[..., 0]
    return min(s_scale(y - x @ fit, x.shape[1]) for fit in fits[np.argsort(scales[:, 0])[:5]])


def constrained_lqs_optimum(x, y, quantile, a, b):
    """One linear program for every subset, under a @ coef <= b."""
    best = np.inf
    for subset in map(list, combinations(range(len(y)), quantile)):
        edge = -np.ones((quantile, 1))
        rows = np.block([[x[subset], edge], [-x[subset], edge], [a, np.zeros((len(b), 1))]])
        limits = np.concatenate([y[subset], -y[subset], b])
        best = min(best, linprog(np.eye(x.shape[1] + 1)[-1], rows, limits, bounds=(None, None)).fun)
    return best


def constrained_lts_optimum(x, y, quantile, a, b):
    """Least squares for every subset, on every face of a @ coef <= b."""
    subsets = np.array(list(combinations(range(len(y)), quantile)))
    n_coefs, best = x.shape[1], np.inf
    for count in range(n_coefs + 1):
        for face in map(list, combinations(range(len(b)), count)):
            origin = np.linalg.pinv(a[face]) @ b[face]
            along = np.eye(n_coefs) - np.linalg.pinv(a[face]) @ a[face]
            along[np.abs(along) < 1e-12] = 0.0
            steps = np.linalg.pinv(x[subsets] @ along, rcond=1e-10) @ (y - x @ origin)[subsets][..., None]
            fits = origin + steps[..., 0] @ along
            fits = fits[np.all(fits @ a.T <= b + 1e-9, axis=1)]
            best = np.sort((y - fits @ x.T) ** 2, axis=1)[:, :quantile].sum(axis=1).min(initial=best)
    return best


def _solve_exactly(matrix):
    """A solution of an augmented system of Fractions that has one, with 0 for any free unknown."""
    matrix, pivots = [list(row) for row in matrix], []
    for column in range(len(matrix[0]) - 1):
        row = next((i for i in range(len(pivots), len(matrix)) if matrix[i][column]), None)
        if row is not None:
            place = len(pivots)
            matrix[row], matrix[place] = matrix[place], matrix[row]
            top = [value / matrix[place][column] for value in matrix[place]]
            matrix = [[v - line[column] * t for v, t in zip(line, top, strict=True)] for line in matrix]
            matrix[place] = top
            pivots.append(column)
    solution = [Fraction(0)] * (len(matrix[0]) - 1)
    for place, column in enumerate(pivots):
        solution[column] = matrix[place][-1]
    return solution


def rational_objective(x, y, coef, method, quantile):
    sizes = sorted(
        abs(Fraction(response) - sum(Fraction(v) * Fraction(c) for v, c in zip(row, coef, strict=True)))
        for row, response in zip(x.tolist(), y.tolist(), strict=True)
    )
    return sum(size * size for size in sizes[:quantile]) if method == "lts" else sizes[quantile - 1]


def rational_optimum(x, y, method, quantile):
    """The optimum of LQS or LTS in exact arithmetic on the floating-point data."""
    n_coefs = x.shape[1]
    rows = [[Fraction(v) for v in line] for line in np.column_stack([x, y]).tolist()]
    if method == "lts":
        systems = (
            [[sum(row[j] * row[k] for row in kept) for k in range(n_coefs + 1)] for j in range(n_coefs)]
            for kept in combinations(rows, quantile)
        )
    else:
        systems = (
            [[*row[:-1], Fraction(sign), row[-1]] for row, sign in zip(kept, (1, *signs), strict=True)]
            for kept in combinations(rows, n_coefs + 1)
            for signs in product((1, -1), repeat=n_coefs)
        )
    return min(
        rational_objective(x, y, _solve_exactly(system)[:n_coefs], method, quantile) for system in systems
    )
