"""Known optima of published data sets."""

import naive
import numpy as np
import pytest
import reference

import pylqs

TOXICITY = ("toxicity", "toxicity ~ .", "lqs", 38, 10, 24, 0.0236683335)


@pytest.mark.parametrize(
    "row", [*reference.optima(), TOXICITY], ids=lambda row: "-".join(map(str, row[:6:2]))
)
def test_known_optimum_is_certified(row):
    name, formula, method, n_rows, n_coefs, quantile, optimum = row
    options = {} if method in ("S", "lms") else {"quantile": quantile}
    fit = pylqs.lqs(formula, data=reference.load(name), method=method, time_limit=300, **options)
    assert (fit.nobs, len(fit.params)) == (n_rows, n_coefs)
    assert (fit.certificate.status, fit.certificate.scope) == ("optimal", "global")
    assert fit.objective == pytest.approx(optimum, rel=1e-6)
    assert optimum * (1 - 1e-6) <= fit.certificate.lower_bound <= optimum
    resid, blank = fit.resid.to_numpy(), np.zeros((n_rows, n_coefs))
    recomputed = naive.objective(blank, resid, blank[0], method, fit.quantile)
    assert fit.objective == pytest.approx(recomputed, rel=1e-10)


@pytest.mark.parametrize(("name", "best_known"), [("ex2", 6.175218), ("ex4", 7.687623)])
def test_heuristic_reaches_the_best_known_fit_with_ten_coefficients(name, best_known):
    data = reference.load(name)
    quantile = {"ex2": 101, "ex4": 301}[name]
    fit = pylqs.lqs("y ~ . - 1", data=data, quantile=quantile, solver="heuristic", time_limit=300)
    assert (fit.certificate.status, fit.certificate.lower_bound) == ("heuristic", 0)
    assert fit.objective <= best_known * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_row_search_gets_past_poor_pivots_on_collinear_columns(seed):
    fit = pylqs.ltsreg(
        "logSolubility ~ .",
        data=reference.load("alcohol"),
        quantile=31,
        solver="rows",
        seed=seed,
        time_limit=300,
    )
    assert (fit.certificate.status, fit.certificate.solver) == ("optimal", "rows")
    assert fit.objective == pytest.approx(0.250879558, rel=1e-6)
