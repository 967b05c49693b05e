"""R's algebra of model terms, which gives a `patsy.ModelDesc`.

patsy's own algebra has no `.` or `%in%`, orders the variables of a term differently, and has no limit on
size. Here a term is a bit mask over the variables in the order that they first appear. So `b:a` and `a:b` are
one term, and crossing two terms is an `or`. A list of terms is a dict used as an ordered set. Nothing here
looks at values, so an oversized formula is refused before any data is touched.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import NoReturn

from patsy import INTERCEPT, ModelDesc, Term

from pylqs.design.description import variables_of
from pylqs.design.expressions import Expression
from pylqs.design.limits import MAX_COLUMNS, MAX_PRODUCTS, MAX_TERMS
from pylqs.design.syntax import Node, Source
from pylqs.messages import warn

_Terms = dict[int, None]


def expand(formula: str, dot: Callable[[Expression], Sequence[str]]) -> tuple[ModelDesc, list[Expression]]:
    """The model of `formula`, and the variables that it names only to remove them. An offset is a term.

    `dot` gives the columns that `.` stands for, given the response.
    """
    _, response, right = _parsed(formula)
    columns = tuple(dot(response)) if _has_dot(right) else ()
    terms, removed = _expanded(formula, columns)
    return _model(response, terms), removed


# People fit one formula to thousands of small tables, so what depends on the text alone is kept.
@lru_cache(maxsize=16)
def _parsed(formula: str) -> tuple[Source, Expression, Node]:
    source = Source(formula)
    left, right = source.formula()
    return source, Expression(source, left), right


@lru_cache(maxsize=16)
def _expanded(formula: str, dot: tuple[str, ...]) -> tuple[list[list[Expression]], list[Expression]]:
    source, response, right = _parsed(formula)
    algebra = _Algebra(source, dot)
    own = algebra.variable(response)
    masks = algebra.terms(right, adding=True)
    variables = list(algebra.masks)
    terms = [[variables[position] for position in _members(mask)] for mask in masks]
    used = _union(masks) | own
    return (
        [[]] * algebra.intercept + terms + [[offset] for offset in algebra.offsets],
        [variable for variable, mask in algebra.masks.items() if not mask & used],
    )


def _has_dot(node: Node) -> bool:
    if node.kind in ("group", "unary", "chain"):
        return any(map(_has_dot, node.parts))
    return node[:2] == ("name", ".")


def in_r_order(model: ModelDesc) -> ModelDesc:
    """`model` as `expand` would give it from a formula that lists its terms."""
    variables = variables_of(model.lhs_termlist + model.rhs_termlist)
    place = {variable: position for position, variable in enumerate(variables)}
    return _model(variables[0], [sorted(term.factors, key=place.__getitem__) for term in model.rhs_termlist])


def _model(response: Expression, terms: list[list[Expression]]) -> ModelDesc:
    if [response] in terms:
        terms = [term for term in terms if term != [response]]
        warn(f"The response {response.label!r} is also on the right of the formula, and is left out there.")
    n_terms = sum(map(bool, terms))
    if n_terms > MAX_COLUMNS:
        _too_large(f"{n_terms:,} terms, and the limit is {MAX_COLUMNS:,} columns")
    return ModelDesc(
        [Term([response])], [Term(term) if term else INTERCEPT for term in sorted(terms, key=len)]
    )


def _members(mask: int) -> tuple[int, ...]:
    members = []
    while mask:
        members.append((mask & -mask).bit_length() - 1)
        mask &= mask - 1
    return tuple(members)


def _too_large(reason: str) -> NoReturn:
    raise ValueError(f"The formula is too large: it expands to {reason}. Use fewer columns or interactions.")


class _Algebra:
    def __init__(self, source: Source, dot: Sequence[str]) -> None:
        self.source = source
        self.dot = dot
        self.masks: dict[Expression, int] = {}
        self.offsets: dict[Expression, None] = {}
        self.intercept = True
        self._products = 0
        self._crossing = 0

    def variable(self, expression: Expression) -> int:
        return self.masks.setdefault(expression, 1 << len(self.masks))

    def terms(self, node: Node, adding: bool) -> _Terms:
        """The terms of `node`. `adding` is false under a minus sign, where 1 and 0 swap their meanings."""
        if node.kind == "group":
            return self.terms(node.parts[0], adding)
        if node.kind == "constant":
            if node.value not in (0, 1):
                advice = "backticks for a column" if isinstance(node.value, str) else "I() for arithmetic"
                raise self.source.error(node, f"The only constants that are terms are 0 and 1; use {advice}")
            self.intercept = bool(node.value) == adding
            return {}
        if node.kind == "unary" and node.value in "+-":
            inner = self.terms(node.parts[0], adding == (node.value == "+"))
            return inner if node.value == "+" else {}
        if node.kind == "chain" and node.value[0] in ("+", "-", "*", "/", ":", "%in%", "^", "**"):
            return self._chain(node, adding)
        if node.kind == "chain" and node.value[0] in ("|", "||"):
            raise self.source.error(
                node, "Grouping with '|' is not supported; use I(a | b) for a logical 'or'"
            )
        if node[:2] == ("name", "."):
            self._spend(len(self.dot) * 10, len(self.dot))
            return {self.variable(Expression.of_column(name, self.source)): None for name in self.dot}
        expression = Expression(self.source, node)
        if expression.is_offset:
            if self._crossing or not adding:
                raise self.source.error(
                    node, "An offset can only be added; write + offset(-z) to subtract one"
                )
            self.offsets.setdefault(expression)
            return {}
        return {self.variable(expression): None}

    def _chain(self, node: Node, adding: bool) -> _Terms:
        crossing = node.value[0] not in "+-"
        self._crossing += crossing
        left = self.terms(node.parts[0], adding)
        for mark, operand in zip(node.value, node.parts[1:], strict=True):
            if mark in ("^", "**"):
                left = self._power(left, operand)
                continue
            right = self.terms(operand, adding != (mark == "-"))
            if mark == "+":
                left.update(right)
            elif mark == "-":
                for term in right:
                    left.pop(term, None)
            elif not (left and right):
                raise self.source.error(node, f"{mark!r} needs a column on each side; use I() for arithmetic")
            elif mark == ":":
                left = self._cross(left, right)
            elif mark == "*":
                left = left | right | self._cross(left, right)
            elif mark == "/":
                left = left | self._cross([_union(left)], right)
            elif mark == "%in%":
                left = self._cross(left, [_union(right)])
            else:
                raise self.source.error(node, f"{mark!r} does not join terms; use I() for arithmetic")
            self._spend(len(right), len(left))
        self._crossing -= crossing
        return left

    def _power(self, base: _Terms, exponent: Node) -> _Terms:
        while exponent.kind == "group":
            exponent = exponent.parts[0]
        order = exponent.value
        if exponent.kind != "constant" or isinstance(order, str) or order < 1 or order % 1 != 0:
            raise self.source.error(exponent, "Terms cross to a positive whole order; use I(x^2) for a power")
        terms = base
        for _ in range(int(min(order, len(base))) - 1):
            terms = self._cross(base, terms)
        return terms

    def _cross(self, left: Iterable[int], right: Iterable[int]) -> _Terms:
        crossed: _Terms = {}
        others = list(right)
        for term in left:
            crossed.update(dict.fromkeys([term | other for other in others]))
            self._spend(len(others), len(crossed))
        return crossed

    def _spend(self, products: int, n_terms: int) -> None:
        self._products += products
        if n_terms > MAX_TERMS or self._products > MAX_PRODUCTS:
            _too_large(f"more terms than the limit of {MAX_COLUMNS:,} columns allows")


def _union(terms: _Terms) -> int:
    union = 0
    for term in terms:
        union |= term
    return union
