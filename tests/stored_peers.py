"""The tables and R's answers in tests/data/peers."""

import functools
import json

import numpy as np
from reference import DATA

from pylqs.criteria import default_quantile
from pylqs.problem import Problem


def answers(name):
    return [json.loads(line) for line in (DATA / "peers" / f"{name}.jsonl").read_text().splitlines()[1:]]


@functools.cache
def table(name):
    """The regressors, without a column of ones, and the response."""
    with np.load(DATA / "peers" / "tables.npz") as tables:
        return np.ascontiguousarray(tables[name][:, 1:]), tables[name][:, 0].copy()


def problem(name, method, quantile=None, intercept=True):
    x, y = table(name)
    if intercept:
        x = np.column_stack([np.ones(len(y)), x])
    quantile = default_quantile(method, *x.shape) if quantile is None else quantile
    return Problem(x, y, method, quantile, intercept=0 if intercept else None)
