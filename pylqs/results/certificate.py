"""What is proved about a fit, as a record and in words."""

from __future__ import annotations

from dataclasses import dataclass, field
from decimal import ROUND_FLOOR, Context
from typing import TYPE_CHECKING

from pylqs.problem import Floats
from pylqs.solution import Scope, Solution, Status

if TYPE_CHECKING:
    import pandas as pd


class NotCertifiedWarning(UserWarning):
    """A proof of optimality was tried and not finished."""


@dataclass(frozen=True)
class Certificate:
    """What is known about the optimality of a fit. ``str()`` of it says so in words.

    Attributes
    ----------
    status : {"optimal", "time_limit", "interrupted", "heuristic"}
    lower_bound : float
        No coefficients within `scope` have a smaller objective.
    upper_bound : float
        The objective of the fit.
    gap : float
        ``(upper_bound - lower_bound) / upper_bound``, and 0 for an exact fit.
    scope : {"global", "box"}
        Whether the lower bound covers all coefficients that meet the constraints, or only those in a box.
    solver : str
        The solver that ran.
    nodes : int
        The count of subproblems examined.
    seconds : float
    """

    status: Status
    lower_bound: float
    upper_bound: float
    gap: float
    scope: Scope
    solver: str
    nodes: int
    seconds: float
    _trace: Floats = field(repr=False, compare=False)
    _obstacle: str = field(repr=False, compare=False)

    @property
    def trace(self) -> pd.DataFrame:
        """The bounds at each change, in the columns ``seconds``, ``lower_bound`` and ``upper_bound``."""
        import pandas as pd

        columns = ["seconds", "lower_bound", "upper_bound"]
        return pd.DataFrame(self._trace.reshape(-1, 3), columns=columns, copy=True)

    def __str__(self) -> str:
        sentences = [self._verdict()]
        if self.scope == "box" and self.status != "heuristic":
            sentences.append(
                "The bound holds only inside a box of coefficients; a better fit may lie outside it."
            )
        if self._obstacle and self.status != "optimal":
            sentences.append(self._obstacle)
        return " ".join(sentences)

    def _verdict(self) -> str:
        if self.status == "heuristic":
            return "Not proved: this is the best fit that a search found, and no proof was tried."
        if self.status == "optimal":
            if self.upper_bound == 0:
                return "Proved optimal: the fit is exact, with objective 0."
            opening = "Proved optimal in a box" if self.scope == "box" else "Proved globally optimal"
            return f"{opening}: no coefficients give an objective below {rounded_down(self.lower_bound)}."
        opening = "Not proved optimal, because the search was interrupted"
        if self.status == "time_limit":
            opening = "Not proved optimal"
        return (
            f"{opening}: after {self.seconds:.3g} s the best objective is {self.upper_bound:.7g} and the "
            f"lower bound is {rounded_down(self.lower_bound)}, a gap of {percent(self.gap)}."
        )


def certificate_of(solution: Solution) -> Certificate:
    return Certificate(
        status=solution.status,
        lower_bound=float(solution.lower_bound),
        upper_bound=float(solution.objective),
        gap=float(solution.gap),
        scope=solution.scope,
        solver=solution.solver,
        nodes=int(solution.nodes),
        seconds=float(solution.seconds),
        _trace=solution.trace,
        _obstacle=solution.obstacle,
    )


def percent(share: float) -> str:
    return "<0.0001%" if 0 < share <= 1e-6 else f"{100 * share:.3g}%"


def rounded_down(bound: float) -> str:
    """`bound` to seven digits. Rounding to the nearest could print a claim that is not proved."""
    return f"{float(Context(prec=7, rounding=ROUND_FLOOR).create_decimal(repr(float(bound)))):.7g}"
