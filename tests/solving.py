"""Short ways to call pylqs on arrays."""

import warnings

import numpy as np

import pylqs


def fit(x, y, method="lqs", quantile=None, **options):
    """A fit with x as the whole design, on one thread, with time enough for any test."""
    if method != "S" and quantile is not None:
        options["quantile"] = quantile
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        options = {"time_limit": 15, "n_jobs": 1, **options}
        return pylqs.lqs(x, y, intercept=False, method=method, **options)


def unaided(x):
    """Options that leave the proof to find the optimum from a bad start."""
    return {"start": np.full(x.shape[1], 50.0), "solver_options": {"heuristic": False}}


def contaminated(n_rows, n_coefs, seed):
    random = np.random.default_rng(seed)
    x = np.column_stack([np.ones(n_rows), random.normal(size=(n_rows, n_coefs - 1))])
    y = x.sum(axis=1) + random.normal(size=n_rows)
    y[: n_rows // 5] += 8
    return x, y


def assert_certified(result, optimum, floor=1e-11):
    certificate = result.certificate
    assert (certificate.status, certificate.scope) == ("optimal", "global")
    assert certificate.lower_bound <= optimum * (1 + 1e-9) + floor
    assert optimum * (1 - 1e-7) - floor <= result.objective <= optimum * (1 + 1e-6) + floor
