"""From evaluated variables to a design: the steps that formulas and frames share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from patsy import Term

from pylqs.design.binding import Binder
from pylqs.design.coding import code_terms
from pylqs.design.collinearity import Relations
from pylqs.design.columns import NamedColumns
from pylqs.design.contrasts import for_patsy
from pylqs.design.description import distinct, variables_of
from pylqs.design.design import Design, checked, find_ones
from pylqs.design.encoder import Encoder
from pylqs.design.evaluation import named_in, walk
from pylqs.design.labels import row_label
from pylqs.design.remedies import Remedies
from pylqs.design.selection import complete_rows, subset_rows
from pylqs.design.syntax import Node, Source
from pylqs.design.text import interpreted
from pylqs.design.values import Factor, Value, as_numbers, missing_rows
from pylqs.design.variables import Objects, Variable
from pylqs.design.weights import read_weights, weighted_rows, weights_in
from pylqs.messages import shown, suggestion, user_frame, warn
from pylqs.problem import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Evaluated:
    """A variable, with its values in every row of the table.

    `typed` is its spelling if it was typed in a formula, and `contrast` a coding from an earlier fit.
    """

    label: str
    node: Node
    value: Value
    typed: str = ""
    contrast: Any = None


class Layout(NamedTuple):
    """A model. Its `terms` are in order of degree, and each of their factors is an `Evaluated`.

    `objects` has the caller's objects that the trees name. `inputs` and `by_position` are the encoder's.
    """

    response: Evaluated
    terms: Sequence[Term]
    offsets: Sequence[Evaluated] = ()
    formula: str | None = None
    objects: Mapping[str, Any] = {}
    inputs: tuple[str, ...] | None = None
    by_position: bool = False


def caller_scope() -> Mapping[str, Any]:
    """The variables of the code that called pylqs."""
    frame = user_frame()[0]
    return {} if frame is None else {**frame.f_globals, **frame.f_locals}


def assemble(
    layout: Layout, table: NamedColumns, subset: Any, missing: str, contrasts: Any, weights: Any
) -> Design:
    n_source = table.count_rows()
    weights = None if weights is None else read_weights(weights, table)
    chosen = _chosen_rows(subset, table)
    if weights is not None:
        chosen = weighted_rows(weights, chosen)
    regressors = variables_of(layout.terms)
    everything = [layout.response, *regressors, *layout.offsets]
    gaps = [missing_rows(one.value) for one in everything]
    for one, gap in zip(everything, gaps, strict=True):
        _report_undefined(one, gap, table, chosen)
    named_gaps = [(one.label, gap) for one, gap in zip(everything, gaps, strict=True)]
    if weights is not None:
        named_gaps.append(("weights", np.isnan(weights)))
    rows, dropped = complete_rows(named_gaps, chosen, n_source, table.labels, missing)
    n_rows = n_source if rows is None else len(rows)

    response, *offsets = (_one_number_per_row(one, rows) for one in (layout.response, *layout.offsets))
    used = [*(_regressor(one, rows, table) for one in regressors), *offsets]
    variables = _variables(everything[1:], used, contrasts, layout.objects)
    values = dict(zip(variables, used, strict=True))
    variable_of = dict(zip(regressors, variables, strict=False))
    terms = [Term([variable_of[one] for one in term.factors]) for term in layout.terms]

    def encode(terms: Sequence[Term]) -> tuple[Encoder, Floats, Floats | None]:
        info = code_terms(terms, values, n_rows, 0 if dropped is None else len(dropped))
        encoder = Encoder(info, tuple(variables[len(regressors) :]), layout.inputs, layout.by_position)
        return encoder, *encoder.build(values, rows, n_source)

    def advice(relations: Relations) -> str:
        typed = {variable: one.typed for one, variable in variable_of.items() if one.typed}
        return Remedies(encoder.design_info, values, rows, layout.formula, typed, encode).advice(relations)

    encoder, x, offset = encode(terms)
    labels = None if table.labels is None else table.labels.copy()
    design = Design(
        x,
        response.copy() if rows is None else response[rows],
        offset,
        tuple(encoder.design_info.column_names),
        layout.response.label,
        layout.formula,
        find_ones(x),
        encoder,
        labels,
        rows,
        dropped,
        None if weights is None else weights_in(weights, rows, labels),
    )
    return checked(design, advice=advice)


def _chosen_rows(subset: Any, table: NamedColumns) -> Ints | None:
    if subset is None:
        return None
    if isinstance(subset, str):
        source = Source(subset)
        node = source.expression()
        subset = Binder(source, table, caller_scope(), {}).variable(node, source.label(node))[1]
        if not (isinstance(subset, Factor) and subset.origin == "logical"):
            raise ValueError(f"subset={shown(source.text)} must be a condition, such as 'x > 0'.")
    return subset_rows(subset, table.count_rows(), table.labels)


def _report_undefined(variable: Evaluated, gap: Bools, table: NamedColumns, rows: Ints | None) -> None:
    """Speak up where a function made a missing value out of values that were there."""
    if variable.node.kind == "column" or not gap.any():
        return
    made = gap.copy() if rows is None else gap & np.isin(np.arange(len(gap)), rows)
    columns = {part.value: table.value(part.value) for part in walk(variable.node) if part.kind == "column"}
    for column in columns.values():
        made &= ~missing_rows(column)
    if not made.any():
        return
    for name, column in columns.items():
        if isinstance(column, Factor):
            continue
        infinite = np.flatnonzero(made & np.isinf(column).reshape(len(gap), -1).any(axis=1))
        if len(infinite):
            raise ValueError(
                f"{name!r} is infinite in row {row_label(table.labels, int(infinite[0]))}. Every value must "
                "be finite: correct it, or set it to NaN to drop its row."
            )
    warn(
        f"{variable.label!r} is undefined (NaN) in {int(made.sum()):,} of the rows, first in row "
        f"{row_label(table.labels, int(made.argmax()))}. They count as missing."
    )


def _one_number_per_row(variable: Evaluated, rows: Ints | None) -> Any:
    value = variable.value
    floats = as_numbers(value.used_in(rows)) if isinstance(value, Factor) else value
    if floats.ndim != 1:
        raise ValueError(
            f"{variable.label!r} has {floats.shape[1]} columns, but must have one. Fit one at a time."
        )
    return floats


def _regressor(variable: Evaluated, rows: Ints | None, table: NamedColumns) -> Value:
    if not isinstance(variable.value, Factor):
        return variable.value
    value = interpreted(variable.value.used_in(rows), rows, table.labels)
    if isinstance(value, Factor) and len(value.levels) < 2:
        raise ValueError(
            f"The factor {variable.label!r} is constant in the rows used: its one level is "
            f"{shown(value.levels[0])}. Remove it."
        )
    return value


def _variables(
    evaluated: Sequence[Evaluated], values: Sequence[Value], contrasts: Any, scope: Mapping[str, Any]
) -> list[Variable]:
    objects = Objects.named_by(evaluated, scope)
    factors = [one for one, value in zip(evaluated, values, strict=True) if isinstance(value, Factor)]
    chosen = _read_contrasts(contrasts, factors)
    variables = []
    for one, value, alias in zip(evaluated, values, distinct([one.label for one in evaluated]), strict=True):
        if isinstance(value, Factor):
            own = value.contrast if one.contrast is None else one.contrast
            contrast = for_patsy(chosen.get(one, own), value.ordered)
            variables.append(Variable(one.label, one.node, value.levels, 1, alias, contrast, objects))
        else:
            width = 1 if value.ndim == 1 else value.shape[1]
            variables.append(Variable(one.label, one.node, None, width, alias, None, objects))
    return variables


def _read_contrasts(contrasts: Any, factors: Sequence[Evaluated]) -> dict[Evaluated, Any]:
    """The option `contrasts`, by factor. A key is a factor as the formula spells it, or its column."""
    if contrasts is None:
        return {}
    if not isinstance(contrasts, Mapping):
        raise TypeError(f"contrasts must be a dict such as {{'g': 'contr.sum'}}, not {shown(contrasts)}.")
    found = {}
    for key, contrast in contrasts.items():
        name = str(key)
        named = [one for one in factors if one.label == name] or [
            one for one in factors if name in named_in(one.node, "column")
        ]
        if not named:
            advice = suggestion(name, (one.label for one in factors), "factors")
            raise ValueError(f"contrasts names {shown(key)}, which is not a factor in the model. {advice}")
        found.update(dict.fromkeys(named, contrast))
    return found
