"""The formula interface."""

from dataclasses import replace
from typing import Any

from pylqs.design.assembly import Evaluated, Layout, assemble, caller_scope
from pylqs.design.binding import Binder
from pylqs.design.columns import NamedColumns
from pylqs.design.design import Design
from pylqs.design.evaluation import walk
from pylqs.design.syntax import Node, Source
from pylqs.design.terms import expand


def from_formula(
    formula: str,
    data: Any,
    intercept: bool | None = None,
    subset: Any = None,
    missing: str = "drop",
    contrasts: Any = None,
    weights: Any = None,
) -> Design:
    """The design of `formula` on `data`. As in R, terms are evaluated on all rows, before any is left out."""
    source = Source(formula)
    left, right = source.formula()
    table = NamedColumns(data)
    binder = Binder(source, table, caller_scope())

    def evaluated(node: Node) -> Evaluated:
        return Evaluated(source.label(node), *binder.variable(node))

    def dot() -> list[str]:
        if data is None:
            raise ValueError("'.' in a formula stands for the columns of data, so give data too.")
        taken = _names_in(left) | {part.value for part in walk(response.node) if part.kind == "column"}
        return [name for name in table.names if name not in taken]

    response = evaluated(left)
    model = expand(source, left, right, dot)
    if intercept and not model.intercept:
        raise ValueError(
            "intercept=True contradicts the formula, which removes the intercept. Leave one out."
        )

    used = sorted({position for term in model.terms for position in term})
    for position in set(range(1, len(model.variables))).difference(used):
        # A misspelt `- z` would silently leave the real column in the model.
        node = model.variables[position]
        if node.kind in ("name", "quoted") and node.value not in table and node.value not in binder.scope:
            raise table.absent(node.value)
    places = {position: place for place, position in enumerate(used)}
    layout = Layout(
        response,
        [evaluated(model.variables[position]) for position in used],
        [tuple(places[position] for position in term) for term in model.terms],
        model.intercept and intercept is not False,
        [evaluated(node) for node in model.offsets],
        formula,
    )
    design = assemble(layout, table, subset, missing, contrasts, weights)
    return replace(design, encoder=design.encoder.with_objects(binder.objects)) if binder.objects else design


def _names_in(node: Node) -> set[str]:
    """The names that `node` uses as values. In `log(y)`, a column called "log" is not one."""
    if node.kind in ("name", "quoted"):
        return {node.value}
    return set().union(*map(_names_in, node.parts[node.kind == "call" :]))
