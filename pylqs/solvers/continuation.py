"""Going on with the proof of an earlier fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pylqs.settings import Settings
from pylqs.solution import Solution
from pylqs.solvers.registry import SOLVERS


def continuation(before: Settings, earlier: Solution, changes: Mapping[str, Any]) -> Settings | None:
    """The settings for going on from `earlier`, with checked `changes`; None if nothing is left to prove."""
    proving = before.solver in SOLVERS and SOLVERS[before.solver].proves and earlier.scope == "global"
    # The sampling controls are dropped: nsamp="exact" would spend the whole budget before the proof began.
    base = replace(before, time_limit=None, start=None, nsamp=None, psamp=None, adjust=None)
    settings = replace(base if proving else replace(base, solver="auto"), **changes)
    if not SOLVERS[settings.solver].proves:
        raise ValueError(
            f"solver={settings.solver!r} proves nothing, so it cannot certify. Use solver='auto'."
        )
    if settings.solver != before.solver and "solver_options" not in changes:
        settings = replace(settings, solver_options={})
    if earlier.status == "optimal" and earlier.scope == "global" and earlier.gap <= settings.gap:
        return None
    return settings
