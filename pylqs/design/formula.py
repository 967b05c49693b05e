"""The formula interface."""

from functools import cache
from typing import Any

from patsy import INTERCEPT, ModelDesc, Term

from pylqs.design.assembly import Evaluated, Layout, assemble, caller_scope
from pylqs.design.binding import Binder
from pylqs.design.columns import NamedColumns
from pylqs.design.design import Design
from pylqs.design.evaluation import named_in
from pylqs.design.expressions import Expression, translated
from pylqs.design.syntax import Node
from pylqs.design.terms import expand, in_r_order
from pylqs.design.variables import Variable


def from_formula(
    formula: str | ModelDesc,
    data: Any,
    intercept: bool | None = None,
    subset: Any = None,
    missing: str = "drop",
    contrasts: Any = None,
    weights: Any = None,
) -> Design:
    """The design of `formula` on `data`. As in R, terms are evaluated on all rows, before any is left out."""
    table = NamedColumns(data)
    scope = caller_scope()
    objects: dict[str, Any] = {}

    @cache
    def evaluated(factor: Expression | Variable) -> Evaluated:
        if isinstance(factor, Variable):  # From the design_info of an earlier fit
            value = factor.value_in(table)
            objects.update(factor.objects or {})
            return Evaluated(factor.label, factor.node, value, contrast=factor.contrast)
        bound, value = Binder(factor.source, table, scope, objects).variable(factor.node, factor.label)
        return Evaluated(factor.label, bound, value, factor.name() if isinstance(formula, str) else "")

    def dot(response: Expression) -> list[str]:
        if data is None:
            raise ValueError("'.' in a formula stands for the columns of data, so give data too.")
        taken = _names_in(response.node) | named_in(evaluated(response).node, "column")
        return [name for name in table.names if name not in taken]

    if isinstance(formula, str):
        model, removed = expand(formula, dot)
    else:
        model, removed = in_r_order(translated(formula)), []
    if intercept and INTERCEPT not in model.rhs_termlist:
        raise ValueError(
            "intercept=True contradicts the formula, which removes the intercept. Leave one out."
        )
    response = evaluated(model.lhs_termlist[0].factors[0])
    for node in (expression.node for expression in removed):
        # A misspelt `- z` would silently leave the real column in the model.
        if node.kind in ("name", "quoted") and node.value not in table and node.value not in scope:
            raise table.absent(node.value)

    terms, offsets = [], []
    for term in model.rhs_termlist:
        if any(isinstance(factor, Expression) and factor.is_offset for factor in term.factors):
            offsets.append(evaluated(term.factors[0]))
        elif term.factors or intercept is not False:
            terms.append(Term(map(evaluated, term.factors)))
    text = formula if isinstance(formula, str) else model.describe()
    return assemble(
        Layout(response, terms, offsets, text, objects), table, subset, missing, contrasts, weights
    )


def _names_in(node: Node) -> set[str]:
    """The names that `node` uses as values. In `log(y)`, a column called "log" is not one."""
    if node.kind in ("name", "quoted"):
        return {node.value}
    return set().union(*map(_names_in, node.parts[node.kind == "call" :]))
