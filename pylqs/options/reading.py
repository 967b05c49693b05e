"""From the options of a fit to the records that the solvers take. `None` means that no value was given."""

import math
import os
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from pylqs.criteria import ESTIMATORS, default_quantile
from pylqs.design import Design
from pylqs.messages import shown, suggestion, warn
from pylqs.options import scalars
from pylqs.options.coefficients import read_start
from pylqs.options.constraints import read_constraints
from pylqs.options.covariance import read_covariance
from pylqs.options.solver_choice import for_solver
from pylqs.problem import Method, Problem
from pylqs.settings import InferenceOptions, Settings
from pylqs.solvers.registry import SOLVERS

METHODS = tuple(ESTIMATORS)
DESIGN_OPTIONS = frozenset({"formula", "data", "intercept", "subset", "weights", "missing", "contrasts"})

_DEFAULT_SETTINGS = Settings()

# What other packages call our options.
_OTHER_NAMES = {
    "random_state": "seed",
    "rng": "seed",
    "q": "quantile",
    "h": "quantile",
    "alpha": "quantile",
    "timeout": "time_limit",
    "max_time": "time_limit",
    "tol": "gap",
    "threads": "n_jobs",
    "verbose": "progress",
    "fit_intercept": "intercept",
    "start_params": "start",
    "init": "start",
    "na_action": "missing",
    "na.action": "missing",
    "sample_weight": "weights",
    "var_weights": "weights",
    "X": "x",
    "exog": "x",
    "endog": "y",
}


class Request(NamedTuple):
    """Everything that one fit is asked to do."""

    problem: Problem
    settings: Settings
    inference: InferenceOptions


def read_options(design: Design, options: Mapping[str, Any]) -> Request:
    """Check `options`, which are the keywords of `lqs` other than those that describe the data."""
    problem, settings, inference = read_each(design, options)
    return Request(problem, for_solver(problem, settings), inference)


def read_each(design: Design, options: Mapping[str, Any]) -> Request:
    """As `read_options`, but for whether the solver suits the others, which later options may yet change."""
    _check_names(options, _FIT_OPTIONS)
    given = {name: value for name, value in options.items() if value is not None}
    n_rows, n_coefs = design.x.shape
    method = cast(Method, scalars.choice("method", given.get("method", "lqs"), METHODS))

    estimator = ESTIMATORS[method]
    quantile = estimator.default_quantile(n_rows, n_coefs)
    if "quantile" in given:
        if estimator.fixed_quantile:
            warn(estimator.fixed_quantile.format(quantile=quantile))
        else:
            quantile = read_quantile(given["quantile"], n_rows, n_coefs)

    constraints = None
    if "constraints" in given or "bounds" in given or "l1_bound" in given:
        l1_bound = scalars.limit("l1_bound", given["l1_bound"]) if "l1_bound" in given else None
        constraints = read_constraints(
            given.get("constraints"), given.get("bounds"), l1_bound, design.names, design.intercept
        )

    changes = {name: read(name, given[name]) for name, read in _SETTINGS.items() if name in given}
    if "start" in given:
        changes["start"] = read_start(given["start"], design.names, design.intercept)
    if "psamp" in given:
        changes["psamp"] = scalars.count("psamp", given["psamp"])
        if not n_coefs <= changes["psamp"] <= n_rows:
            raise ValueError(f"psamp must be between p = {n_coefs} and n = {n_rows}, not {changes['psamp']}.")

    y = design.y if design.offset is None else design.y - design.offset
    k0 = scalars.positive("k0", given["k0"]) if "k0" in given else Problem.k0
    return Request(
        Problem(design.x, y, method, quantile, k0, design.intercept, constraints, design.root_weights),
        Settings(**changes) if changes else _DEFAULT_SETTINGS,
        InferenceOptions(
            scalars.positive("cutoff", given["cutoff"]) if "cutoff" in given else None,
            scalars.choice("flagging", given.get("flagging", "calibrated"), ("calibrated", "textbook")),
            *read_covariance(given.get("cov_type"), given.get("cov_kwds"), design),
        ),
    )


def read_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """The checked values of `options`, which are among those whose meaning does not depend on the data."""
    _check_names(options, frozenset(_SETTINGS))
    return {name: _SETTINGS[name](name, value) for name, value in options.items() if value is not None}


