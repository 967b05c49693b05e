"""One step of the region search never discards a box that holds a fit within the band."""

import naive
import numpy as np
import problems
import pytest
from solving import assert_certified, contaminated, fit

import pylqs
from pylqs.criteria import criterion_of
from pylqs.problem import Constraints, Problem
from pylqs.solvers.coordinates import Chart
from pylqs.solvers.exact.box_tasks import boxes_of, faces, tasks_of
from pylqs.solvers.exact.tasks import Job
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
        table = table_of(problem, np.zeros(n_coefs))
        widths = [width(problem, point[1:] / point[0]) for point in points]
        best, task = points[np.argmin(widths)], tasks_of(mid[None], half[None])
        job = Job("region", criterion_of(problem), table, min(widths) * (1 + 1e-10) + 1e-13, 0.0, False)

        left = job.work_on(task, 0.0).left
        mids, halves = boxes_of(left)
        assert np.all(np.abs(best - mids) <= halves + 1e-14, axis=1).any(), seed
        n_boxes += 1
        n_tight += not len(job._replace(band=0.98 * job.band).work_on(task, 0.0).left)
    # A bound of zero would pass the check above.
    assert n_tight > n_boxes / 3


def table_of(problem, centre):
    frame = np.vstack([centre, np.eye(len(centre))])
    return Chart(problem, Space(problem), frame, 1.0, np.arange(problem.n_rows), lambda: True).table()


@pytest.mark.parametrize("method", ["lqs", "lts", "S"])
def test_shrinking_keeps_every_fit_within_the_band(method):
    random, volumes = np.random.default_rng(1), []
    for seed in range(40):
        n_coefs = random.choice([2, 5, 13])
        x, y = contaminated(80, n_coefs, seed)
        problem = Problem(x, y, method, 0 if method == "S" else 45)
        mid, half = random_box(random, n_coefs + 1)
        points = mid + half * np.clip(2 * random.normal(size=(60, n_coefs + 1)), -1, 1)
        points = points[points[:, 0] > 1e-6]
        widths = np.array([width(problem, point[1:] / point[0]) for point in points])
        band = np.quantile(widths, 0.1) * (1 + 1e-10)
        job = Job("region", criterion_of(problem), table_of(problem, np.zeros(n_coefs)), band, 0.0, False)

        mids, halves = boxes_of(job.work_on(tasks_of(mid[None], half[None]), 0.0).left)
        for point in points[widths < band]:
            assert np.all(np.abs(point - mids) <= halves + 1e-14, axis=1).any(), seed
        volumes.append(np.prod(halves[:, half > 0] / half[half > 0], axis=1).sum())
    assert np.mean(np.array(volumes) < 0.9) > 0.2


@pytest.mark.parametrize("seed", range(6))
def test_folded_rows_hide_no_fit(seed):
    """With many rows most are folded before the search nears the optimum, which is off the chart's centre."""
    x, y = contaminated(1500, 2 + seed % 2, seed)
    best = fit(x, y, "lts", solver="heuristic")
    problem = Problem(x, y, "lts", best.quantile)
    table = table_of(problem, best.params.to_numpy() + np.random.default_rng(seed).normal(size=x.shape[1]))
    for factor in (1 + 1e-8, 0.99):
        band = np.sqrt(best.objective) * factor
        job = Job("region", criterion_of(problem), table, band, band * (1 + 1e-9), False)
        report = job.work_on(faces(x.shape[1] + 1), 1e10)
        assert (len(report.left) > 0) == (factor > 1)


@pytest.mark.parametrize("seed", [0, 58, 238])
def test_nine_rows_with_a_face_of_optima_on_a_constraint(seed):
    random = np.random.default_rng(seed)
    x = random.normal(size=(9, random.integers(2, 7) - 1))
    x = x.round() if seed else x
    y = x.sum(axis=1) + random.normal(size=9) + 10 * (np.arange(9) < 2)
    options = {"l1_bound": random.uniform(0.1, 2)}
    if seed:
        y, options = y.round(), {"bounds": {"x1": (-0.5, 0.5)}, "quantile": x.shape[1] + 2}
    by_rows, by_boxes = (pylqs.lqs(x, y, solver=solver, **options) for solver in ("rows", "region"))
    assert_certified(by_boxes, by_rows.objective)
    assert by_boxes.certificate.nodes < 50_000
