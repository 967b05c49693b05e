"""Well-conditioned coordinates for a set of rows, and the coefficients that those rows leave free."""

from dataclasses import dataclass

import numpy as np

from pylqs.problem import EPS, Bools, Floats, Problem


@dataclass(frozen=True)
class Basis:
    """Coordinates in which the chosen rows have orthonormal columns, but for zeros in `null` directions.

    A row `x` has the coordinates ``((x - centre) / size) @ rotation``. `centre` is 0 without an intercept,
    and 0 in the intercept's own place. With weights, it is the coordinates times the root weights that are
    orthonormal.
    """

    centre: Floats
    size: Floats
    rotation: Floats
    null: Bools
    intercept: int | None

    @property
    def rank(self) -> int:
        return self.null.size - int(np.count_nonzero(self.null))

    def coordinates(self, x: Floats, root_weights: Floats | None = None) -> Floats:
        shifted = x - self.centre
        shifted /= self.size
        if root_weights is not None:
            shifted *= root_weights[:, None]
        return shifted @ self.rotation

    def directions(self) -> Floats:
        """(p, p): column j is the change of coefficients that moves the fit along coordinate j."""
        directions = self.rotation / self.size[:, None]
        if self.intercept is not None:
            directions[self.intercept] -= self.centre @ directions
        return directions

    def free(self) -> Bools:
        """(p,): the coefficients that can change while every chosen row keeps its fitted value."""
        if not self.null.any():
            return self.null
        null = self.rotation[:, self.null]
        null = np.where(np.abs(null) > 1e-8, null, 0.0)
        free = np.count_nonzero(null, axis=1) > 0
        if self.intercept is not None:
            terms = -(self.centre / self.size)[:, None] * null
            terms[self.intercept] = null[self.intercept]
            free[self.intercept] = np.any(np.abs(terms.sum(axis=0)) > 1e-8 * np.abs(terms).sum(axis=0))
        return free


def basis_on(problem: Problem, rows: Bools) -> Basis:
    """The basis for some rows of a problem, with their weights."""
    if not rows.any():
        return basis_of(np.zeros((1, problem.n_coefs)), problem.intercept)
    x = problem.x.compress(rows, axis=0)
    return basis_of(x, problem.intercept, root_weights=root_weights_on(problem, rows))


def coordinates_on(problem: Problem, rows: Bools, basis: Basis) -> Floats:
    """(rows, rank): the weighted coordinates of some rows, without the null directions."""
    coordinates = basis.coordinates(problem.x.compress(rows, axis=0), root_weights_on(problem, rows))
    return coordinates[:, ~basis.null] if basis.null.any() else coordinates


def root_weights_on(problem: Problem, rows: Bools) -> Floats | None:
    return None if problem.root_weights is None else problem.root_weights[rows]


def weighted(values: Floats, root_weights: Floats | None) -> Floats:
    return values if root_weights is None else values * root_weights


def basis_of(
    x: Floats, intercept: int | None, extra: Floats | None = None, root_weights: Floats | None = None
) -> Basis:
    """The basis for the rows `x`, (m, p) with m >= 1, and for `extra` linear forms in the coefficients."""
    n_rows, n_coefs = x.shape
    centre = np.zeros(n_coefs)
    if intercept is not None:
        # A median, since one far row would drag a mean away and round the others together.
        sample = x[:: n_rows // 1000 + 1]
        centre = np.partition(sample, len(sample) // 2, axis=0)[len(sample) // 2]
        centre[intercept] = 0.0
    scaled = x - centre
    if root_weights is not None:
        scaled *= root_weights[:, None]
    size = np.abs(scaled).max(axis=0)
    size[size == 0] = 1.0
    scaled /= size
    if n_rows > 200:
        scaled = np.asarray(np.linalg.qr(scaled, mode="r"))
    if extra is not None and len(extra):
        forms = (extra if intercept is None else extra - extra[:, [intercept]] * centre) / size
        lengths = np.abs(forms).max(axis=1, keepdims=True)
        scaled = np.vstack([scaled, forms / np.where(lengths > 0, lengths, 1.0)])
    if len(scaled) < n_coefs:
        scaled = np.vstack([scaled, np.zeros((n_coefs - len(scaled), n_coefs))])
    _, singular, axes = np.linalg.svd(scaled, full_matrices=False)
    null = singular <= 8 * n_coefs * EPS * singular[0]
    singular[null] = 1.0
    return Basis(centre, size, axes.T / singular, null, intercept)
