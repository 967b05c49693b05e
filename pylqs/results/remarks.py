"""Sentences about what the data did to the inference. They use no Python syntax, since R prints them too."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pylqs.inference.identification import kept_rows
from pylqs.problem import Ints
from pylqs.results.record import Record

if TYPE_CHECKING:
    from pylqs.inference.mm import MM

_MOST_LABELS = 30
_MOST_LEVELS = 10


def ties_message(record: Record) -> str:
    """What to do about an exact fit that comes from tied responses; empty if the fit is not one."""
    problem, solution = record.problem, record.solution
    if solution.objective != 0:  # Asked first, as it spares computing the residuals.
        return ""
    from pylqs.inference.ties import count_tied

    count = count_tied(problem, solution.coef, record.resid)
    if not count:
        return ""
    method = "method 'lts' with " if record.estimator.fixed_quantile else ""
    return (
        f"The fit is exact only because of tied responses: {count} of the {problem.n_rows} rows lie on it, "
        "as happens with rounded readings or a score with a floor or a ceiling. Every other row is flagged, "
        f"and the standard errors are 0. Use {method}a quantile above {count}."
    )


def level_messages(record: Record, name_of: Callable[[Ints], str]) -> list[str]:
    """Of the levels that keep no majority. `name_of` names a level from the positions of its rows."""
    disputes = record.inference.disputes
    undecided = [dispute.rows for dispute in disputes if dispute.undecided]
    scattered = [dispute.rows for dispute in disputes if not dispute.undecided]

    def named(levels: list[Ints]) -> str:
        names = "; ".join(map(name_of, levels[:_MOST_LEVELS]))
        return names if len(levels) <= _MOST_LEVELS else f"{names}; and {len(levels) - _MOST_LEVELS} more"

    messages = []
    if undecided:
        messages.append(
            f"No majority can decide which rows are wrong, so all are flagged, in: {named(undecided)}. "
            "Check those rows, or merge small levels."
        )
    if scattered:
        messages.append(
            f"Most rows are flagged in: {named(scattered)}. The refit's effect of such a level rests on a "
            "minority. If it is just noisier than the others, give weights or transform the response."
        )
    return messages


def variance_note(record: Record) -> str:
    """A note if the spread of the errors plainly changes; else empty."""
    from pylqs.inference.variances import unequal_spread

    trend = unequal_spread(record.problem, record.inference)
    if trend is None:
        return ""
    cause = "the fitted value" if trend.column is None else record.design.names[trend.column]
    weighted = record.problem.root_weights is not None
    seen = (
        f"The variances look unequal{', even with the weights' if weighted else ''}: the spread of the "
        f"residuals changes with {cause}."
    )
    remedy = f"Give {'other ' if weighted else ''}weights (1 / variance)"
    if record.options.cov_type == "nonrobust":
        return (
            f"{seen} Noisy rows are then flagged too often, and standard errors can mislead. {remedy}, or "
            "cov_type 'HC3' to mend the standard errors alone."
        )
    return f"{seen} The cov_type allows for that, but flags and prediction intervals do not. {remedy}."


def data_notes(record: Record) -> list[str]:
    """What a summary says of the data, apart from anything that is also a warning."""
    inference = record.inference
    notes = [note] if (note := variance_note(record)) else []
    kept = kept_rows(record.problem, record.resid, record.solution.objective)
    if (count := np.count_nonzero(kept & inference.outliers)) > 2:
        notes.append(f"The raw fit keeps {count} of the flagged rows, and may have been drawn to them.")
    lone = (record.problem.x != 0).sum(axis=0, where=~inference.outliers[:, None]) == 1
    if lone.any():
        notes.append(f"Resting on one row, so not robust: {labels(np.compress(lone, record.design.names))}.")
    return notes


def mm_messages(record: Record, mm: MM) -> list[str]:
    """The warnings about an MM estimate."""
    messages = [] if mm.converged else ["The MM iterations did not converge."]
    if not mm.feasible:
        messages.append("The MM estimate breaks the constraints, which are imposed only on the raw fit.")
    if mm.estimate.free.any():
        names = labels(np.compress(mm.estimate.free, record.design.names))
        messages.append(f"The rows of positive weight do not determine the MM coefficients of {names}.")
    if mm.estimate.sigma == 0 and not mm.weights.all():
        messages.append(
            "Over half the rows lie exactly on the raw fit, as with tied responses. So the M-scale is 0, and "
            "the MM estimate is that fit, with standard errors of 0. Use the refit at a larger quantile."
        )
    return messages


def labels(values: pd.Index | np.ndarray) -> str:
    shown = ", ".join(map(str, values[:_MOST_LABELS].tolist())) or "none"
    return shown if len(values) <= _MOST_LABELS else f"{shown} and {len(values) - _MOST_LABELS} more"
