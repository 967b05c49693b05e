"""`pylqs.verify`. The checker is imported when first used."""

from __future__ import annotations

import os
from numbers import Real
from typing import TYPE_CHECKING

from pylqs.messages import shown
from pylqs.results import LQSResults

if TYPE_CHECKING:
    from pylqs.proofs.checker import Verdict


def verify(
    path: str | os.PathLike[str], *, fit: LQSResults | None = None, time_limit: float | None = None
) -> Verdict:
    """Check a file that `LQSResults.save_proof` wrote, without using the solver.

    Parameters
    ----------
    path : str or path
    fit : LQSResults, optional
        Also require that the file holds exactly this fit's data, criterion, constraints and coefficients.
    time_limit : float, optional
        Seconds; one hour by default. A check that is forecast to take longer stops early, and does not hold.

    Returns
    -------
    Verdict
        With `holds`, `lower_bound`, `upper_bound` and `message`. It prints as what was shown, or as which
        step fails. A damaged or false file does not hold; only one that cannot be opened raises an error.
    """
    if not isinstance(path, str | os.PathLike):
        advice = " To check a fit without a file, call fit.verify()." * isinstance(path, LQSResults)
        raise TypeError(f"path must be the name of a proof file, not {shown(path)}.{advice}")
    if not isinstance(fit, LQSResults | None):
        raise TypeError(f"fit must come from pylqs.lqs or pylqs.load, not be {shown(fit)}.")
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) > 0):
        raise ValueError(f"time_limit must be a positive number of seconds, not {shown(time_limit)}.")
    from pylqs.proofs import checker, matching

    if fit is None:
        return checker.verify(path, time_limit=time_limit)
    record = fit._record
    return matching.verify_against(path, record.problem, record.solution.coef, time_limit=time_limit)
