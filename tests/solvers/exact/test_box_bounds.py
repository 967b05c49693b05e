"""One step of the region search never discards a box that holds a fit within the band."""

import naive
import numpy as np
import problems
import pytest

from pylqs.criteria import criterion_of
from pylqs.problem import Constraints, Problem
from pylqs.solvers.coordinates import Chart
from pylqs.solvers.exact.box_tasks import boxes_of, tasks_of
from pylqs.solvers.exact.tasks import Job, work_on
from pylqs.solvers.feasible_set import Space


def width(problem, coef):
    value = naive.objective(problem.x, problem.y, coef, problem.method, problem.quantile)
    return {"lqs": value, "lts": np.sqrt(value), "S": value * naive.K0}[problem.method]


def random_box(random, n_terms):
    """A box on the central face or on a side face, from very small to very large."""
    mid, half = random.normal(size=n_terms), 10 ** random.uniform(-4, 0.3) * random.uniform(0.3, 1, n_terms)
    face = random.integers(n_terms) * random.integers(2)
    half[face], mid[face] = 0.0, 2.0 * np.sign(mid[face])
    half[0] = min(half[0], 0.5)
    mid[0] = max(half[0], random.random() - half[0]) if face else 1.0
    return mid, half


@pytest.mark.parametrize("is_constrained", [False, True])
@pytest.mark.parametrize("method", ["lqs", "lts", "S"])
def test_the_bound_never_exceeds_the_criterion_in_the_box(method, is_constrained):
    random, n_tight, n_boxes = np.random.default_rng(0), 0, 0
    for seed in range(200):
        x, y, quantile = problems.draw(problems.KINDS[seed % 5], seed, most_rows=60)
        n_coefs = x.shape[1]
        mid, half = random_box(random, n_coefs + 1)
        corners = np.where(random.random((12, 1)) < 0.7, 1e9, 1.0) * random.uniform(-1, 1, (12, n_coefs + 1))
        points = mid + half * np.clip(corners, -1, 1)
        points[:, 0] = np.maximum(points[:, 0], 1e-3 * mid[0])
        constraints = None
        if is_constrained:
            a = random.normal(size=(2, n_coefs))
            b = a @ points[0, 1:] / points[0, 0] + 1e-12
            constraints = Constraints(a, b, a[:0], b[:0], np.empty(0, dtype=int))
            points = points[np.all(points[:, 1:] @ a.T <= b * points[:, :1], axis=1) | (np.arange(12) == 0)]
            if n_coefs == 1:
                continue
        problem = Problem(np.ascontiguousarray(x), y, method, quantile, constraints=constraints)
        frame = np.vstack([np.zeros(n_coefs), np.eye(n_coefs)])
        table = Chart(problem, Space(problem), frame, 1.0, np.arange(len(y)), lambda: True).table()
        widths = [width(problem, point[1:] / point[0]) for point in points]
        best, task = points[np.argmin(widths)], tasks_of(mid[None], half[None])
        job = Job("region", criterion_of(problem), table, min(widths) * (1 + 1e-10) + 1e-13, 0.0, False)

        left = work_on(job, task, 0.0).left
        mids, halves = boxes_of(left)
        assert np.all(np.abs(best - mids) <= halves + 1e-14, axis=1).any(), seed
        n_boxes += 1
        n_tight += not len(work_on(job._replace(band=0.98 * job.band), task, 0.0).left)
    # A bound of zero would pass the check above.
    assert n_tight > n_boxes / 3
