"""The warnings, and the interrupt, with which a fit can end."""

import warnings

from pylqs.inference.identification import plainly_determined, undetermined
from pylqs.messages import user_frame, warn
from pylqs.results.certificate import NotCertifiedWarning, certificate_of
from pylqs.results.record import Record


def announce(record: Record, results: object) -> None:
    """Tell the caller what they must know about `results`."""
    solution = record.solution
    if solution.status == "interrupted":
        raise interrupt(f"{certificate_of(solution)} The fit so far is this exception's `.result`.", results)
    if solution.status == "time_limit":
        advice = (
            "Call fit.certify(time_limit=...) to continue the proof, give a larger time_limit, or use "
            "solver='heuristic' to skip it."
        )
        warn_not_certified(f"{certificate_of(solution)} {advice}")
    if message := undetermined_message(record):
        warn(message)


def undetermined_message(record: Record) -> str:
    """A sentence that names the coefficients which the kept rows leave free; empty if there are none."""
    problem, coef, objective = record.problem, record.solution.coef, record.solution.objective
    if plainly_determined(problem, coef, objective):  # Asked first, as it spares computing the residuals.
        return ""
    free = undetermined(problem, coef, record.resid, objective)
    if not free:
        return ""
    names = ", ".join(record.design.names[j] for j in free)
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