def read_quantile(value: Any, n_rows: int, n_coefs: int) -> int:
    """The count of rows that `value`, a count or a share, stands for."""
    number = scalars.real("quantile", value)
    if 0 < number < 1:
        # 0.55 * 100 is 55.00000000000001, and means 55.
        slack = 2e-7 if isinstance(scalars.scalar(value), np.float32) else 1e-14
        count = math.ceil(number * n_rows * (1 - slack))
    elif 1 <= number <= n_rows and number == int(number):
        count = int(number)
    else:
        raise ValueError(
            f"quantile must be a whole count of rows up to n = {n_rows}, or a share strictly between 0 and "
            f"1, not {shown(value)}."
        )
    # Any p rows are fitted exactly. The defaults reach p when n is small, and those stay allowed.
    least = min(n_coefs + 1, *(default_quantile(name, n_rows, n_coefs) for name in ("lqs", "lts")))
    if count < least:
        raise ValueError(
            f"quantile={shown(value)} keeps {count} of the rows, which p = {n_coefs} coefficients can always "
            f"fit exactly. Use a count from {least} to n = {n_rows}."
        )
    return count


def _check_names(options: Mapping[str, Any], known: frozenset[str]) -> None:
    if known.issuperset(options):
        return
    name = next(name for name in options if name not in known)
    if name in DESIGN_OPTIONS:
        raise TypeError(f"{name!r} describes the data, so it is not an option here. Give it with the data.")
    if name in _OTHER_NAMES:
        advice = f"Did you mean {_OTHER_NAMES[name]!r}?"
    elif name == "freq_weights":
        advice = "Repeat a row to count it more than once. For 1 / variance, use 'weights'."
    elif name == "offset":
        advice = "Write offset(z) in the formula, or subtract it from y."
    else:
        advice = suggestion(
            name, sorted(known | DESIGN_OPTIONS if known is _FIT_OPTIONS else known), "options"
        )
    raise TypeError(f"Unknown option {name!r}. {advice}")


def read_missing(value: Any) -> str:
    return "drop" if value is None else scalars.choice("missing", value, ("drop", "raise"))


def _gap(name: str, value: Any) -> float:
    gap = scalars.real(name, value)
    if not 0 <= gap < 1:
        raise ValueError(f"gap must be at least 0 and below 1 (0.05 is 5%), not {shown(value)}.")
    return gap


def _time_limit(name: str, value: Any) -> float:
    return scalars.limit(name, value.total_seconds() if hasattr(value, "total_seconds") else value)


def _seed(name: str, value: Any) -> int:
    """Any seed that NumPy or R uses, as one integer in [0, 2**63)."""
    if isinstance(value, np.random.Generator):
        return int(value.integers(2**63))
    if isinstance(value, np.random.RandomState):
        return int(value.randint(2**63, dtype=np.int64))
    if not isinstance(value, np.random.SeedSequence):
        if np.ndim(scalars.scalar(value)) == 0:
            return scalars.whole(name, value) % 2**63
        value = np.random.SeedSequence([scalars.whole(name, part) % 2**63 for part in value])
    return int(value.generate_state(1, np.uint64)[0]) % 2**63


def _n_jobs(name: str, value: Any) -> int | None:
    """As in joblib, -1 is every core and -2 is all but one."""
    count = scalars.whole(name, value)
    if count == 0:
        raise ValueError("n_jobs must be a positive count of threads, or -1 for every core, not 0.")
    if count >= -1:
        return None if count == -1 else count
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, cores + 1 + count)


def _nsamp(name: str, value: Any) -> int | str:
    if isinstance(scalars.scalar(value), str):
        return scalars.choice("nsamp, unless a count,", value, ("best", "exact", "sample"))
    return scalars.count(name, value)


def _solver_options(name: str, value: Any) -> dict[str, Any]:
    if isinstance(value, list) and not value:  # R's list()
        return {}
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise TypeError(f"solver_options must be a dict of names and values, not {shown(value)}.")
    return dict(value)


def _executor(name: str, value: Any) -> Any:
    if not (hasattr(value, "submit") and hasattr(value, "scatter")):
        raise TypeError(
            f"executor must be a dask.distributed.Client, not {shown(value)}. For threads, use n_jobs."
        )
    return value


_SETTINGS: dict[str, scalars.Reader] = {
    "solver": lambda name, value: scalars.choice(name, value, tuple(SOLVERS)),
    "solver_options": _solver_options,
    "gap": _gap,
    "time_limit": _time_limit,
    "seed": _seed,
    "nsamp": _nsamp,
    "adjust": scalars.flag,
    "n_jobs": _n_jobs,
    "executor": _executor,
    "progress": scalars.flag,
}
_FIT_OPTIONS = frozenset(_SETTINGS).union(
    ("method", "quantile", "k0", "constraints", "bounds", "l1_bound", "start", "psamp"),
    ("cutoff", "flagging", "cov_type", "cov_kwds"),
)
