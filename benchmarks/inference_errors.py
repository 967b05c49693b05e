"""Designs without outliers whose errors are not equal and normal. The slope is 1 in each."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

import pylqs
from benchmarks.inference_peers import PEERS, peer_fits
from pylqs.inference.analysis import with_options
from pylqs.inference.estimate import Estimate
from pylqs.inference.mm import mm_estimate
from pylqs.problem import Floats
from pylqs.results.remarks import variance_note
from pylqs.settings import InferenceOptions

N_ROWS = 300
CLUSTERS = np.repeat(np.arange(30), N_ROWS // 30)


class Sample(NamedTuple):
    """`spread` is each error's standard deviation, if they differ."""

    x: Floats
    errors: Floats
    spread: Floats | None = None


class Design(NamedTuple):
    words: str
    draw: Callable[[np.random.Generator], Sample]
    cov_type: str = "HC3"
    cov_kwds: dict[str, Any] | None = None


def uneven(random: np.random.Generator, x: Floats, spread: Callable[[Floats], Floats]) -> Sample:
    return Sample(x, spread(x) * random.normal(size=x.size), spread(x))


def moved(random: np.random.Generator) -> Sample:
    far = np.arange(N_ROWS) < N_ROWS // 3
    return uneven(random, random.normal(size=N_ROWS) + 8 * far, lambda x: 1.0 + far)


def clustered(random: np.random.Generator) -> Floats:
    return (random.normal(size=30)[CLUSTERS] + random.normal(size=N_ROWS)) / 2**0.5


def serial(random: np.random.Generator) -> Floats:
    return lfilter([0.75**0.5], [1, -0.5], random.normal(size=N_ROWS + 20))[20:]


DESIGNS = {
    "normal": Design("equal and normal", lambda r: Sample(r.normal(size=N_ROWS), r.normal(size=N_ROWS))),
    "t3": Design("t3", lambda r: Sample(r.normal(size=N_ROWS), r.standard_t(3, N_ROWS))),
    "skewed": Design("exponential", lambda r: Sample(r.normal(size=N_ROWS), r.exponential(size=N_ROWS) - 1)),
    "clustered": Design(
        "30 clusters, correlation 0.5",
        lambda r: Sample(clustered(r), clustered(r)),
        "cluster",
        {"groups": CLUSTERS},
    ),
    "serial": Design("AR(1), 0.5", lambda r: Sample(serial(r), serial(r)), "HAC", {"maxlags": 6}),
    "growing": Design("s.d. exp(x / 2)", lambda r: uneven(r, r.normal(size=N_ROWS), lambda x: np.exp(x / 2))),
    "moved": Design("a third moved by 8, twice as noisy", moved),
    "relative": Design("lognormal x, s.d. x", lambda r: uneven(r, r.lognormal(size=N_ROWS), lambda x: x)),
    "calibration": Design(
        "24 rows, x from 1 to 1000, s.d. x / 20",
        lambda r: uneven(r, np.repeat([1, 2, 5, 10, 50, 100, 500, 1000.0], 3), lambda x: x / 20),
    ),
}


def covers(estimate: Estimate) -> bool:
    return bool(abs(estimate.coef[1] - 1) <= estimate.multiplier(0.05) * estimate.standard_errors()[1])


def outcomes(design: Design, sample: Sample, solver: str) -> list[float]:
    """Flagged, noted and three coverages; then flagged and covered with the right weights.

    It reads the arrays behind `outliers`, `summary` and `reweighted`, since labels cost more than the fit.
    """
    y = 1 + sample.x + sample.errors
    options = {"solver": solver, "n_jobs": 1}
    record = pylqs.lqs(sample.x, y, cov_type=design.cov_type, cov_kwds=design.cov_kwds, **options)._record
    problem, inference = record.problem, record.inference
    plain = with_options(problem, inference, InferenceOptions())
    mm = mm_estimate(problem, record.solution.coef, 0.95, record.options)
    found = [inference.outliers.mean(), bool(variance_note(record))]
    found += map(covers, (plain.refit, inference.refit, mm.estimate))
    if sample.spread is None:
        return [*found, np.nan, np.nan]
    weighted = pylqs.lqs(sample.x, y, weights=sample.spread**-2, **options)._record.inference
    return [*found, weighted.outliers.mean(), covers(weighted.refit)]


def table(names: list[str], draws: int, peer_draws: int, seed: int, solver: str) -> Iterator[str]:
    peers = PEERS if peer_draws else ()
    heads = ["Errors", "flagged", "note", "default", "`cov_type`", "`mm()`", "`weights`", *peers]
    yield f"| {' | '.join(heads)} |\n|{'---|' * len(heads)}"
    for name in names:
        design, number = DESIGNS[name], list(DESIGNS).index(name)
        samples = [design.draw(np.random.default_rng([seed, number, draw])) for draw in range(draws)]
        means = 100 * np.mean([outcomes(design, sample, solver) for sample in samples], axis=0)
        cells = [f"{mean:.1f}" for mean in means[:5]]
        cells.append("" if np.isnan(means[5]) else f"{means[5]:.1f} / {means[6]:.1f}")
        if peers:
            data = [(one.x[:, None], 1 + one.x + one.errors) for one in samples[:peer_draws]]
            for fits in peer_fits(data, "default").values():
                covered = [abs(fit.coef[1] - 1) <= fit.reach[1] for fit in fits if fit]
                cells.append(f"{100 * np.mean(covered):.1f}")
        yield f"| {design.words} | {' | '.join(cells)} |"
