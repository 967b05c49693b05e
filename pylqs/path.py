"""Fits over a range of quantiles."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pylqs.api import DESIGN_OPTIONS, make_design
from pylqs.criteria import estimator_of
from pylqs.messages import listed, shown, warn
from pylqs.options.reading import read_options, read_quantile
from pylqs.results import LQSResults
from pylqs.results.notices import interrupt, undetermined_message, warn_not_certified
from pylqs.results.record import Record
from pylqs.solvers.registry import solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BY_DEFAULT = 40


class QuantilePath:
    """The fits that `pylqs.quantile_path` made. ``path[q]`` is the `LQSResults` at the quantile q."""

    def __init__(self, fits: Mapping[int, LQSResults]) -> None:
        self._fits = dict(sorted(fits.items()))

    @property
    def fits(self) -> Mapping[int, LQSResults]:
        """The results at each quantile, in rising order."""
        return MappingProxyType(self._fits)

    @property
    def table(self) -> pd.DataFrame:
        """By quantile: objective, lower_bound, gap, status, scale and breakdown_point.

        If any bound holds only in a box, scope follows.
        """
        rows = []
        for fit in self._fits.values():
            proof = fit.certificate
            rows.append(
                (fit.objective, proof.lower_bound, proof.gap, proof.status, fit.scale, fit.breakdown_point)
            )
        columns = ["objective", "lower_bound", "gap", "status", "scale", "breakdown_point"]
        table = pd.DataFrame(rows, index=self._index(), columns=columns)
        scopes = [fit.certificate.scope for fit in self._fits.values()]
        return table.assign(scope=scopes) if "box" in scopes else table

    @property
    def params(self) -> pd.DataFrame:
        """By quantile: the coefficients."""
        return pd.DataFrame([fit.params for fit in self._fits.values()], index=self._index())

    def plot(self) -> Figure:
        """Draw the objective and the coefficients against the quantile, and return the figure."""
        from pylqs.results.path_plot import draw_path

        return draw_path([fit._record for fit in self._fits.values()])

    def _index(self) -> pd.Index:
        return pd.Index(list(self._fits), name="quantile")

    def __getitem__(self, quantile: int) -> LQSResults:
        if quantile not in self._fits:
            raise KeyError(
                f"The path has no fit at quantile {quantile!r}. It has {listed(list(self._fits), 10)}."
            )
        return self._fits[quantile]

    def __iter__(self) -> Any:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.table.to_string()}"

    def _repr_html_(self) -> str:
        return f"<p>{self._heading()}</p>\n{self.table.to_html()}"

    def _heading(self) -> str:
        first = next(iter(self._fits.values()))
        return f"Quantile path of {first.method.upper()} on {first.nobs} rows"


def quantile_path(
    x: Any = None, y: Any = None, *, quantiles: Iterable[float] | None = None, **options: Any
) -> QuantilePath:
    """Fit a range of quantiles, to see where the outliers enter and to choose one.

    The objective jumps, or the coefficients turn, at the first quantile that must keep an outlier. Fits run
    from the largest quantile down, each starting from the last, so the objective never falls as the quantile
    rises, even where a proof is unfinished.

    Parameters
    ----------
    x, y
        A formula and its data, or regressors and a response, as in `lqs`.
    quantiles : iterable of int or float, optional
        Counts of rows, or shares. By default, every count from the method's default to n, or 40 evenly
        spaced ones if there are more.
    **options
        Those of `lqs`, with `method` "lqs" or "lts". `time_limit` is for each fit.

    Returns
    -------
    QuantilePath

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C. Its `result` is the path so far.

    Warns
    -----
    NotCertifiedWarning
        Once, if any proof was tried and not finished.
    """
    if options.get("quantile") is not None:
        raise TypeError(
            "quantile_path takes quantiles, such as quantiles=range(40, 76), in place of quantile."
        )
    design = make_design(x, y, **{name: options.pop(name) for name in DESIGN_OPTIONS & options.keys()})
    problem, settings, inference = read_options(design, options)
    if estimator_of(problem).fixed_quantile:
        raise ValueError(f"method={problem.method!r} has no quantile to vary. Use method='lqs' or 'lts'.")
    counts = _counts(quantiles, problem.quantile, problem.n_rows, problem.n_coefs)

    records: dict[int, Record] = {}
    interrupted = False
    try:
        for count in reversed(counts):
            problem = replace(problem, quantile=count)
            solution = solve(problem, settings)
            records[count] = Record(design, problem, settings, solution, inference)
            if solution.status == "interrupted":
                raise KeyboardInterrupt
            settings = replace(settings, start=solution.coef)
    except KeyboardInterrupt:
        if not records:
            raise
        interrupted = True
    path = QuantilePath({count: LQSResults(record) for count, record in records.items()})
    if interrupted:
        raise interrupt("The path so far is this exception's `.result`.", path)
    _warn_once([records[count] for count in counts])
    return path


def _counts(quantiles: Iterable[float] | None, default: int, n_rows: int, n_coefs: int) -> list[int]:
    if quantiles is None:
        return sorted({round(count) for count in np.linspace(default, n_rows, _MOST_BY_DEFAULT).tolist()})
    if isinstance(quantiles, str) or not isinstance(quantiles, Iterable):
        raise TypeError(f"quantiles must be a list or range of counts or shares, not {shown(quantiles)}.")
    values = list(quantiles)
    if not values:
        raise ValueError("quantiles is empty. Give at least one count or share.")
    # Among shares, as from np.linspace(0.5, 1, 6), a final 1 means every row.
    if any(isinstance(value, float | np.floating) and value < 1 for value in values):
        values = [n_rows if value == 1 else value for value in values]
    return sorted({read_quantile(value, n_rows, n_coefs) for value in values})


def _warn_once(records: list[Record]) -> None:
    unfinished = [record.problem.quantile for record in records if record.solution.status == "time_limit"]
    if unfinished:
        warn_not_certified(
            f"The fits at the quantiles {listed(unfinished)} are not proved optimal; the table has their "
            "gaps. Give a larger time_limit, or call path[q].certify(time_limit=...)."
        )
    for record in reversed(records):
        if message := undetermined_message(record):
            return warn(f"At quantile {record.problem.quantile}: {message}")
