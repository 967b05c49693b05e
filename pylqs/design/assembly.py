"""From evaluated variables to a design: the steps that formulas and frames share."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pylqs.design.binding import Binder
from pylqs.design.coding import Term, code_terms
from pylqs.design.columns import NamedColumns
from pylqs.design.design import Design, checked, find_ones
from pylqs.design.encoder import Encoder, Variable
from pylqs.design.evaluation import walk
from pylqs.design.labels import row_label
from pylqs.design.selection import complete_rows, subset_rows
from pylqs.design.syntax import Node, Source
from pylqs.design.text import interpreted
from pylqs.design.values import Factor, Value, as_numbers, missing_rows
from pylqs.design.weights import read_weights, weighted_rows, weights_in
from pylqs.messages import shown, suggestion, user_frame, warn
from pylqs.problem import Bools, Ints


class Evaluated(NamedTuple):
    """A variable, with its values in every row of the table."""

    label: str
    node: Node
    value: Value


class Layout(NamedTuple):
    """A model. Its terms hold positions in `variables`."""

    response: Evaluated
    variables: Sequence[Evaluated]
    terms: Sequence[Term]
    intercept: bool
    offsets: Sequence[Evaluated] = ()
    formula: str | None = None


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
    everything = [layout.response, *layout.variables, *layout.offsets]
    gaps = [missing_rows(one.value) for one in everything]
    for one, gap in zip(everything, gaps, strict=True):
        _report_undefined(one, gap, table, chosen)
    named_gaps = [(one.label, gap) for one, gap in zip(everything, gaps, strict=True)]
    if weights is not None:
        named_gaps.append(("weights", np.isnan(weights)))
    rows, dropped = complete_rows(named_gaps, chosen, n_source, table.labels, missing)
    n_rows = n_source if rows is None else len(rows)

    response, *offsets = (_one_number_per_row(one, rows) for one in (layout.response, *layout.offsets))
    values = [*(_regressor(one, rows, n_rows) for one in layout.variables), *offsets]
    variables = tuple(map(_variable, everything[1:], values))
    blocks, names = code_terms(
        layout.terms,
        variables,
        values,
        _read_contrasts(contrasts, variables),
        layout.intercept,
        (n_rows, 0 if dropped is None else len(dropped)),
    )
    encoder = Encoder(variables, tuple(blocks), tuple(range(len(layout.variables), len(variables))))
    x, offset = encoder.build(values, rows, n_source)
    y = response.copy() if rows is None else response[rows]
    labels = None if table.labels is None else table.labels.copy()
    return checked(
        Design(
            x,
            y,
            offset,
            tuple(names),
            layout.response.label,
            layout.formula,
            find_ones(x),
            encoder,
            labels,
            rows,
            dropped,
            None if weights is None else weights_in(weights, rows, labels),
        )
    )


def _chosen_rows(subset: Any, table: NamedColumns) -> Ints | None:
    if subset is None:
        return None
    if isinstance(subset, str):
        source = Source(subset)
        subset = Binder(source, table, caller_scope()).variable(source.expression())[1]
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


def _regressor(variable: Evaluated, rows: Ints | None, n_rows: int) -> Value:
    if not isinstance(variable.value, Factor):
        return variable.value
    value = interpreted(variable.value.used_in(rows), n_rows)
    if isinstance(value, Factor) and len(value.levels) < 2:
        raise ValueError(
            f"The factor {variable.label!r} is constant in the rows used: its one level is "
            f"{shown(value.levels[0])}. Remove it."
        )
    return value


def _variable(evaluated: Evaluated, value: Value) -> Variable:
    if isinstance(value, Factor):
        return Variable(evaluated.label, evaluated.node, value.levels)
    return Variable(evaluated.label, evaluated.node, None, 1 if value.ndim == 1 else value.shape[1])


def _read_contrasts(contrasts: Any, variables: Sequence[Variable]) -> dict[int, Any]:
    """The option `contrasts`, by position. A key is a factor as the formula spells it, or its column."""
    if contrasts is None:
        return {}
    if not isinstance(contrasts, Mapping):
        raise TypeError(f"contrasts must be a dict such as {{'g': 'contr.sum'}}, not {shown(contrasts)}.")
    factors = {position: one for position, one in enumerate(variables) if one.levels is not None}
    found = {}
    for key, contrast in contrasts.items():
        name = str(key)
        positions = [position for position, one in factors.items() if one.label == name] or [
            position for position, one in factors.items() if Node("column", name) in _columns_of(one.node)
        ]
        if not positions:
            advice = suggestion(name, (one.label for one in factors.values()), "factors")
            raise ValueError(f"contrasts names {shown(key)}, which is not a factor in the model. {advice}")
        found.update(dict.fromkeys(positions, contrast))
    return found


def _columns_of(node: Node) -> list[Node]:
    return [part for part in walk(node) if part.kind == "column"]
