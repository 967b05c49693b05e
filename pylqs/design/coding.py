"""From terms to blocks of columns: which factors get contrasts, and which a dummy for every level.

R's rule is that a factor in a term gets contrasts if the rest of that term lies within an earlier term, and
that without an intercept the first factor gets dummies. For a few formulas, such as `y ~ a:b` with two
factors, the rule gives redundant columns. `lm` drops those and a resistant fit cannot, so there we use
patsy's rule, which spans the same space with none to spare.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

from pylqs.design.contrasts import Coding, coding
from pylqs.design.encoder import Part, Variable
from pylqs.design.limits import check_enough_rows, check_size
from pylqs.design.values import Factor, Value

Term = tuple[int, ...]
# A term's variables, each with whether it is a factor coded in full.
_Plan = list[dict[int, bool]]


def code_terms(
    terms: Sequence[Term],
    variables: Sequence[Variable],
    values: Sequence[Value],
    contrasts: Mapping[int, Any],
    intercept: bool,
    counts: tuple[int, int],
) -> tuple[list[tuple[Part, ...]], list[str]]:
    """The blocks of an encoder and the names of its columns. `counts` is the rows used and dropped."""
    factors = {position: value for position, value in enumerate(values) if isinstance(value, Factor)}
    spanned = intercept or (bool(factors) and any(_is_ones(values[t[0]]) for t in terms if len(t) == 1))
    plan = _r_plan(terms, set(factors), spanned)
    if any(len(term) > 1 and any(full.values()) for term, full in zip(terms, plan, strict=True)):
        lean = _patsy_plan(terms, set(factors), spanned)
        if lean and sum(_widths(lean, variables)) < sum(_widths(plan, variables)):
            plan = lean
    _check_size(plan, variables, intercept, *counts)

    codings: dict[tuple[int, bool], Coding] = {}
    blocks: list[tuple[Part, ...]] = [()] if intercept else []
    names = ["Intercept"] if intercept else []
    for term in plan:
        parts: list[Part] = []
        products = [""]
        for position, full in term.items():
            label, _, _, width = variables[position]
            if position not in factors:
                parts.append((position, None))
                suffixes = [""] if width == 1 else [f"[{column}]" for column in range(width)]
            else:
                if (position, full) not in codings:
                    contrast = contrasts.get(position, factors[position].contrast)
                    codings[position, full] = coding(factors[position], contrast, full, label)
                weights, suffixes = codings[position, full]
                parts.append((position, weights))
            joint = ":" if len(parts) > 1 else ""
            products = [f"{earlier}{joint}{label}{suffix}" for suffix in suffixes for earlier in products]
        blocks.append(tuple(parts))
        names += products
    return blocks, distinct(names)


def distinct(names: list[str]) -> list[str]:
    """`names` with later repeats in backticks, as when a column is called "Intercept" or "a:b"."""
    if max(Counter(names).values(), default=1) == 1:
        return names
    taken: dict[str, None] = {}
    for name in names:
        while name in taken:
            name = f"`{name}`"
        taken[name] = None
    return list(taken)


def _is_ones(value: Value) -> bool:
    return not isinstance(value, Factor) and value.ndim == 1 and bool((value == 1).all())


def _r_plan(terms: Sequence[Term], factors: set[int], intercept: bool) -> _Plan:
    plan: _Plan = []
    # For each variable, a bit for each earlier term that holds it.
    holders: dict[int, int] = {}
    for number, term in enumerate(terms):
        full = dict.fromkeys(term, False)
        for position in factors.intersection(term):
            holding_the_rest = -1
            for other in term:
                holding_the_rest &= -1 if other == position else holders.get(other, 0)
            full[position] = not holding_the_rest
        if not intercept and not factors.isdisjoint(term):
            full[min(factors.intersection(term))], intercept = True, True
        for position in term:
            holders[position] = holders.get(position, 0) | 1 << number
        plan.append(full)
    return plan


def _patsy_plan(terms: Sequence[Term], factors: set[int], intercept: bool) -> _Plan:
    """patsy's coding, or an empty plan if working it out would take too long."""
    from patsy.redundancy import pick_contrasts_for_term

    if sum(4 ** len(factors.intersection(term)) for term in terms) > 4**8:
        return []
    plan: _Plan = []
    covered: dict[frozenset[int], set[Any]] = {}
    for term in [(), *terms] if intercept else terms:
        numeric = frozenset(term) - factors
        picks = pick_contrasts_for_term(
            SimpleNamespace(factors=term), numeric, covered.setdefault(numeric, set())
        )
        plan += [{v: pick.get(v, False) for v in term if v in pick or v in numeric} for pick in picks if term]
    return plan


def _widths(plan: _Plan, variables: Sequence[Variable]) -> list[int]:
    def width(position: int, full: bool) -> int:
        levels = variables[position].levels
        return variables[position].width if levels is None else len(levels) - (not full)

    return [math.prod(width(*part) for part in term.items()) for term in plan]


def _check_size(
    plan: _Plan, variables: Sequence[Variable], intercept: bool, n_rows: int, n_dropped: int
) -> None:
    widths = _widths(plan, variables)
    advice = ""
    if max(widths, default=0) > 1:
        widest = plan[widths.index(max(widths))]
        label = ":".join(variables[position].label for position in widest)
        advice = f"The term {label!r} makes the most columns: leave it out or reduce it."
    n_coefs = min(sum(widths) + intercept, 10**16)
    check_size(n_rows, n_coefs, advice=advice)
    check_enough_rows(n_rows, n_coefs, n_dropped, advice)
