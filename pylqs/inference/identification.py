"""Which rows the criterion keeps, and whether they determine every coefficient."""

import math

import numpy as np

from pylqs.criteria import estimator_of
from pylqs.inference.basis import basis_of
from pylqs.kernels.jit import entry
from pylqs.problem import Bools, Constraints, Floats, Problem

# Residuals that tie at the optimum differ by the solver's tolerance.
_TIE = 1e-6


def kept_rows(problem: Problem, resid: Floats, objective: float) -> Bools:
    """The rows that bear on the criterion: the `quantile` nearest and their ties, or those S weights."""
    size = np.abs(resid)
    estimator = estimator_of(problem)
    if not estimator.has_quantile:
        return size <= estimator.least_edge(problem, objective)
    return size <= float(np.partition(size, problem.quantile - 1)[problem.quantile - 1]) * (1 + _TIE)


def undetermined(problem: Problem, coef: Floats, resid: Floats, objective: float) -> tuple[int, ...]:
    """The positions of the coefficients that neither the kept rows nor a binding constraint determine."""
    if plainly_determined(problem, coef, objective):
        return ()
    x = problem.x.compress(kept_rows(problem, resid, objective), axis=0)
    binding = None if problem.constraints is None else _binding(problem.constraints, coef)
    with np.errstate(all="ignore"):
        free = basis_of(x, problem.intercept, binding).free()
        if free.any():
            # Beside huge rows the others vanish. Scaling a row changes nothing about what it determines.
            size = np.abs(x).max(axis=1, keepdims=True)
            free &= basis_of(x / np.where(size > 0, size, 1.0), None, binding).free()
    return tuple(np.flatnonzero(free).tolist())


def plainly_determined(problem: Problem, coef: Floats, objective: float) -> bool:
    """A quick test for the usual case, since every fit pays for it. False means only "look closer"."""
    reach = estimator_of(problem).least_edge(problem, objective) * (1 + _TIE)
    root_weights = np.empty(0) if problem.root_weights is None else problem.root_weights
    return _near_rows_span(problem.x, problem.y, root_weights, coef, reach, np.zeros((coef.size, coef.size)))


@entry
def _near_rows_span(
    x: Floats, y: Floats, root_weights: Floats, coef: Floats, reach: float, gram: Floats
) -> bool:
    """Whether the rows surely within `reach` of the fit, summed into `gram`, make it far from singular."""
    n_rows, n_coefs = x.shape
    for row in range(n_rows):
        resid, size = y[row], abs(y[row])
        for j in range(n_coefs):
            resid -= x[row, j] * coef[j]
            size += abs(x[row, j] * coef[j])
        if (abs(resid) + 1e-14 * size) * (root_weights[row] if root_weights.size else 1.0) <= reach:
            for j in range(n_coefs):
                if x[row, j] != 0:
                    for k in range(j + 1):
                        gram[j, k] += x[row, j] * x[row, k]
    for j in range(n_coefs):  # Cholesky's factor, in place.
        for k in range(j + 1):
            rest = gram[j, k]
            for m in range(k):
                rest -= gram[j, m] * gram[k, m]
            if k == j and not rest > 1e-6 * gram[j, j]:
                return False
            gram[j, k] = math.sqrt(rest) if k == j else rest / gram[k, k]
    return True


def _binding(constraints: Constraints, coef: Floats) -> Floats:
    """The linear forms that the constraints hold fixed at `coef`."""
    size = np.abs(coef)
    slack = constraints.b_ub - constraints.a_ub @ coef
    tight = slack <= _TIE * (np.abs(constraints.a_ub) @ size + np.abs(constraints.b_ub))
    forms = [constraints.a_eq, constraints.a_ub[tight]]
    columns = constraints.l1_columns
    if constraints.l1_bound is not None and size[columns].sum() >= constraints.l1_bound * (1 - _TIE):
        axes = np.eye(coef.size)[columns]
        forms += [axes[coef[columns] == 0], np.sign(coef[columns])[None] @ axes]
    return np.vstack(forms)


def breakdown_point(problem: Problem) -> float:
    """The smallest share of rows that can carry the fit away, for data in general position."""
    return estimator_of(problem).breakdown_rows(problem) / problem.n_rows
