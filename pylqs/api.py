"""The functions that users call to fit a model."""

from collections.abc import Mapping
from typing import Any

from patsy import DesignInfo, ModelDesc

from pylqs.design import Design, from_formula, from_matrix
from pylqs.messages import shown
from pylqs.options.reading import DESIGN_OPTIONS, read_missing, read_options
from pylqs.options.scalars import flag
from pylqs.results import LQSResults, conclude
from pylqs.results.record import Record
from pylqs.solvers.registry import solve

__all__ = ["DESIGN_OPTIONS", "fit_design", "lmsreg", "lqs", "ltsreg", "make_design"]


def lqs(
    x: Any = None,
    y: Any = None,
    *,
    formula: str | ModelDesc | None = None,
    data: Any = None,
    intercept: bool | None = None,
    subset: Any = None,
    weights: Any = None,
    missing: str = "drop",
    contrasts: Mapping[str, Any] | None = None,
    method: str = "lqs",
    quantile: float | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    constraints: Any = None,
    bounds: Any = None,
    l1_bound: float | None = None,
    start: Any = None,
    seed: Any = None,
    nsamp: int | str | None = None,
    psamp: int | None = None,
    adjust: bool | None = None,
    k0: float | None = None,
    cutoff: float | None = None,
    flagging: str | None = None,
    cov_type: str | None = None,
    cov_kwds: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    **unknown: Any,
) -> LQSResults:
    """Fit a resistant regression, and prove the fit optimal if time allows.

    Call it as ``lqs("y ~ x1 + x2", data)`` or as ``lqs(x, y)``. Below, n counts the rows used and p the
    coefficients, the intercept included.

    Parameters
    ----------
    x : str or patsy.ModelDesc, or (n, k) or (n,) array_like or frame
        A formula with R's meaning, or the regressors. A formula is code: do not take one from a stranger.
    y : (n,) array_like
        The response. After a formula, this place holds the data.
    formula : str or patsy.ModelDesc
        The formula, by keyword.
    data : DataFrame, mapping, or a polars or Arrow table
        The formula's columns. Other names are looked up where `lqs` is called.
    intercept : bool, default True
        Whether to add an intercept to `x`. A formula says so itself, with ``- 1``.
    subset : array_like or str
        The rows to use: a Boolean mask, index labels, or a condition such as ``"x > 0"``.
    weights : (n,) array_like or str
        Precision weights, proportional to 1 / variance, or the name of their column. The criterion applies to
        ``sqrt(weights) * resid``, `quantile` still counts rows, and a zero drops its row.
    missing : {"drop", "raise"}
        What to do about a row with a missing value.
    contrasts : mapping
        Codings for factors, such as ``{"g": "contr.sum"}``.
    method : {"lqs", "lms", "lts", "S"}
        What to minimise: the q-th smallest absolute residual; the same at the median; the sum of the q
        smallest squared residuals; or the biweight scale.
    quantile : int or float
        q, as a count of rows up to n, or as a share strictly between 0 and 1 that is rounded up. The default
        is MASS's, which tolerates the most outliers.
    gap : float, default 1e-6
        The relative gap between the bounds at which a fit counts as optimal.
    time_limit : float
        Seconds; ``math.inf`` runs to the proof. The default is about 10 s, or less when the proof is plainly
        out of reach.
    solver : str, default "auto"
        "region" or "rows" (built-in proofs), "gurobi" or "highs" (mixed-integer), "heuristic" (no proof),
        "sequential_lp", "subgradient" or "hybrid" (Bertsimas and Mazumder), or "progress" (MASS's sampling).
    solver_options : mapping
        The settings of the chosen solver.
    constraints : (A, b), LinearConstraint, str, or a list of these
        ``A @ coef <= b``, or text such as ``"x1 + x2 = 1"``.
    bounds : mapping or scipy.optimize.Bounds
        Limits on single coefficients, such as ``{"x1": (0, None)}``.
    l1_bound : float
        A cap on the sum of the absolute coefficients other than the intercept.
    start : (p,) array_like, mapping, Series or earlier results
        Coefficients to start from.
    seed : int or numpy.random.Generator
        The default is fixed, and no global random state is used.
    nsamp : int or {"best", "exact", "sample"}
    psamp : int
    adjust : bool
        The number of samples, their size, and whether to optimise the intercept of each, as in MASS.
    k0 : float, default 1.548
        The tuning constant of S.
    cutoff : float
    flagging : {"calibrated", "textbook"}
        The size of standardised residual past which a row is an outlier, and the rule that standardises.
    cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster", "HAC"}
    cov_kwds : mapping
        The covariance of the refit, as in statsmodels: "cluster" needs ``{"groups": ...}``, with a label for
        every row, and "HAC" needs ``{"maxlags": ...}``.
    n_jobs : int
        Threads. The default, like -1, is every core.
    executor : dask.distributed.Client
        Workers to share the proof among.
    progress : bool
        Whether to show progress. By default it appears on a terminal or in a notebook, after about 2 s.

    Returns
    -------
    LQSResults

    Raises
    ------
    ValueError, TypeError
        For bad input.
    KeyboardInterrupt
        On Ctrl-C. Its `result` is the best fit so far.

    Warns
    -----
    NotCertifiedWarning
        If a proof was tried and not finished.

    Examples
    --------
    >>> import pylqs
    >>> fit = pylqs.lqs("stack.loss ~ .", pylqs.datasets.load("stackloss"))
    >>> round(fit.objective, 6), fit.certificate.status
    (0.702381, 'optimal')
    """
    design = make_design(
        x,
        y,
        formula=formula,
        data=data,
        intercept=intercept,
        subset=subset,
        weights=weights,
        missing=missing,
        contrasts=contrasts,
    )
    return fit_design(
        design,
        method=method,
        quantile=quantile,
        gap=gap,
        time_limit=time_limit,
        solver=solver,
        solver_options=solver_options,
        constraints=constraints,
        bounds=bounds,
        l1_bound=l1_bound,
        start=start,
        seed=seed,
        nsamp=nsamp,
        psamp=psamp,
        adjust=adjust,
        k0=k0,
        cutoff=cutoff,
        flagging=flagging,
        cov_type=cov_type,
        cov_kwds=cov_kwds,
        n_jobs=n_jobs,
        executor=executor,
        progress=progress,
        **unknown,
    )


