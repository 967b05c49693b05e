"""Proofs as users write and check them."""

import json
import subprocess
import sys
import warnings
from dataclasses import replace

import forgeries
import numpy as np
import oracle
import pandas as pd
import pytest
import reference
import strained
import trials

import pylqs
from pylqs.__main__ import main
from pylqs.problem import Constraints, Problem
from pylqs.proofs import checker, writing
from pylqs.proofs.writing import save_proof
from pylqs.settings import Settings
from pylqs.solvers.registry import solve

pytestmark = pytest.mark.filterwarnings("error")
STACKLOSS = "stack.loss ~ .", pylqs.datasets.load("stackloss")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.proof"


def fit_of(*arguments, **options):
    return pylqs.lqs(*arguments, **{"time_limit": 120, "n_jobs": 1, **options})


def assert_proved(fit):
    verdict = fit.verify(time_limit=120)
    assert verdict.holds, verdict.message
    assert verdict.lower_bound == pytest.approx(fit.certificate.lower_bound, rel=2e-8)
    assert verdict.upper_bound == pytest.approx(fit.objective, rel=1e-9)
    assert verdict.lower_bound >= verdict.upper_bound * (1 - 1.01e-6)


def written(problem, path, **changes):
    """The verdict on a proof of the solver's answer, with any of its fields changed."""
    solution = replace(solve(problem, Settings(time_limit=20, n_jobs=1, progress=False)), **changes)
    save_proof(problem, solution, path, names=[f"x{j}" for j in range(problem.n_coefs)])
    return checker.verify(path)


def test_a_proof_is_written_and_checked_from_python_and_the_shell(path, capsys):
    fit = fit_of("logSolubility ~ .", pylqs.datasets.load("alcohol"), quantile=31)
    fit.save_proof(path)
    verdict = pylqs.verify(path)
    assert verdict.holds and verdict.lower_bound == fit.certificate.lower_bound
    assert verdict.upper_bound == pytest.approx(0.155625459, rel=1e-8)
    assert main(["verify", str(path)]) == 0
    assert capsys.readouterr().out == f"{verdict}\n"


@pytest.mark.parametrize("method", ["lqs", "lms", "lts", "S"])
@pytest.mark.parametrize(
    "options",
    [
        {"l1_bound": 0.8, "weights": 1 + np.arange(21) % 4},
        {"constraints": ["Air.Flow + Water.Temp = 1.1", "Acid.Conc. >= 0"], "bounds": {"Air.Flow": (0, 0.5)}},
    ],
    ids=["cap", "linear"],
)
def test_constrained_and_weighted_fits_are_proved(method, options):
    assert_proved(fit_of(*STACKLOSS, method=method, **options))


@pytest.mark.parametrize("method", ["lqs", "lts", "S"])
@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("iris", "Sepal.Length ~ Petal.Length + Species"),
        ("warpbreaks", "breaks ~ wool + C(tension, Sum)"),
        ("models/Davis", "repwt ~ weight + offset(weight / 2)"),
        ("models/panel6", "y ~ x0 + x1 + g"),
        ("models/PlantGrowth", "weight ~ group"),
        ("models/PlantGrowth", "weight ~ 1"),
    ],
)
def test_ties_factors_and_offsets_are_proved(name, formula, method):
    assert_proved(fit_of(formula, reference.load(name), method=method))


@pytest.mark.parametrize("method", ["lqs", "lts"])
def test_a_line_for_each_level_is_proved_in_parts(method, path):
    fit = fit_of("len ~ dose * supp", _teeth(), method=method)
    fit.save_proof(path, time_limit=60)
    assert max(json.loads(path.read_text())["parts"]) == 1
    assert pylqs.verify(path).lower_bound == fit.certificate.lower_bound


def _teeth():
    random = np.random.default_rng(3)
    dose = random.uniform(size=30)
    length = np.r_[1e200, (dose + random.standard_t(2, 30))[1:]]
    return pd.DataFrame({"dose": dose, "supp": ["a", "b"] * 15, "len": length})


@pytest.mark.parametrize("method", ["lqs", "lts", "S"])
def test_a_free_direction_without_a_factor_is_proved(method):
    random = np.random.default_rng(0)
    x = random.normal(size=(60, 2)) * [1, 0]
    x[:12, 1] = random.normal(size=12)
    assert_proved(fit_of(x, x @ [1, 1] + random.normal(size=60), method=method))


