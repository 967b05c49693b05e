"""From a parsed tree to a bound one, which means the same thing on new data and in another process.

Binding evaluates the tree once, on the data of the fit, and settles every name on the way. A part whose
value is plain and has no rows, such as `k`, `mean(x)` or `np.quantile(x, [0.2, 0.8])`, becomes a constant.
A vector from the caller's scope that has the data's rows becomes a column, which new data must then supply.
A basis keeps what it learned. Only the caller's own functions and objects are left outside the tree.
"""

import ast
import types
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import patsy

from pylqs.design.bases import BASES
from pylqs.design.columns import NamedColumns, is_table, is_vector
from pylqs.design.contrasts import PATSY_NAMES, r_matrix
from pylqs.design.evaluation import ALWAYS_THERE, Evaluator, evaluating, split_arguments, walk
from pylqs.design.functions import CONSTANTS, FUNCTIONS, numpy_function
from pylqs.design.plain import is_plain, snapshot
from pylqs.design.syntax import Node, Source
from pylqs.design.values import Value
from pylqs.messages import suggestion

Bound = tuple[Node, Any]

_TYPES = ("float", "int", "str", "bool", "np", "numpy", "pd")
_R_CONTRAST_WORDS = ("treatment", "sum", "helmert", "poly", "SAS")


