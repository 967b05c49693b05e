"""Going on with the proof of an earlier fit."""

from dataclasses import replace
from typing import Any

from pylqs.options import read_settings
from pylqs.results.record import Record
from pylqs.solve import SOLVERS, solve


def continued(record: Record, time_limit: float | None, options: dict[str, Any]) -> Record:
    """The record of a further solve, which starts from the fit, bound and frontier of `record`."""
    before, earlier = record.settings, record.solution
    proving = before.solver in SOLVERS and SOLVERS[before.solver].proves and earlier.scope == "global"
    # The sampling controls are dropped: nsamp="exact" would spend the whole budget before the proof began.
    base = replace(before, time_limit=None, start=None, nsamp=None, psamp=None, adjust=None)
    settings = read_settings(
        {"time_limit": time_limit, **options}, base if proving else replace(base, solver="auto")
    )
    if not SOLVERS[settings.solver].proves and settings.solver != "auto":
        raise ValueError(
            f"solver={settings.solver!r} proves nothing, so it cannot certify. Use solver='auto'."
        )
    if settings.solver != before.solver and options.get("solver_options") is None:
        settings = replace(settings, solver_options={})
    if earlier.status == "optimal" and earlier.scope == "global" and earlier.gap <= settings.gap:
        return record
    return replace(record, settings=settings, solution=solve(record.problem, settings, earlier=earlier))
