"""Small constrained LQS problems, and their optima from one linear program for each subset of rows."""

import itertools

import numpy as np
from scipy.optimize import linprog

KINDS = ("none", "inequalities", "equality", "l1", "all")


def small_data(seed, n_rows=8):
    random = np.random.default_rng(seed)
    x = np.column_stack([np.ones(n_rows), random.normal(size=(n_rows, 2))])
    y = x @ [1, -2, 1.5] + random.normal(size=n_rows)
    y[:2] += 9
    return x, y


def constraint_arrays(kind):
    """a_ub, b_ub, a_eq, b_eq, l1_columns and l1_bound. Each cuts off the coefficients of `small_data`."""
    a_ub, b_ub = np.array([[0, -1.0, 0], [1, 0, 2]]), np.array([0, 1.5])
    a_eq, b_eq = np.array([[1, 1.0, -1]]), np.array([0.5])
    n_ub, n_eq = 2 * (kind in ("inequalities", "all")), int(kind in ("equality", "all"))
    l1_bound = 0.8 if kind in ("l1", "all") else None
    return a_ub[:n_ub], b_ub[:n_ub], a_eq[:n_eq], b_eq[:n_eq], np.array([1, 2]), l1_bound


def optimum(x, y, quantile, kind="none"):
    """The least objective and its coefficients."""
    n_coefs = x.shape[1]
    a_ub, b_ub, a_eq, b_eq = np.empty((0, n_coefs)), [], np.empty((0, n_coefs)), []
    if kind != "none":
        a_ub, b_ub, a_eq, b_eq, _, l1_bound = constraint_arrays(kind)
        if l1_bound is not None:
            faces = [[0, *signs] for signs in itertools.product((1, -1), repeat=2)]
            a_ub, b_ub = np.vstack([a_ub, faces]), np.append(b_ub, [l1_bound] * 4)
    answers = []
    for rows in map(list, itertools.combinations(range(len(y)), quantile)):
        band = np.repeat([-1.0, 0.0], [2 * quantile, len(a_ub)])
        answers.append(
            linprog(
                np.append(np.zeros(n_coefs), 1),
                np.column_stack([np.vstack([x[rows], -x[rows], a_ub]), band]),
                np.concatenate([y[rows], -y[rows], b_ub]),
                np.column_stack([a_eq, np.zeros(len(a_eq))]),
                b_eq,
                bounds=(None, None),
            )
        )
    best = min(answers, key=lambda answer: answer.fun)
    return best.fun, best.x[:-1]
