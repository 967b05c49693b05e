"""What the summary of a fit says."""

import numpy as np
import pandas as pd
from scipy.special import stdtr

from pylqs.inference.identification import breakdown_point, kept_rows
from pylqs.results.certificate import certificate_of, percent, rounded_down
from pylqs.results.display import Grid, Summary
from pylqs.results.notices import undetermined_message
from pylqs.results.record import Record

_MOST_LABELS = 30


def summarise(record: Record, alpha: float) -> Summary:
    blocks: list[Grid | list[str]] = [
        _facts(record),
        _proof(record),
        _coefficients(record, alpha),
        _notes(record),
    ]
    return Summary(_title(record), blocks)


def glance(record: Record) -> Summary:
    """The raw fit and its certificate, which cost nothing to show however large the data."""
    problem, solution = record.problem, record.solution
    rows = [[name, f"{value:.6g}"] for name, value in zip(record.design.names, solution.coef, strict=True)]
    kept = "" if not record.estimator.has_quantile else f", quantile {problem.quantile}"
    response = record.design.response_name
    facts = f"Response {response}, {problem.n_rows} rows{kept}, objective {solution.objective:.7g}."
    return Summary(
        _title(record), [[facts, str(certificate_of(solution))], Grid([["", "coef"], *rows], "lr", True)]
    )


def _title(record: Record) -> str:
    return f"{record.estimator.title} regression"


def _facts(record: Record) -> Grid:
    design, problem, solution, inference = record.design, record.problem, record.solution, record.inference
    tuning = (
        ["k0:", f"{problem.k0:g}"]
        if not record.estimator.has_quantile
        else ["Quantile:", f"{problem.quantile} of {problem.n_rows}"]
    )
    left = [
        ["Dep. Variable:", design.response_name],
        ["Method:", problem.method],
        tuning,
        ["Breakdown point:", percent(breakdown_point(problem))],
        ["No. Observations:", str(problem.n_rows)],
        ["Dropped (missing):", str(len(design.dropped))],
        ["Flagged:", str(np.count_nonzero(inference.outliers))],
    ]
    right = [
        ["Objective:", f"{solution.objective:.7g}"],
        ["Lower bound:", rounded_down(solution.lower_bound)],
        ["Gap:", percent(solution.gap)],
        [
            "Status:",
            f"{solution.status} ({solution.scope})" if solution.status != "heuristic" else "heuristic",
        ],
        ["Solver:", f"{solution.solver}, {solution.seconds:.2g} s"],
        ["Scale (raw):", f"{inference.scale:.4g}"],
        ["Scale (reweighted):", f"{inference.scale_reweighted:.4g}"],
    ]
    return Grid([first + second for first, second in zip(left, right, strict=True)], "lrlr")


def _proof(record: Record) -> list[str]:
    solution = record.solution
    paragraphs = [str(certificate_of(solution))]
    if record.problem.constraints is not None:
        paragraphs.append(
            "The raw fit meets the constraints, and the bound covers only coefficients that do."
        )
    if solution.scope == "box" and "box" in solution.details:
        sides = zip(record.design.names, *solution.details["box"], strict=True)
        paragraphs.append(
            "The box covers at least "
            + "; ".join(f"{name} from {low:.4g} to {high:.4g}" for name, low, high in sides)
            + "."
        )
    details = solution.details
    if solution.solver == "progress" and details.get("best_subset") is not None:
        rows = record.design.index[np.asarray(details["best_subset"], dtype=np.int64)]
        singular = f"{details['n_singular']:,} of {details['n_subsets']:,} subsets were singular."
        paragraphs.append(f"Best subset: rows {_labels(rows)}. {singular}")
    return paragraphs


def _coefficients(record: Record, alpha: float) -> Grid:
    refit, coef = record.inference.refit, record.inference.coef
    errors = refit.standard_errors()
    with np.errstate(all="ignore"):
        reach = refit.multiplier(alpha) * errors
        ratio = np.where(errors > 0, coef / errors, np.nan)
        chance = 2 * stdtr(max(refit.df_resid, 1), -np.abs(ratio))
        columns = [record.solution.coef, coef, errors, ratio, chance, coef - reach, coef + reach]
    formats = ["#.5g", "#.5g", "#.3g", ".2f", ".3f", "#.4g", "#.4g"]
    rows = [["", "raw coef", "refit coef", "std err", "t", "P>|t|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]]
    for position, name in enumerate(record.design.names):
        rows.append(
            [name, *(_number(column[position], form) for column, form in zip(columns, formats, strict=True))]
        )
    return Grid(rows, "lrrrrrrr", header=True)


def _notes(record: Record) -> list[str]:
    design, inference = record.design, record.inference
    refit, flagged = inference.refit, design.index[inference.outliers]
    rule = f"{record.options.flagging} rule, cutoff {inference.cutoff:g}"
    errors = (
        "corrected for the trimming"
        if record.options.flagging == "calibrated"
        else "not corrected for the trimming, and too small"
    )
    notes = [
        f"Flagged rows ({rule}): {_labels(flagged)}.",
        f"The refit is least squares on the {record.problem.n_rows - len(flagged)} rows not flagged, with "
        f"error s.d. {_number(refit.sigma, '.4g')} on {refit.df_resid} degrees of freedom. Standard errors, "
        f"tests and intervals are the refit's, {errors}.",
    ]
    if len(design.dropped):
        notes.insert(1, f"Rows dropped for missing values: {_labels(design.dropped)}.")
    kept = kept_rows(record.problem, record.resid, record.solution.objective)
    if (count := np.count_nonzero(kept & inference.outliers)) > 2:
        notes.append(f"The raw fit keeps {count} of the flagged rows, and may have been drawn to them.")
    if record.problem.constraints is not None:
        outcome = "though it happens to meet them" if inference.feasible else "and it breaks them"
        notes.append(f"The constraints are not imposed on the refit, {outcome}.")
    if message := undetermined_message(record):
        notes.append(message)
    if refit.free.any():
        notes.append(f"The refit does not determine {', '.join(np.compress(refit.free, design.names))}.")
    lone = np.count_nonzero(record.problem.x[~inference.outliers], axis=0) == 1
    if lone.any():
        notes.append(f"Resting on one row, so not robust: {', '.join(np.compress(lone, design.names))}.")
    return notes


def _labels(index: pd.Index) -> str:
    shown = ", ".join(map(str, index[:_MOST_LABELS].tolist())) or "none"
    return shown if len(index) <= _MOST_LABELS else f"{shown} and {len(index) - _MOST_LABELS} more"


def _number(value: float, form: str) -> str:
    if np.isnan(value):
        return "-"
    return format(value + 0.0, ".3g" if form.endswith("f") and abs(value) >= 1e5 else form).rstrip(".")
