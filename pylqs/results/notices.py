"""The warnings, and the interrupt, with which a fit can end."""

import warnings
from functools import partial

import numpy as np

from pylqs.inference.identification import plainly_determined, undetermined
from pylqs.messages import user_frame, warn
from pylqs.results.certificate import NotCertifiedWarning, certificate_of
from pylqs.results.level_names import level_name
from pylqs.results.record import Record
from pylqs.results.remarks import labels, level_messages, ties_message


def announce(record: Record, results: object) -> None:
    """Tell the caller what they must know about `results`."""
    solution = record.solution
    if solution.status == "interrupted":
        raise interrupt(f"{certificate_of(solution)} The fit so far is this exception's `.result`.", results)
    if solution.status == "time_limit":
        limit = solution.details.get("advised_limit", "...")
        advice = (
            f"Call fit.certify(time_limit={limit}) to continue the proof, give a larger time_limit, or use "
            "solver='heuristic' to skip it."
        )
        warn_not_certified(f"{certificate_of(solution)} {advice}")
    for message in (ties_message(record), undetermined_message(record)):
        if message:
            warn(message)


def warn_of_flags(record: Record) -> None:
    for message in disputed_levels(record):
        warn(message)


def warn_of_refit(record: Record) -> None:
    inference = record.inference
    warn_of_flags(record)
    if not inference.feasible:
        warn("The refit is plain least squares and breaks the constraints. Only `params` respects them.")
    if inference.refit.free.any():
        names = labels(np.compress(inference.refit.free, record.design.names))
        warn(f"The rows that are not flagged do not determine the refit's coefficients of {names}.")


def disputed_levels(record: Record) -> list[str]:
    return level_messages(record, partial(level_name, record.design))


def undetermined_message(record: Record) -> str:
    """A sentence that names the coefficients which the kept rows leave free; empty if there are none."""
    problem, coef, objective = record.problem, record.solution.coef, record.solution.objective
    if plainly_determined(problem, coef, objective):  # Asked first, as it spares computing the residuals.
        return ""
    free = undetermined(problem, coef, record.resid, objective)
    if not free:
        return ""
    names = labels(np.take(record.design.names, free))
    return (
        f"The kept rows do not determine the coefficients of {names}: other values fit them equally well. "
        "Raise the quantile, merge rare levels or drop those terms."
    )


def warn_not_certified(message: str) -> None:
    warnings.warn(message, NotCertifiedWarning, stacklevel=user_frame()[1] + 1)


def interrupt(message: str, result: object) -> KeyboardInterrupt:
    error = KeyboardInterrupt(message)
    error.result = result  # type: ignore[attr-defined]
    return error
