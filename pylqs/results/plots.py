"""The four diagnostic plots."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pylqs.inference.distance import continuous_columns, robust_distances
from pylqs.inference.identification import kept_rows
from pylqs.inference.refit import refit
from pylqs.problem import Floats
from pylqs.results.canvas import BLUE, GREY, RED, limits, literal, name_rows, panels, scatter
from pylqs.results.certificate import percent
from pylqs.results.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 2000


def draw(record: Record, kind: str | None, ax: Axes | None) -> Any:
    if kind is not None and (not isinstance(kind, str) or kind not in _KINDS):
        raise ValueError(f"kind must be one of {', '.join(map(repr, _KINDS))}, not {kind!r}.")
    kinds = [kind or "fit"] if kind or ax is not None else list(_KINDS)
    if "outlier_map" in kinds and not continuous_columns(record.problem.x).size:
        if kind:
            raise ValueError(
                "The outlier map needs a continuous regressor. Use kind='residuals' for this model."
            )
        kinds.remove("outlier_map")
    if ax is None:
        figure, axes = panels(2, 2) if len(kinds) == 4 else panels(1, len(kinds))
    else:
        figure, axes = ax.figure, [ax]
    with np.errstate(all="ignore"):
        for name, panel in zip(kinds, axes, strict=True):
            _KINDS[name](record, panel)
    return figure


def _fit(record: Record, ax: Axes) -> None:
    design, problem, coef = record.design, record.problem, record.solution.coef
    flagged = record.inference.outliers
    slopes = [j for j in range(problem.n_coefs) if j != problem.intercept]
    single = len(slopes) == 1
    across = problem.x[:, slopes[0]] if single else problem.x @ coef
    ax.set_xlim(*limits(across, flagged))
    ax.set_ylim(*limits(problem.y, flagged))
    ends = np.array(ax.get_xlim())
    rows = np.ones((2, problem.n_coefs))
    if single:
        rows[:, slopes[0]] = ends
    line = rows @ coef if single else ends
    kept = kept_rows(problem, record.resid, record.solution.objective)
    reach = np.abs(record.resid[kept]).max()
    ax.plot(ends, line, color=BLUE, label=f"{problem.method.upper()} fit")
    band: dict[str, Any] = {"color": BLUE, "alpha": 0.15, "label": "band of kept rows"}
    if problem.root_weights is None:
        ax.fill_between(ends, line - reach, line + reach, linewidth=0, **band)
    else:
        # Each row has its own width of band, which need not be a function of its place on this axis.
        some = slice(None, None, problem.n_rows // _MOST_BARS + 1)
        centres, reaches = problem.x[some] @ coef, reach / problem.root_weights[some]
        ax.vlines(across[some], centres - reaches, centres + reaches, linewidth=4, **band)
    if single:
        ordinary = rows @ refit(problem, np.ones(problem.n_rows, dtype=bool), 1.0).coef
        # Wild rows can send this line beyond what the renderer's arithmetic holds.
        visible = np.abs(ordinary - line).max() < 1e6 * np.ptp(ax.get_ylim())
        label = "least squares" if problem.root_weights is None else "weighted least squares"
        label += "" if visible else " (off the scale)"
        ax.plot(
            ends,
            ordinary if visible else [np.nan] * 2,
            color="black",
            linestyle="--",
            linewidth=1,
            label=label,
        )
    scatter(ax, across, problem.y, flagged)
    ax.set_xlabel(literal(design.names[slopes[0]]) if single else "fitted value")
    ax.set_ylabel(literal(design.response_name) + ("" if design.offset is None else " less offset"))
    ax.set_title("Fit")
    ax.legend(fontsize=8, loc="best")


def _residuals(record: Record, ax: Axes) -> None:
    positions = np.arange(record.problem.n_rows, dtype=np.float64)
    ax.set_xlim(-0.05 * positions.size, 1.05 * positions.size)
    ax.locator_params(axis="x", integer=True)
    _standardised(record, ax, positions, np.zeros_like(positions))
    ax.set_xlabel("position of row")
    ax.set_title(f"Residuals: {np.count_nonzero(record.inference.outliers)} of {positions.size} rows flagged")


def _outlier_map(record: Record, ax: Axes) -> None:
    distances, far = robust_distances(continuous_columns(record.problem.x))
    ax.set_xlim(0, limits(distances, record.inference.outliers & (distances > far), far)[1])
    ax.axvline(far, color=GREY, linestyle=":", linewidth=1)
    _standardised(record, ax, distances, np.where(distances > 2 * far, distances / distances.max(), 0.0))
    ax.set_xlabel("robust distance of the regressors")
    ax.set_title("Outlier map")


def _standardised(record: Record, ax: Axes, across: Floats, interest: Floats) -> None:
    """Standardised residuals against `across`. Flagged rows are labelled, then those of some `interest`."""
    inference = record.inference
    cutoff = inference.cutoff if inference.cutoff < 1e6 else 0.0
    ax.set_ylim(*limits(inference.std_resid, inference.outliers, cutoff))
    for level in (-cutoff, cutoff):
        ax.axhline(level, color=GREY, linestyle=":", linewidth=1)
    drawn = scatter(ax, across, inference.std_resid, inference.outliers)
    name_rows(
        ax,
        *drawn,
        record.design.index,
        np.where(inference.outliers, 1 + np.abs(inference.std_resid), interest),
    )
    ax.set_ylabel("standardised residual")
    if any(points.get_label() == "off the scale" for points in ax.collections):
        ax.legend(fontsize=8, loc="best")


def _bounds(record: Record, ax: Axes) -> None:
    solution = record.solution
    seconds, lower, upper = solution.trace.reshape(-1, 3).T
    # The first fits of a search can be worse than the last by many orders of magnitude.
    top = min(float(upper[np.isfinite(upper)].max(initial=0.0)), 2 * solution.objective, 1e300) or 1.0
    upper = np.where(np.isfinite(upper), np.minimum(upper, 10 * top), np.nan)
    ax.set_ylim(-0.04 * top, 1.1 * top)
    style: dict[str, Any] = {"where": "post", "marker": "o", "markersize": 4, "markevery": [-1]}
    ax.step(seconds, upper, color=RED, label="best objective", **style)
    ax.step(
        seconds,
        lower,
        color=BLUE,
        label="lower bound" + (" in the box" if solution.scope == "box" else ""),
        **style,
    )
    ax.fill_between(seconds, lower, upper, step="post", color=GREY, alpha=0.1, linewidth=0)
    ax.locator_params(axis="x", nbins=5)
    ax.set_xlabel("seconds")
    ax.set_ylabel("objective")
    outcome = {"optimal": "optimal", "heuristic": "no proof tried"}.get(
        solution.status, f"gap {percent(solution.gap)}"
    )
    ax.set_title(f"Bounds: {outcome}")
    ax.legend(fontsize=8, loc="best")


_KINDS = {"fit": _fit, "residuals": _residuals, "outlier_map": _outlier_map, "bounds": _bounds}
