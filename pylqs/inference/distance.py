"""Robust distances of rows in the space of the regressors, for the outlier map.

The scatter is a reweighted minimum covariance determinant, approximated by concentration steps
(Rousseeuw and Van Driessen, 1999) from the rows nearest the coordinatewise median.
"""

import numpy as np
from scipy.special import chdtr, chdtri

from pylqs.problem import Bools, Floats

_TAIL = 0.025


def continuous_columns(x: Floats) -> Floats:
    """The columns of `x` that vary in most rows, in units of their median deviation.

    Dummies and other columns of few values are left out: most rows would share a plane, and every other row
    would be infinitely far from it.
    """
    centred = x - np.median(x, axis=0)
    spread = np.median(np.abs(centred), axis=0)
    varied = [j for j in np.flatnonzero(spread > 0) if np.unique(x[:, j]).size > 3]
    with np.errstate(over="ignore"):
        return np.clip(centred[:, varied] / spread[varied], -1e100, 1e100)


def robust_distances(z: Floats) -> tuple[Floats, float]:
    """The distances of the rows of `continuous_columns`, and the 97.5% point of those for normal data."""
    n_rows, n_columns = z.shape
    count = (n_rows + n_columns + 1) // 2
    squared = np.einsum("ij,ij->i", z, z)
    rows = np.zeros(n_rows, dtype=bool)
    for _ in range(20):
        nearest = squared <= np.partition(squared, count - 1)[count - 1]
        if np.array_equal(nearest, rows):
            break
        rows = nearest
        squared = _squared_distances(z, rows)
    limit = float(chdtri(n_columns, _TAIL))
    squared *= chdtri(n_columns, 0.5) / max(float(np.median(squared)), 1e-100)
    for _ in range(3):  # One step leaves the scatter of a small sample too tight.
        squared = _squared_distances(z, squared <= limit) * chdtr(n_columns + 2, limit) / (1 - _TAIL)
    return np.sqrt(squared), limit**0.5


def _squared_distances(z: Floats, rows: Bools) -> Floats:
    centred = z - z[rows].mean(axis=0)
    variances, axes = np.linalg.eigh(centred[rows].T @ centred[rows] / max(np.count_nonzero(rows) - 1, 1))
    return (centred @ axes) ** 2 @ (1 / np.maximum(variances, 1e-12 * max(variances[-1], 1.0)))
