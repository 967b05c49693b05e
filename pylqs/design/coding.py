"""From terms to columns: which factors get contrasts, and which a dummy for every level.

R's rule is that a factor in a term gets contrasts if the rest of that term lies within an earlier term, and
that without an intercept the first factor gets dummies. patsy's rule differs, and puts the terms in another
order. But for a few formulas, such as `y ~ a:b` with two factors, R's gives redundant columns. `lm` drops
those and a resistant fit cannot, so there we use patsy's, which spans the same space with none to spare.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from patsy import INTERCEPT, ContrastMatrix, DesignInfo, Term
from patsy.redundancy import pick_contrasts_for_term

from pylqs.design.contrasts import coding
from pylqs.design.description import Block, describe
from pylqs.design.limits import check_enough_rows, check_size
from pylqs.design.values import Factor, Value
from pylqs.design.variables import Variable


class _Planned(NamedTuple):
    """A block of `term`. `full` has its variables, each with whether it is a factor coded in full."""

    term: Term
    full: dict[Variable, bool]

    def width(self) -> int:
        return math.prod(
            [v.width if v.levels is None else len(v.levels) - (not full) for v, full in self.full.items()]
        )


def code_terms(
    terms: Sequence[Term], values: Mapping[Variable, Value], n_rows: int, n_dropped: int
) -> DesignInfo:
    """The columns of `terms`, which are in order of degree, for a fit to `n_rows` rows."""
    has_factors = any(isinstance(value, Factor) for value in values.values())
    spanned = has_factors and any(_is_ones(term, values) for term in terms)
    plan = _r_plan(terms, spanned)
    if any(len(block.full) > 1 and any(block.full.values()) for block in plan):
        lean = _patsy_plan(terms, spanned)
        if lean and sum(map(_Planned.width, lean)) < sum(map(_Planned.width, plan)):
            plan = lean
    _check_size(plan, n_rows, n_dropped)

    codings: dict[tuple[Variable, bool], ContrastMatrix] = {}
    for block in plan:
        for variable, full in block.full.items():
            if variable.levels is not None and (variable, full) not in codings:
                codings[variable, full] = coding(variable.levels, variable.contrast, full, variable.label)
    return describe(
        [Block(term, {part[0]: codings.get(part) for part in full.items()}) for term, full in plan]
    )


def _is_ones(term: Term, values: Mapping[Variable, Value]) -> bool:
    """Whether `term` is the intercept, or a column of ones in its place."""
    if len(term.factors) != 1:
        return not term.factors
    value = values[term.factors[0]]
    return not isinstance(value, Factor) and value.ndim == 1 and bool((value == 1).all())


def _factors(term: Term) -> list[Variable]:
    return [variable for variable in term.factors if variable.levels is not None]


def _r_plan(terms: Sequence[Term], intercept: bool) -> list[_Planned]:
    plan = []
    # For each variable, a bit for each earlier term that holds it.
    holders: dict[Variable, int] = {}
    for number, term in enumerate(terms):
        full = dict.fromkeys(term.factors, False)
        for factor in _factors(term):
            holding_the_rest = -1
            for other in term.factors:
                holding_the_rest &= -1 if other is factor else holders.get(other, 0)
            full[factor] = not (holding_the_rest and intercept)
            intercept = True
        for variable in term.factors:
            holders[variable] = holders.get(variable, 0) | 1 << number
        plan.append(_Planned(term, full))
    return plan


def _patsy_plan(terms: Sequence[Term], intercept: bool) -> list[_Planned]:
    """patsy's coding, or an empty plan if working it out would take too long."""
    if sum(4 ** len(_factors(term)) for term in terms if term.factors) > 4**8:
        return []
    plan = []
    covered: dict[frozenset[Variable], set[Any]] = {}
    if intercept and INTERCEPT not in terms:
        pick_contrasts_for_term(INTERCEPT, (), covered.setdefault(frozenset(), set()))
    for term in terms:
        numeric = frozenset(term.factors).difference(_factors(term))
        for pick in pick_contrasts_for_term(term, numeric, covered.setdefault(numeric, set())):
            full = {v: pick.get(v, False) for v in term.factors if v in pick or v in numeric}
            plan.append(_Planned(term, full))
    return plan


def _check_size(plan: Sequence[_Planned], n_rows: int, n_dropped: int) -> None:
    widths = [block.width() for block in plan]
    advice = ""
    if max(widths, default=0) > 1:
        widest = plan[widths.index(max(widths))].term
        advice = f"The term {widest.name()!r} makes the most columns: leave it out or reduce it."
    n_coefs = min(sum(widths), 10**16)
    check_size(n_rows, n_coefs, advice=advice)
    check_enough_rows(n_rows, n_coefs, n_dropped, advice)