class Binder:
    """`scope` is the caller's variables. `objects` gathers those that bound trees refer to."""

    def __init__(
        self, source: Source, table: NamedColumns, scope: Mapping[str, Any], objects: dict[str, Any]
    ) -> None:
        self.source = source
        self.table = table
        self.scope = scope
        self.objects = objects
        self.evaluator = Evaluator(table, self.objects)

    def variable(self, node: Node, label: str) -> tuple[Node, Value]:
        """The bound tree of a whole variable, and its values in every row."""
        if node.kind in ("name", "quoted") and node.value in self.table:
            return Node("column", node.value), self.evaluator.column(self.table.value(node.value), label)
        with evaluating(label, node):
            bound, value = self._bind(node)
            if not _reads_columns(bound):
                if self._has_rows(value):
                    bound, value = self._as_column(label, value)
                elif node.kind in ("name", "quoted"):
                    raise self.table.absent(label)
            return bound, self.evaluator.column(value, label)

    def _has_rows(self, value: Any) -> bool:
        return is_vector(value) and self.table.n_rows in (None, len(value))

    def _as_column(self, name: str, value: Any) -> Bound:
        self.table.add(name, value)
        return Node("column", name), self.table.value(name)

    def _bind(self, node: Node, as_object: bool = False) -> Bound:
        """With `as_object`, a frame from the caller's scope is left whole, to take a column from."""
        match node.kind:
            case "constant":
                return Node("constant", node.value), node.value
            case "group":
                return self._bind(node.parts[0], as_object)
            case "name" | "quoted":
                bound = self._name(node.value, dotted=node.kind == "name")
            case "call":
                bound = self._call(node)
            case "python":
                bound = self._python(node.value)
            case _:
                selects = node.kind in ("attribute", "index")
                parts = [self._bind(part, selects and not place) for place, part in enumerate(node.parts)]
                bound = self._apply(node.kind, node.value, parts)
        return bound if as_object and is_table(bound[1]) else self._settled(node, *bound)

    def _settled(self, node: Node, bound: Node, value: Any) -> Bound:
        if self._has_rows(value):
            if _reads_columns(bound):
                return bound, value
            if any(part.kind == "caller" for part in walk(bound)):
                return self._as_column(self.source.label(node), value)
        if bound.kind != "column" and is_plain(value):
            value = snapshot(value)
            return Node("constant", value), value
        return bound, value

    def _apply(self, kind: str, content: Any, parts: list[Bound]) -> Bound:
        node = Node(kind, content, tuple(part for part, _ in parts))
        return node, self.evaluator.apply(node, [value for _, value in parts])

    def _object(self, name: str, value: Any) -> Bound:
        self.objects[name] = value
        return Node("caller", name), value

    def _name(self, name: str, dotted: bool) -> Bound:
        found = next(self._meanings(name), None)
        if found is None and dotted:
            found = self._attributes(name)
        if found is None:
            raise self.table.absent(name)
        return found

    def _meanings(self, name: str) -> Iterator[Bound]:
        """What `name` may stand for as a value, the most binding first."""
        if name in self.table:
            yield Node("column", name), self.table.value(name)
        if name in self.scope:
            yield self._object(name, self.scope[name])
        if name in CONSTANTS:
            yield Node("constant", CONSTANTS[name]), CONSTANTS[name]
        if name in _TYPES:
            yield self._object(name, ALWAYS_THERE[name])
        if name in PATSY_NAMES:
            yield self._object(name, getattr(patsy, name))

    def _attributes(self, name: str) -> Bound | None:
        """`name` read as Python reads it, such as `np.log`, or `Air.Flow.abs` for the column `Air.Flow`."""
        pieces = name.split(".")
        for cut in reversed(range(max(1, len(pieces) - 8), len(pieces))):
            head = ".".join(pieces[:cut])
            for bound in self._meanings(head):
                # A frame's column may have dots of its own.
                rest = ".".join(pieces[cut:])
                if is_table(bound[1]) and not isinstance(bound[1], np.ndarray) and rest in bound[1]:
                    return self._apply("index", None, [bound, (Node("constant", rest), rest)])
                if not is_table(bound[1]):
                    bound = self._settled(Node("name", head), *bound)
                try:
                    for piece in pieces[cut:]:
                        bound = self._apply("attribute", piece, [bound])
                except AttributeError:
                    continue
                return bound
        return None

    def _python(self, code: str) -> Bound:
        words = {part.id for part in ast.walk(ast.parse(code, mode="eval")) if isinstance(part, ast.Name)}
        # The others are Python's built-ins, or local to a lambda or comprehension.
        names = tuple(sorted(word for word in words if next(self._meanings(word), None) is not None))
        return self._apply("python", (code, names), [self._bind(Node("name", name), True) for name in names])

    def _function(self, node: Node) -> str | Bound:
        """The name of a built-in function, or else the function itself."""
        if node.kind != "name":
            return self._bind(node)
        name = node.value
        own = self.scope.get(name)
        if (name in FUNCTIONS or name in BASES) and not _is_users_own(own):
            return str(name)
        if callable(own):
            found: Bound | None = self._object(name, own)
        elif name in PATSY_NAMES:
            *_, found = self._meanings(name)
        elif callable(ALWAYS_THERE.get(name)):
            found = self._object(name, ALWAYS_THERE[name])
        else:
            found = self._attributes(name)
        if found is None:
            advice = suggestion(name, [*BASES, *FUNCTIONS], "built-in functions")
            raise ValueError(f"There is no function {name!r} here or in the caller's scope. {advice}")
        theirs = getattr(found[1], "__name__", "")
        if str(getattr(found[1], "__module__", "")).startswith("patsy."):
            theirs = {"Center": "center", "Standardize": "standardize"}.get(theirs, theirs)
            return next(
                (ours for ours in (theirs, theirs.lower()) if ours in BASES or ours in ("C", "I")), found
            )
        return found

    def _call(self, node: Node) -> Bound:
        if node.parts[0][:2] == ("name", "Q") and len(node.parts) == 2:
            return self._name(str(self._bind(node.parts[1])[1]), dotted=False)
        function = self._function(node.parts[0])
        if function == "C":
            return self._coded(node.value, node.parts[1:])
        arguments = [self._bind(part) for part in node.parts[1:]]
        keywords = node.value
        if isinstance(function, str):
            keywords = (None, *keywords[1:]) if keywords[:1] == ("x",) else keywords
            if function in BASES:
                return self._basis(function, keywords, arguments)
            if function in ("factor", "ordered") and "labels" in keywords:
                arguments[0] = self._with_fixed_levels(function, keywords, arguments)
            return self._apply("builtin", (function, keywords), arguments)
        name = getattr(function[1], "__name__", "")
        if function[1] is numpy_function(name) is not None:
            return self._apply("numpy", (name, keywords), arguments)
        if hasattr(function[1], "__patsy_stateful_transform__"):
            learner = function[1].__patsy_stateful_transform__()
            positional, named = split_arguments(
                keywords, [self.evaluator.exported(*pair) for pair in arguments]
            )
            learner.memorize_chunk(*positional, **named)
            learner.memorize_finish()
            function = self._object(f"the state of {self.source.label(node)}", learner.transform)
        return self._apply("call", keywords, [function, *arguments])

    def _with_fixed_levels(
        self, name: str, keywords: tuple[str | None, ...], arguments: list[Bound]
    ) -> Bound:
        """Labels go by position, so without `levels` new data must be given the levels of the fit."""
        if "levels" in keywords or keywords.count(None) > 1:
            return arguments[0]
        levels = self.evaluator.factor(*arguments[0], name).used_in(None).levels
        return self._apply("builtin", ("C", (None, None)), [arguments[0], (Node("constant", levels), levels)])

    def _basis(self, name: str, keywords: tuple[str | None, ...], arguments: list[Bound]) -> Bound:
        if not arguments or keywords[0] or not self._has_rows(arguments[0][1]):
            raise ValueError(f"The first argument of {name} must be a column of {self.table.what}.")
        values = self.evaluator.arguments(
            name, [part for part, _ in arguments], [value for _, value in arguments]
        )
        positional, named = split_arguments(keywords, values)
        state = BASES[name].learn(*positional, **named)
        columns = arguments[:1]
        if BASES[name].several:
            columns = [
                pair for key, pair in zip(keywords, arguments, strict=True) if not key and is_vector(pair[1])
            ]
        return self._apply("basis", (name, snapshot(state)), columns)

    def _coded(self, keywords: tuple[str | None, ...], parts: tuple[Node, ...]) -> Bound:
        """`C()`. The contrast rides on the value and not in the tree, since the encoder keeps its matrix."""

        def read(
            data: Node,
            contrast: Node | None = None,
            levels: Node | None = None,
            *,
            contr: Node | None = None,
            base: Node | None = None,
        ) -> tuple[list[Node], Node | None, Node | None]:
            return [data] if levels is None else [data, levels], contrast or contr, base

        read.__qualname__ = "C"
        positional, named = split_arguments(keywords, parts)
        kept, contrast, base = read(*positional, **named)
        bound, factor = self._apply(
            "builtin", ("C", (None,) * len(kept)), [self._bind(part) for part in kept]
        )
        if base is not None:
            chosen: Any = r_matrix("contr.treatment", len(factor.levels), self._bind(base)[1])
        elif contrast is None:
            chosen = factor.contrast
        elif contrast.kind == "name" and contrast.value in _R_CONTRAST_WORDS:
            chosen = contrast.value
        elif contrast.kind == "name" and contrast.value in self.scope:
            chosen = self.scope[contrast.value]
        else:
            chosen = self._bind(contrast)[1]
        return bound, replace(factor, contrast=chosen)


def _reads_columns(node: Node) -> bool:
    return any(part.kind == "column" for part in walk(node))


def _is_users_own(function: Any) -> bool:
    """A function that the user wrote masks a built-in one; `math.log` or scikit-learn's `scale` does not."""
    if not isinstance(function, types.FunctionType):
        return False
    package = str(function.__module__).partition(".")[0]
    return package not in (
        "numpy",
        "scipy",
        "pandas",
        "patsy",
        "sklearn",
        "statistics",
        "statsmodels",
        "sympy",
    )