@pytest.mark.parametrize("n_listed", [3, 10])
def test_a_cap_on_the_slopes_is_proved_whether_or_not_all_its_sides_are_listed(n_listed, monkeypatch):
    monkeypatch.setattr(writing, "_MOST_FREE_SIGNS", n_listed)
    random = np.random.default_rng(1)
    x = random.normal(size=(14, 7))
    assert_proved(fit_of(x, x[:, 0] + random.normal(size=14), method="lts", quantile=13, l1_bound=0.7))


@pytest.mark.parametrize("family", strained.FAMILIES)
def test_strained_problems_get_true_bounds(family, path):
    for seed, method in enumerate(("lqs", "lts", "lqs", "lts")):
        case = strained.draw(family, seed)
        optimum = float(oracle.Oracle(case).optimum(method))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            verdict = written(trials.problem_of(case, method), path, lower_bound=optimum * (1 - 1e-6))
        assert verdict.holds and optimum * (1 - 2e-6) <= verdict.lower_bound <= optimum <= verdict.upper_bound


def _wrong_certificates():
    """Problems on which release 0.1.0 gave a false bound, and that bound."""
    for method, level, z, y, bound in [
        ("lts", "100220020", [0, 6, 2, -9, 4, -17, -6, -2, -5], [1e18, 1, 1, 9, 10, 1, 5, 29, 0], 0.15699354),
        (
            "lqs",
            "120020020",
            [-2, 5, -6, 9, 4, -5, -13, -21, 9],
            [1e16, 24, 2, -8, 24, -17, -37, 14, -4],
            0.25163163,
        ),
        (
            "lqs",
            "102002200",
            [-16, 5, 0, 7, -3, 4, 4, 7, -12],
            [1e13, 4, 21, 5, -16, 23, 26, 4, -5],
            0.050002747,
        ),
    ]:
        level = np.array(list(level))
        yield method, np.c_[level == "1", level == "2", np.divide(z, 10)], np.divide(y, 10), 7, bound
    random = np.random.default_rng(1)
    x = np.round(random.normal(size=(13, 2)), 1)
    x[0] = 8e10, 1
    y = np.round(random.normal(size=13) * 0.02, 3)
    y[0], y[1:7] = 0, x[1:7] @ [-0.125, 1e10] + np.round(random.normal(size=6) * 1e-3, 4)
    yield "lqs", x, y, 7, 0.034517213
    yield "lts", x, y, 7, 0.0030590475
    u = np.array([-1.4, -0.9, 0.4, -0.5, 0.5, 0.8, -1.4, 1.0, -0.6])
    v = np.r_[u[:6] + 1e-11 * np.array([2.1, 0.7, -0.5, 0.2, 0.2, 0.3]), [0.6, -0.2, -1.5]]
    yield (
        "lqs",
        np.c_[u, v],
        np.array([6.14, 2.12, -1.43, 0.74, 0.54, 0.91, -2.4, -1.3, -6.8]),
        6,
        0.055451749,
    )


@pytest.mark.parametrize(("method", "x", "y", "quantile", "bound"), list(_wrong_certificates()), ids=range(6))
def test_a_wrong_bound_is_neither_written_nor_accepted(method, x, y, quantile, bound, path):
    case = oracle.Case(np.c_[np.ones(len(y)), x], y, quantile)
    optimum = oracle.Oracle(case).optimum(method)
    with pytest.warns(UserWarning, match="claims a lower bound of only"):
        # With coefficients of 0, nothing but the search can show that the bound is wrong.
        verdict = written(trials.problem_of(case, method), path, lower_bound=bound, coef=0 * case.x[0])
    assert verdict.holds and 0 < verdict.lower_bound <= optimum < bound
    file = json.loads(path.read_text())
    forgeries.claim(file, bound)
    path.write_text(json.dumps(file))
    assert "rule fails at step" in checker.verify(path).message


def test_a_noisy_fit_cannot_pass_for_exact_nor_an_infeasible_one_for_feasible(path):
    t, noise = np.arange(30.0), np.random.default_rng(0).normal(size=30)
    for x, y in [(1.7e12 + 1000 * t, 1000 * t + 1e-3 * noise), (t, 1.7e15 + 1000 * t + np.round(3 * noise))]:
        assert (
            written(Problem(np.c_[t**0, x], y, "lqs", 16, intercept=0), path, lower_bound=0).upper_bound > 0
        )
        path.write_text(json.dumps(json.loads(path.read_text()) | {"upper_bound": 0}))
        assert "objective is above the upper bound" in checker.verify(path).message
    fit_of(1.7e9 + t, 5 + t + 0.1 * noise).save_proof(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"a_ub": [[1, 1.7e9]], "b_ub": [3]}))
    assert "break the constraints" in checker.verify(path).message


