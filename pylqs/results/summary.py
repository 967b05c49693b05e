"""What the summary of a fit says."""

import numpy as np

from pylqs.inference.estimate import Estimate
from pylqs.inference.identification import breakdown_point
from pylqs.inference.mm import MM
from pylqs.results.certificate import certificate_of, percent, rounded_down
from pylqs.results.display import Grid, Summary
from pylqs.results.notices import disputed_levels, undetermined_message
from pylqs.results.record import Record
from pylqs.results.remarks import data_notes, labels, mm_messages, ties_message


def summarise(record: Record, alpha: float) -> Summary:
    blocks: list[Grid | list[str]] = [
        _facts(record),
        _proof(record),
        _coefficients(record, record.inference.refit, "refit", alpha),
        _notes(record),
    ]
    return Summary(_title(record), blocks)


def summarise_mm(record: Record, mm: MM, efficiency: float, alpha: float) -> Summary:
    design, estimate = record.design, mm.estimate
    facts = [
        ["Dep. Variable:", design.response_name, "Efficiency:", f"{efficiency:g}"],
        ["No. Observations:", str(record.problem.n_rows), "Bisquare constant:", f"{mm.tuning:.4f}"],
        ["Start:", record.problem.method, "Scale:", f"{estimate.sigma:.4g}"],
    ]
    is_dependent = record.options.cov_type in ("cluster", "HAC")
    notes = [
        "Report the MM coefficients. Their standard errors are from a sandwich."
        + (covariance_note(record, estimate) if is_dependent else " They are robust to unequal variances."),
        f"Rows of robustness weight 0: {labels(design.index[mm.weights == 0])}.",
        *mm_messages(record, mm),
    ]
    start = f"The start is the raw fit. {certificate_of(record.solution)}"
    return Summary(
        "MM regression", [Grid(facts, "lrlr"), [start], _coefficients(record, estimate, "MM", alpha), notes]
    )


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
    if solution.scope == "box" and solution.solver == "blocks":
        paragraphs.append(
            "The model matrix holds rounded products of slopes with contrasts. The box limits only their "
            f"coefficients, and allows each at least {min(solution.details['box'][1]):.2g} in size. "
            "Treatment or sum contrasts give the same fits with nothing rounded, and a global proof."
        )
    elif solution.scope == "box" and "box" in solution.details:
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
        paragraphs.append(f"Best subset: rows {labels(rows)}. {singular}")
    return paragraphs


def _coefficients(record: Record, estimate: Estimate, name: str, alpha: float) -> Grid:
    coef = estimate.determined_coef()
    errors = estimate.standard_errors()
    with np.errstate(all="ignore"):
        reach = estimate.multiplier(alpha) * errors
        columns = [record.solution.coef, coef, errors, *estimate.tests(), coef - reach, coef + reach]
    formats = ["#.5g", "#.5g", "#.3g", ".2f", ".3f", "#.4g", "#.4g"]
    rows = [
        ["", "raw coef", f"{name} coef", "std err", "t", "P>|t|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    ]
    for position, label in enumerate(record.design.names):
        rows.append(
            [label, *(_number(column[position], form) for column, form in zip(columns, formats, strict=True))]
        )
    return Grid(rows, "lrrrrrrr", header=True)


def _notes(record: Record) -> list[str]:
    design, inference, options = record.design, record.inference, record.options
    refit, flagged = inference.refit, design.index[inference.outliers]
    errors = (
        "corrected for the trimming"
        if options.flagging == "calibrated"
        else "not corrected for the trimming, and too small"
    )
    kind, unit = (
        ("least squares", "") if design.weights is None else ("weighted least squares", " at weight 1")
    )
    notes = [
        "Report the refit's coefficients. The raw ones serve to find the outliers, and are noisy.",
        f"The refit is {kind} on the {record.problem.n_rows - len(flagged)} rows not flagged, with "
        f"error s.d. {_number(refit.sigma, '.4g')}{unit} on {refit.df_resid} degrees of freedom. Standard "
        f"errors, tests and intervals are the refit's, {errors}.{covariance_note(record, refit)}",
        f"Flagged rows ({options.flagging} rule, cutoff {inference.cutoff:g}): {labels(flagged)}.",
    ]
    if len(design.dropped):
        notes.append(f"Rows dropped for missing values: {labels(design.dropped)}.")
    notes += [ties_message(record), *disputed_levels(record), *data_notes(record)]
    if record.problem.constraints is not None:
        outcome = "though it happens to meet them" if inference.feasible else "and it breaks them"
        notes.append(f"The constraints are not imposed on the refit, {outcome}.")
    notes.append(undetermined_message(record))
    if refit.free.any():
        notes.append(f"The refit does not determine {labels(np.compress(refit.free, design.names))}.")
    return [note for note in notes if note]


def covariance_note(record: Record, estimate: Estimate) -> str:
    """What a cov_type does for the standard errors, to follow a sentence about them."""
    cov_type = record.options.cov_type
    if cov_type == "cluster":
        return f" They are robust to clustering, with tests on {estimate.df_tests} degrees of freedom."
    if cov_type == "HAC":
        lags = record.options.cov_kwds["maxlags"]
        return f" They are robust to unequal variances and to correlation up to lag {lags} (HAC)."
    return "" if cov_type == "nonrobust" else f" They are robust to unequal variances ({cov_type})."


def _number(value: float, form: str) -> str:
    if np.isnan(value):
        return "-"
    return format(value + 0.0, ".3g" if form.endswith("f") and abs(value) >= 1e5 else form).rstrip(".")
