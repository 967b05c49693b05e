"""From what R sends to the package's own records.

Arrays cross as native doubles in bytearrays, and counts cross among them, since reticulate wraps integers
past 2**31.
"""

import math
from typing import Any

import numpy as np

from pylqs.criteria import evaluate
from pylqs.design import Design, from_model_matrix
from pylqs.options.reading import Request, read_options
from pylqs.results.record import Record
from pylqs.solution import Solution

Plain = dict[str, Any]


def read_request(data: Plain, options: Plain) -> tuple[Design, Request]:
    """`data` holds the model matrix `x` by rows, its column `names`, whether the first is the `intercept`,
    the response `y`, and any `weights`."""
    y, names = np.frombuffer(data["y"]), data["names"]
    design = from_model_matrix(
        np.frombuffer(data["x"]).reshape(y.size, len(names)),
        y,
        names,
        weights=np.frombuffer(data["weights"]) if "weights" in data else None,
        intercept=0 if data["intercept"] else None,
    )
    decoded = _decode(options, len(names))
    if not data["intercept"] and options.get("solver") == "progress":
        # MASS adjusts only an intercept that it added itself, never the caller's column of ones.
        decoded["adjust"] = False
    return design, read_options(design, decoded)


def restated(data: Plain, options: Plain, claim: Plain) -> Record:
    """The record of a finished fit, whose coefficients and certificate are `claim`."""
    design, (problem, settings, inference) = read_request(data, options)
    coef = np.array(np.frombuffer(claim["coef"]))
    objective = evaluate(problem, coef)[1]
    if not math.isclose(objective, claim["objective"], rel_tol=1e-6):
        raise ValueError(
            f"The fit holds the objective {claim['objective']:.7g}, but its coefficients give "
            f"{objective:.7g} on its data. Fit it again, with update(fit, start = fit)."
        )
    solution = Solution(
        coef,
        objective,
        lower_bound=min(claim["lower_bound"], objective),
        status=claim["status"],
        scope=claim["scope"],
        solver=claim["solver"],
        nodes=0,
        seconds=0.0,
        trace=np.empty((0, 3)),
    )
    return Record(design, problem, settings, solution, inference)


def _decode(options: Plain, n_coefs: int) -> Plain:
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
    if groups := options.get("cov_kwds", {}).get("groups"):
        decoded["cov_kwds"] = options["cov_kwds"] | {"groups": np.column_stack([*map(np.frombuffer, groups)])}
    return decoded
