"""Which rows the criterion keeps, and whether they determine every coefficient."""

import numpy as np

from pylqs.problem import Bools, Constraints, Floats, Problem
from pylqs.results.basis import basis_of

# Residuals that tie at the optimum differ by the solver's tolerance.
_TIE = 1e-6


def kept_rows(problem: Problem, resid: Floats, objective: float) -> Bools:
    """The rows that bear on the criterion: the `quantile` nearest and their ties, or those S weights."""
    size = np.abs(resid)
    if problem.method == "S":
        return size <= problem.k0 * objective
    return size <= float(np.partition(size, problem.quantile - 1)[problem.quantile - 1]) * (1 + _TIE)


def undetermined(problem: Problem, coef: Floats, resid: Floats, objective: float) -> tuple[int, ...]:
    """The positions of the coefficients that neither the kept rows nor a binding constraint determine."""
    x = problem.x.compress(kept_rows(problem, resid, objective), axis=0)
    if _plainly_of_full_rank(x):
        return ()
    binding = None if problem.constraints is None else _binding(problem.constraints, coef)
    return tuple(np.flatnonzero(basis_of(x, problem.intercept, binding).free()).tolist())


def _plainly_of_full_rank(x: Floats) -> bool:
    """A quick test for the usual case, since every fit pays for it. False means only "look closer"."""
    with np.errstate(all="ignore"):
        gram = x.T @ x
        try:
            pivots = np.linalg.cholesky(gram).diagonal().tolist()
        except np.linalg.LinAlgError:
            return False
    return all(
        pivot * pivot > 1e-6 * entry for pivot, entry in zip(pivots, gram.diagonal().tolist(), strict=True)
    )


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
    n_rows, n_coefs = problem.n_rows, problem.n_coefs
    if problem.method == "S":
        return ((n_rows - n_coefs) // 2 + 1) / n_rows
    return max(1, min(n_rows - problem.quantile, problem.quantile - n_coefs) + 1) / n_rows