def test_a_better_fit_lowers_the_claim_to_the_true_optimum(path):
    problem = fit_of(*STACKLOSS)._record.problem
    with pytest.warns(UserWarning, match=r"A fit has the objective 0\.70238095\d*, so that bound is wrong"):
        verdict = written(problem, path, coef=np.linalg.lstsq(problem.x, problem.y)[0], lower_bound=1.5)
    assert verdict.holds and verdict.lower_bound == pytest.approx(0.702380952, rel=2e-6)


def test_constraints_that_agree_only_as_decimals_are_read_as_decimals(path):
    a, b = np.array([[0, 1.0, 0, 0], [0, 0, 1, 0], [0, 1, 1, 0]]), np.array([0.1, 0.2, 0.3])
    limits = Constraints(a[:0], b[:0], a, b, np.zeros(0, dtype=int))
    problem = replace(fit_of(*STACKLOSS)._record.problem, constraints=limits)
    verdict = written(problem, path)
    assert verdict.holds and "exact decimal numbers" in verdict.message and verdict.lower_bound > 0


def test_an_unfinished_fit_exports_the_bound_that_it_has():
    wide = fit_of(*STACKLOSS, method="S", gap=0.3)
    assert 0 < wide.verify().lower_bound == wide.certificate.lower_bound < 0.9 * wide.objective
    guess = fit_of(*STACKLOSS, solver="heuristic")
    verdict = guess.verify()
    assert verdict.holds and verdict.lower_bound == 0 and "Gap: 100" in verdict.message


def test_an_exact_fit_has_bounds_of_zero():
    x = np.arange(9.0)
    verdict = fit_of(x, np.where(x < 7, 2 * x + 1, 0)).verify()
    assert verdict.holds and verdict.lower_bound == 0 and verdict.upper_bound < 1e-14


def test_a_loaded_fit_is_checked_against_its_proof(path, tmp_path):
    fit = fit_of(*STACKLOSS)
    fit.save(tmp_path / "fit.lqs")
    fit.save_proof(path)
    assert "exactly those of the fit" in pylqs.verify(path, fit=pylqs.load(tmp_path / "fit.lqs")).message
    formula, data = STACKLOSS
    changed = data.assign(**{"stack.loss": data["stack.loss"] + 1e-9 * (data.index == 3)})
    for other, word in [
        (fit_of(formula, changed), "response"),
        (fit_of("stack.loss ~ Air.Flow", data, quantile=13), "model matrix"),
        (fit_of(formula, data, quantile=14), "quantile"),
        (fit_of(formula, data, method="S"), "method"),
        (fit_of(formula, data, l1_bound=50), "constraints"),
        (fit_of(formula, data, weights=np.full(21, 2.0)), "weights"),
        (fit_of(formula, data, solver="progress", nsamp=20), "coefficients"),
    ]:
        verdict = pylqs.verify(path, fit=other)
        assert not verdict.holds and f"differ in their {word}" in verdict.message


def test_a_hopeless_proof_is_refused_early_and_leaves_the_old_file(path):
    random = np.random.default_rng(0)
    fit = fit_of(random.normal(size=(300, 11)), random.normal(size=300), solver="heuristic")
    problem, solution = fit._record.problem, fit._record.solution
    path.write_text("old")
    with pytest.raises(RuntimeError, match=r"forecast to take .* No file was written"):
        save_proof(problem, replace(solution, lower_bound=0.7 * fit.objective), path, names=fit.params.index)
    assert path.read_text() == "old" and list(path.parent.iterdir()) == [path]


def test_bad_arguments_are_named(path):
    fit = fit_of(*STACKLOSS)
    for limit in (0, -1, np.nan, "1"):
        with pytest.raises(ValueError, match="time_limit must be a positive"):
            fit.save_proof(path, time_limit=limit)
        with pytest.raises(ValueError, match="time_limit must be a positive"):
            pylqs.verify(path, time_limit=limit)
    with pytest.raises(TypeError, match=r"call fit\.verify\(\)"):
        pylqs.verify(fit)
    with pytest.raises(OSError, match="Cannot save the proof"):
        fit.save_proof(path / "absent" / "fit.proof")
    with pytest.raises(FileNotFoundError):
        pylqs.verify(path)
    fit.save(path)
    assert "not a proof file" in pylqs.verify(path).message


def test_importing_pylqs_loads_nothing_of_proofs():
    script = "import sys, pylqs; sys.exit(any(name.startswith('pylqs.proofs') for name in sys.modules))"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