def lmsreg(x: Any = None, y: Any = None, **options: Any) -> LQSResults:
    """Least median of squares: `lqs` with ``method="lms"``."""
    return lqs(x, y, **_with_method("lmsreg", "lms", options))


def ltsreg(x: Any = None, y: Any = None, **options: Any) -> LQSResults:
    """Least trimmed squares: `lqs` with ``method="lts"``."""
    return lqs(x, y, **_with_method("ltsreg", "lts", options))


def _with_method(function: str, method: str, options: dict[str, Any]) -> dict[str, Any]:
    if options.get("method") not in (None, method):
        raise TypeError(
            f"{function} always uses method={method!r}. Call lqs for method={shown(options['method'])}."
        )
    return {**options, "method": method}


def make_design(
    x: Any = None,
    y: Any = None,
    *,
    formula: str | ModelDesc | None = None,
    data: Any = None,
    intercept: bool | None = None,
    subset: Any = None,
    weights: Any = None,
    missing: str = "drop",
    contrasts: Mapping[str, Any] | None = None,
) -> Design:
    """The design that these arguments of `lqs` describe."""
    missing = read_missing(missing)
    if intercept is not None:
        intercept = flag("intercept", intercept)
    if isinstance(x, DesignInfo) or isinstance(formula, DesignInfo):
        raise TypeError("A DesignInfo has no response. Give patsy.ModelDesc([response], design_info.terms).")
    if formula is None and isinstance(x, str | ModelDesc):
        formula, x = x, None
    if formula is None:
        if data is not None:
            raise TypeError(
                "data goes with a formula, as in lqs('y ~ x', data=frame). With x and y, leave it out."
            )
        if isinstance(y, str) and "~" in y:
            raise TypeError("The formula comes first: lqs('y ~ x', data).")
        if x is None or y is None:
            raise TypeError("Give a formula and its data, lqs('y ~ x', data), or both x and y, lqs(x, y).")
        return from_matrix(x, y, intercept is not False, subset, missing, contrasts, weights)
    if not isinstance(formula, str | ModelDesc):
        raise TypeError(
            f"formula must be a string such as 'y ~ x', or a patsy.ModelDesc, not {shown(formula)}."
        )
    # frame.pipe(lqs, formula=...) puts the data first.
    tables = [table for table in (x, y, data) if table is not None]
    if len(tables) > 1:
        raise TypeError("A formula takes one table of data. Give it once, and give options by keyword.")
    return from_formula(
        formula, tables[0] if tables else None, intercept, subset, missing, contrasts, weights
    )


def fit_design(design: Design, /, **options: Any) -> LQSResults:
    """Fit `design`, with any options of `lqs` other than those that describe the data."""
    problem, settings, inference = read_options(design, options)
    return conclude(Record(design, problem, settings, solve(problem, settings), inference))
