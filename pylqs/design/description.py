"""A model's columns as a `patsy.DesignInfo`, and their names."""

import math
from collections import OrderedDict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from patsy import ContrastMatrix, DesignInfo, FactorInfo, SubtermInfo, Term

from pylqs.design.variables import Variable


class Block(NamedTuple):
    """Columns of `term`: every product of one column from each part, the first varying fastest.

    `parts` holds the coding of each factor, and None for numbers. A block with no parts is the intercept.
    """

    term: Term
    parts: dict[Variable, ContrastMatrix | None]


def describe(blocks: Sequence[Block], names: Sequence[str] | None = None) -> DesignInfo:
    """The description of `blocks`. Their columns are named as patsy would, unless `names` is given."""
    names = distinct([name for block in blocks for name in _names(block)]) if names is None else names
    codings: OrderedDict[Term, list[SubtermInfo]] = OrderedDict()
    for term, parts in blocks:
        matrices = {variable: coding for variable, coding in parts.items() if coding is not None}
        width = math.prod([v.width if c is None else c.matrix.shape[1] for v, c in parts.items()])
        codings.setdefault(term, []).append(SubtermInfo(parts, matrices, width))
    variables = {variable: _factor_info(variable) for variable in variables_of(codings)}
    return DesignInfo(names, variables, _unambiguous(codings, names))


def variables_of(terms: Iterable[Term]) -> list[Any]:
    """What `terms` multiply, in the order of first appearance."""
    return list(dict.fromkeys([variable for term in terms for variable in term.factors]))


def distinct(names: list[str]) -> list[str]:
    """`names` with later repeats in backticks, as when a column is called "Intercept" or "a:b"."""
    seen, result = set(), []
    for name in names:
        while name in seen:
            name = f"`{name}`"
        seen.add(name)
        result.append(name)
    return result


def _names(block: Block) -> list[str]:
    products: list[tuple[str, ...]] = [()]
    for variable, coding in block.parts.items():
        if coding is not None:
            suffixes = coding.column_suffixes
        else:
            suffixes = [""] if variable.width == 1 else [f"[{column}]" for column in range(variable.width)]
        products = [(*earlier, variable.label + suffix) for suffix in suffixes for earlier in products]
    return [":".join(product) if product else "Intercept" for product in products]


def _factor_info(variable: Variable) -> FactorInfo:
    if variable.levels is None:
        return FactorInfo(variable, "numerical", {}, num_columns=variable.width)
    return FactorInfo(variable, "categorical", {}, categories=variable.levels)


class _Renamed(Term):  # type: ignore[misc]
    def __init__(self, term: Term, name: str) -> None:
        super().__init__(term.factors)
        self._name = name

    def name(self) -> str:
        return self._name


def _unambiguous(
    codings: OrderedDict[Term, list[SubtermInfo]], names: Sequence[str]
) -> OrderedDict[Term, list[SubtermInfo]]:
    """patsy refuses a term that has the name of another term, or of a column that is not all of it."""
    renamed, taken, first = OrderedDict(), set(names), 0
    for term, subterms in codings.items():
        width, usual = sum([subterm.num_columns for subterm in subterms]), term.name()
        name = usual
        while name in taken and not (width == 1 and name == names[first]):
            name = f"`{name}`"
        taken.add(name)
        renamed[term if name == usual else _Renamed(term, name)] = subterms
        first += width
    return renamed
