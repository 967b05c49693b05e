"""The value of a bound tree on a table.

Binding (see `binding`) leaves these kinds of node, which are part of the file format:

========= ========================== =================================================
kind      value                      meaning
========= ========================== =================================================
constant  plain data                 itself
column    a name                     that column of the table
builtin   a name and keywords        a call of one of `functions`
numpy     a name and keywords        a call of a pure NumPy function
basis     a name and what it learned a call of one of `bases`
list, unary, chain, index            as in `syntax`
caller    a name                     an object from the caller's scope
call, attribute                      as in `syntax`
python    source and its names       a Python expression
========= ========================== =================================================

The last four can run anything. They are refused in a tree from a file, unless the user has vouched for it.
"""

import builtins
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pylqs.design import operators
from pylqs.design.bases import BASES
from pylqs.design.columns import NamedColumns, is_vector
from pylqs.design.functions import FUNCTIONS, OF_FACTORS, numpy_function
from pylqs.design.syntax import Node
from pylqs.design.values import Factor, Value, as_factor, read_column

_ARBITRARY = ("caller", "call", "attribute", "python")
ALWAYS_THERE: dict[str, Any] = {**vars(builtins), "np": np, "numpy": np, "pd": pd, "__subscript__": np.s_}


def walk(node: Node) -> Iterator[Node]:
    yield node
    for part in node.parts:
        yield from walk(part)


def named_in(node: Node, kind: str) -> set[str]:
    """The names of the nodes of `kind`, "column" or "caller", within `node`."""
    return {part.value for part in walk(node) if part.kind == kind}


def runs_anything(node: Node) -> bool:
    return any(part.kind in _ARBITRARY for part in walk(node))


def split_arguments(
    keywords: Sequence[str | None], values: Sequence[Any]
) -> tuple[list[Any], dict[str, Any]]:
    pairs = list(zip(keywords, values, strict=True))
    named = {keyword.replace(".", "_"): value for keyword, value in pairs if keyword}
    positional = [value for keyword, value in pairs if not keyword]
    if len(named) + len(positional) < len(pairs):
        raise TypeError("A keyword is given twice.")
    return positional, named


@contextmanager
def evaluating(label: str, node: Node) -> Iterator[None]:
    """Name the term in errors. Floating-point faults are silent here, and reported by row later."""
    try:
        with np.errstate(all="ignore"):
            yield
    except MemoryError:
        raise
    except Exception as error:
        if node.kind in ("name", "quoted", "column") and isinstance(error, ValueError | TypeError):
            raise
        kind = TypeError if isinstance(error, TypeError) else ValueError
        cause = str(error) if isinstance(error, ValueError | TypeError) else repr(error)
        raise kind(f"Cannot evaluate {label!r}: {cause}") from error


class Evaluator:
    """`objects` holds what the nodes of the kind "caller" name."""

    def __init__(self, table: NamedColumns, objects: Mapping[str, Any]) -> None:
        self.table = table
        self.objects = objects

    def value(self, node: Node) -> Any:
        return self.apply(node, [self.value(part) for part in node.parts])

    def apply(self, node: Node, values: list[Any]) -> Any:
        """The value of `node`, given those of its parts."""
        match node.kind:
            case "constant":
                return node.value
            case "column":
                return self.table.value(node.value)
            case "list":
                return [self.exported(*pair) for pair in zip(node.parts, values, strict=True)]
            case "unary":
                return operators.unary(node.value, values[0])
            case "chain":
                result = values[0]
                for mark, operand in zip(node.value, values[1:], strict=True):
                    result = operators.binary(mark, result, operand)
                return result
            case "builtin":
                name, keywords = node.value
                positional, named = split_arguments(keywords, self.arguments(name, node.parts, values))
                return FUNCTIONS[name](*positional, **named)
            case "basis":
                name, state = node.value
                return BASES[name].apply(*self.arguments(name, node.parts, values), **state)
            case "caller":
                return self.objects[node.value] if node.value in self.objects else ALWAYS_THERE[node.value]
        return self._apply_python(
            node, [self.exported(*pair) for pair in zip(node.parts, values, strict=True)]
        )

    def _apply_python(self, node: Node, values: list[Any]) -> Any:
        match node.kind:
            case "index":
                return values[0][values[1]]
            case "attribute":
                return getattr(values[0], node.value)
            case "python":
                code, names = node.value
                return eval(code, {"__subscript__": np.s_, **dict(zip(names, values, strict=True))})
            case "numpy":
                function, keywords = numpy_function(node.value[0]), node.value[1]
            case "call":
                function, keywords, values = values[0], node.value, values[1:]
            case _:
                function = None
        if not callable(function):
            raise TypeError("It calls something that is not a function.")
        positional, named = split_arguments(keywords, values)
        return function(*positional, **named)

    def arguments(self, function: str, parts: Sequence[Node], values: list[Any]) -> list[Any]:
        """`values` as the built-in `function` takes them."""
        if values and (function in OF_FACTORS or function == "relevel"):
            return [self.factor(parts[0], values[0], function), *values[1:]]
        return values

    def factor(self, node: Node, value: Any, label: str) -> Factor:
        """`value` as a factor. A column's levels keep their type, so an integer level is 4 and not 4.0."""
        if isinstance(value, Factor):
            return (value if node.kind == "column" else replace(value, name=label)).in_order()
        if node.kind == "column":
            return as_factor(self.table.raw(node.value), node.value)
        factor = as_factor(value, label)
        if all(isinstance(level, float) and level.is_integer() for level in factor.levels):
            return replace(factor, levels=tuple(map(int, factor.levels)))
        return factor

    def column(self, value: Any, label: str) -> Value:
        """The value of a whole variable, which must have one row for each of the table's."""
        if not is_vector(value) or len(value) != self.table.n_rows:
            size = f"{len(value):,} values" if is_vector(value) else "a single value"
            raise ValueError(
                f"It gives {size}, and not one for each row. Check that it names columns of "
                f"{self.table.what}."
            )
        column = read_column(value, label)
        if isinstance(column, Factor):
            return column
        if column.ndim > 2 or 0 in column.shape[1:]:
            raise ValueError(f"{label!r} has the shape {column.shape}, but must be a vector or a matrix.")
        return column[:, 0] if column.shape[1:] == (1,) else column

    def exported(self, node: Node, value: Any) -> Any:
        """`value` as outside functions expect it from patsy: a column is a Series, and a copy."""
        if node.kind == "column":
            raw = self.table.raw(node.value)
            if isinstance(raw, pd.DataFrame):
                return raw.copy()
            is_time = raw.dtype.kind in "mM" or isinstance(raw.dtype, pd.PeriodDtype)
            if is_time or (isinstance(value, Factor) and value.origin != "logical"):
                return pd.Series(getattr(raw, "array", raw), self.table.labels, name=node.value, copy=True)
        if isinstance(value, Factor):
            if value.origin != "logical":
                value = pd.Categorical.from_codes(value.codes, pd.Index(value.levels), value.ordered)
            else:
                value = value.codes == 1 if (value.codes >= 0).all() else operators.numbers(value)
        elif node.kind in ("constant", "caller") or not isinstance(value, np.ndarray):
            return value
        if value.shape != (self.table.n_rows,):
            return value.copy()
        return pd.Series(value, self.table.labels, copy=True)
