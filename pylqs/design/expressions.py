"""What the terms of a `patsy.ModelDesc` multiply, before any data is seen."""

from collections.abc import Hashable
from functools import cache
from typing import Any

from patsy import EvalFactor, LookupFactor, ModelDesc, Term

from pylqs.design.syntax import Node, Source
from pylqs.design.tokens import quote
from pylqs.design.values import plain_levels
from pylqs.design.variables import Variable
from pylqs.messages import shown


class Expression:
    """A tree in `source`. Two spellings of one expression are equal.

    `label` names its coefficients. `name()`, by which patsy knows it, can be typed in a formula.
    """

    def __init__(self, source: Source, node: Node, column: str | None = None) -> None:
        """`column` is for a tree that stands for that column and was not typed."""
        self.source, self.node = source, node
        self.label = source.label(node) if column is None else column
        self._is_typed = column is None
        self._identity = _identity(node) if column is None or not node.parts else object()
        self._hash = hash(self._identity)

    @classmethod
    def of_column(cls, name: str, source: Source) -> "Expression":
        return cls(source, Node("quoted", name), name)

    def name(self) -> str:
        if not self._is_typed:
            return quote(self.label)
        text = self.source.text[slice(*self.node.span)]
        return f"({text})" if self.node.kind in ("chain", "unary") else text

    @property
    def is_offset(self) -> bool:
        return self.node.kind == "call" and self.node.parts[0][:2] == ("name", "offset")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and self._identity == other._identity

    def __hash__(self) -> int:
        return self._hash


def _identity(node: Node) -> Hashable:
    kind = "name" if node.kind == "quoted" else node.kind
    value = tuple(mark.replace("**", "^") for mark in node.value) if kind == "chain" else node.value
    return kind, value, tuple(map(_identity, node.parts))


def translated(model: ModelDesc) -> ModelDesc:
    """The user's `model` with an `Expression` for each of patsy's factors, read as in a formula."""
    if [len(term.factors) for term in model.lhs_termlist] != [1]:
        raise ValueError(f"The ModelDesc {shown(model.describe())} must have one response on its left.")
    read = cache(_read)
    sides = [
        [Term(map(read, term.factors)) for term in side] for side in (model.lhs_termlist, model.rhs_termlist)
    ]
    for term in sides[1]:
        if len(term.factors) > 1 and any(getattr(factor, "is_offset", False) for factor in term.factors):
            raise ValueError(f"An offset can only be added, but it is in the term {term.name()!r}.")
    return ModelDesc(*sides)


def _read(factor: Any) -> Expression | Variable:
    if isinstance(factor, Variable):
        return factor
    if isinstance(factor, EvalFactor):
        # As an argument, the code may be any Python.
        source = Source(f"I({factor.code})")
        call = source.expression()
        if call.kind != "call" or call.value != (None,):
            raise ValueError(f"The factor {shown(factor.code)} must be one expression.")
        return Expression(source, call.parts[1])
    if isinstance(factor, LookupFactor):
        name = str(factor.name())
        coded = factor.eval({}, {factor.name(): None})
        if coded is None:
            return Expression.of_column(name, Source(""))
        given = {"contrast": coded.contrast, "levels": coded.levels and plain_levels(coded.levels)}
        options = {key: Node("constant", value) for key, value in given.items() if value is not None}
        call = Node("call", (None, *options), (Node("name", "C"), Node("quoted", name), *options.values()))
        return Expression(Source(""), call, name)
    raise TypeError(
        f"A ModelDesc may hold EvalFactor, LookupFactor and the factors of a fit's design_info, but not "
        f"{shown(factor)}. Compute it as a column of the data."
    )
