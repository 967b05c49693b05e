"""The plot of fits over a range of quantiles."""

from typing import Any

import numpy as np

from pylqs.results.canvas import BLUE, RED, literal, panels
from pylqs.results.record import Record

_MOST_COEFFICIENTS = 10


def draw_path(records: list[Record]) -> Any:
    """The objective with its bound, and the coefficients, for `records` in rising order of quantile."""
    figure, (left, right) = panels(1, 2)
    design, problem = records[0].design, records[0].problem
    quantiles = np.array([record.problem.quantile for record in records])
    upper = np.array([record.solution.objective for record in records])
    lower = np.array([record.solution.lower_bound for record in records])
    unproved = np.array([record.solution.status != "optimal" for record in records])

    shown = upper < 1e250  # Beyond this, an axis cannot place its ticks.
    left.plot(quantiles[shown], upper[shown], color=BLUE, marker="o", markersize=3, label="objective")
    if unproved.any():
        gaps = unproved & shown
        left.vlines(
            quantiles[gaps], lower[gaps], upper[gaps], color=RED, alpha=0.6, label="gap to the lower bound"
        )
        left.legend(fontsize=8)
    if shown.any() and upper[shown].min() > 0 and upper[shown].max() > 100 * upper[shown].min():
        left.set_yscale("log")
    left.set_ylabel("objective")
    is_boxed = any(record.solution.scope == "box" for record in records)
    left.set_title(f"{problem.method.upper()} objective" + ", with bounds in a box" * is_boxed)

    coefs = np.array([record.solution.coef for record in records])
    columns = [j for j in range(problem.n_coefs) if j != problem.intercept] or [0]
    # Times the spread of its column, a slope is in the units of the response, like every other.
    spread = np.subtract(*np.percentile(problem.x[:, columns], [75, 25], axis=0))
    with np.errstate(all="ignore"):
        effects = coefs[:, columns] * np.where(spread > 0, spread, 1.0)
        effects[~(np.abs(effects) < 1e250)] = np.nan
        largest = np.sort(np.argsort(-np.nan_to_num(np.abs(effects)).max(axis=0))[:_MOST_COEFFICIENTS])
    lines = right.plot(quantiles, effects[:, largest], marker="o", markersize=3)
    right.legend(lines, [literal(design.names[columns[j]]) for j in largest], fontsize=8)
    right.set_ylabel("coefficient times the column's IQR")
    right.set_title(
        "Coefficients" if len(largest) == len(columns) else f"The {len(largest)} largest coefficients"
    )
    for ax in (left, right):
        ax.set_xlabel(f"quantile (rows kept, of {problem.n_rows})")
        ax.locator_params(axis="x", integer=True)
    return figure
