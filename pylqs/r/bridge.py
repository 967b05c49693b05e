"""The Python end of the R package: bytes and plain values in, bytes and plain values out.

Nothing here may import rpy2, since reticulate calls it from inside R. Arrays cross as native doubles in
bytearrays, and counts cross among them, since reticulate wraps integers past 2**31. The other end is
r_bridge/R/python.R, and r_bridge/R/result.R reads the reply.
"""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pylqs._version import __version__
from pylqs.criteria import estimator_of, evaluate
from pylqs.design import from_model_matrix
from pylqs.inference.analysis import infer
from pylqs.inference.identification import breakdown_point, undetermined
from pylqs.options.reading import Request, read_options
from pylqs.problem import Floats, Ints
from pylqs.r.interrupts import python_alone
from pylqs.results.certificate import certificate_of
from pylqs.solution import Solution
from pylqs.solvers.registry import solve

# Raise this, here and in R, when the request or the reply changes.
PROTOCOL = 1


def fit(protocol: int, *request: Any) -> dict[str, Any]:
    """Answer one request from R. Errors, warnings and an interrupt are part of the reply.

    Parameters
    ----------
    protocol : int
    *request
        The model matrix by rows and the response, as bytes; the column names; whether the first column is
        the intercept; and a dict of options.

    Returns
    -------
    dict
        A fit, ``error``, or ``interrupted`` if Ctrl-C left no fit; with ``warnings`` if there were any.
    """
    if protocol != PROTOCOL:
        return {
            "error": f"The R package pylqs does not match the Python package pylqs {__version__}. "
            "Install both from the same release."
        }
    reply: dict[str, Any]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            reply = _answer(*request)
        except KeyboardInterrupt:
            reply = {"interrupted": True}
        except (ValueError, TypeError) as error:
            reply = {"error": str(error)}
        except Exception as error:
            reply = {"error": f"{type(error).__name__}: {error}"}
    if caught:
        reply["warnings"] = list(dict.fromkeys(str(warning.message) for warning in caught))
    return reply


def fit_shielded(*request: Any) -> dict[str, Any]:
    """`fit`, for a reticulate whose own handling of Ctrl-C is unsafe."""
    try:
        with python_alone() as received:
            reply = fit(*request)
    except KeyboardInterrupt:
        return {"interrupted": True}
    return {"interrupted": True} if received and reply.get("status") != "interrupted" else reply


def _answer(
    x: bytearray, y: bytearray, names: list[str], intercept: bool, options: dict[str, Any]
) -> dict[str, Any]:
    response = np.frombuffer(y)
    matrix = np.frombuffer(x).reshape(response.size, len(names))
    design = from_model_matrix(matrix, response, names, intercept=0 if intercept else None)
    if not intercept and options.get("solver") == "progress":
        # MASS adjusts only an intercept that it added itself, never the caller's column of ones.
        options["adjust"] = False
    request = read_options(design, _decode(options, len(names)))
    return _describe(request, solve(request.problem, request.settings))


def _decode(options: dict[str, Any], n_coefs: int) -> dict[str, Any]:
    decoded = dict(options)
    if "start" in options:
        decoded["start"] = np.frombuffer(options["start"])
    if bounds := options.get("bounds"):
        decoded["bounds"] = list(
            zip(*(np.frombuffer(bounds[side]) for side in ("lower", "upper")), strict=True)
        )
    if given := options.get("constraints"):
        decoded["constraints"] = (
            given["text"]
            if "text" in given
            else (np.frombuffer(given["a"]).reshape(-1, n_coefs), np.frombuffer(given["b"]))
        )
    return decoded


def _describe(request: Request, solution: Solution) -> dict[str, Any]:
    problem, coef, details = request.problem, solution.coef, solution.details
    resid, objective = evaluate(problem, coef)
    inference = infer(problem, resid, objective, coef, request.inference)
    refit = inference.refit
    with np.errstate(all="ignore"):
        refit_resid = problem.y - (
            refit.predict(problem.x)[0] if refit.free.any() else problem.x @ refit.coef
        )
    resampled = request.settings.solver == "progress" and "best_subset" in details
    sampling = details if resampled else {}
    figures = (
        objective,
        sampling.get("crit", estimator_of(problem).crit(objective)),
        solution.lower_bound,
        solution.gap,
        solution.nodes,
        solution.seconds,
        problem.quantile,
        breakdown_point(problem),
        inference.scale,
        inference.scale_reweighted,
        inference.cutoff,
        refit.sigma,
        refit.unit_error,
        refit.df_resid,
    )
    return {
        "figures": _bytes(figures),
        "by_coefficient": _bytes(
            [coef, refit.coef, refit.free, refit.basis.null, *refit.basis.directions().T]
        ),
        "by_row": _bytes([resid, inference.std_resid, refit_resid, inference.outliers]),
        "trace": _bytes(solution.trace),
        "bestone": _bytes(details["best_subset"] if resampled else nearest_basis(problem.x, resid)),
        "undetermined": _bytes(undetermined(problem, coef, resid, objective)),
        "feasible": bool(inference.feasible),
        "status": solution.status,
        "scope": solution.scope,
        "solver": solution.solver,
        "text": str(certificate_of(solution)),
        "sing": f"{sampling.get('n_singular', 0)} singular samples "
        f"of size {sampling.get('subset_size', problem.n_coefs)} out of {sampling.get('n_subsets', 0)}",
    }


def _bytes(values: ArrayLike) -> bytearray:
    return bytearray(np.asarray(values, dtype=np.float64).tobytes())


def nearest_basis(x: Floats, resid: Floats) -> Ints:
    """The positions, in order, of the p rows nearest the fit that determine every coefficient.

    An optimum does not come from a sample of rows, but scripts use MASS's `bestone` as a clean subset to
    start from, and these rows serve that end.
    """
    n_rows, n_coefs = x.shape
    order = np.argsort(np.abs(resid), kind="stable")
    count = n_coefs
    while len(chosen := _independent_rows(x[order[:count]])) < n_coefs and count < n_rows:
        count *= 8
    spare = [row for row in range(2 * n_coefs) if row not in chosen]
    return np.sort(order[(chosen + spare)[:n_coefs]])


def _independent_rows(block: Floats) -> list[int]:
    """The earliest independent rows, by an elimination that overwrites `block`."""
    chosen = []
    size = np.abs(block)
    with np.errstate(all="ignore"):
        for column in range(block.shape[1]):
            # An entry counts as zero when it is rounding beside the terms that made it, in any units.
            usable = np.abs(block[:, column]) > 1e-13 * size[:, column]
            pivot = int(usable.argmax())
            if usable[pivot]:
                chosen.append(pivot)
                multiples = (usable * block[:, column] / block[pivot, column])[:, None]
                size += np.abs(multiples) * size[pivot]
                block -= multiples * block[pivot]
    return chosen
