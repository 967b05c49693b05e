"""A `patsy.DesignInfo` as plain data, since patsy's objects can be neither saved nor pickled.

The keys and the layout here are part of the file format, and of pickles.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from patsy import ContrastMatrix, DesignInfo, Term

from pylqs.design.contrasts import AsInR
from pylqs.design.description import Block, describe, distinct
from pylqs.design.limits import check_size
from pylqs.design.plain import Arrays, from_plain, to_plain
from pylqs.design.syntax import Node
from pylqs.design.variables import Objects, Variable
from pylqs.problem import Floats

# A variable's position, and for a factor its coding: a matrix with a row for each level, or an integer that
# stands for dummies less that many leading ones.
Part = tuple[int, Floats | int | None]


class Recipe(NamedTuple):
    """A model by the positions of its `variables`.

    `terms` has the term of each block. Release 0.1.0 kept none, so there each block is a term. The columns
    are the same; only a term like the lone `a:b` of two factors reads as `b + a:b`.
    """

    variables: tuple[Variable, ...]
    blocks: tuple[tuple[Part, ...], ...]
    offsets: tuple[int, ...]
    terms: Sequence[Sequence[int]] | None

    @classmethod
    def of(cls, info: DesignInfo, offsets: Sequence[Variable]) -> "Recipe":
        variables = [*info.factor_infos, *offsets]
        place = {variable: position for position, variable in enumerate(variables)}
        subterms = [(term, one) for term, coded in info.term_codings.items() for one in coded]
        return cls(
            tuple(Variable(one.label, one.node, one.levels, one.width) for one in variables),
            tuple(
                tuple((place[v], _stored(one.contrast_matrices.get(v))) for v in one.factors)
                for _, one in subterms
            ),
            tuple(place[variable] for variable in offsets),
            [[place[variable] for variable in term.factors] for term, _ in subterms],
        )

    def restore(
        self, names: Sequence[str] | None, objects: Objects | None
    ) -> tuple[DesignInfo, tuple[Variable, ...]]:
        """The description and the offsets. `names` are the columns', which hold the suffixes of contrasts."""
        codings, contrasts, first = [], {}, 0
        for block in self.blocks:
            labels = [self.variables[position].label for position, _ in block]
            coded: dict[int, ContrastMatrix | None] = {}
            stride = 1
            for place, (position, stored) in enumerate(block):
                variable = self.variables[position]
                width = _width(variable, stored)
                check_size(0, first + stride * width)
                own = [] if names is None else names[first : first + stride * width : stride]
                suffixes = [_suffix(name, labels, place) for name in own] or [f"[{j}]" for j in range(width)]
                coded[position] = None if stored is None else ContrastMatrix(_matrix(stored, width), suffixes)
                if isinstance(stored, np.ndarray) and width < len(stored):
                    contrasts[position] = AsInR(coded[position])
                stride *= width
            codings.append(coded)
            first += stride
        aliases = distinct([variable.label for variable in self.variables])
        variables = [
            variable._replace(alias=alias, contrast=contrasts.get(position), objects=objects)
            for position, (variable, alias) in enumerate(zip(self.variables, aliases, strict=True))
        ]
        blocks = [
            Block(Term([variables[v] for v in term]), {variables[v]: one for v, one in coded.items()})
            for term, coded in zip(self.terms or codings, codings, strict=True)
        ]
        return describe(blocks, names), tuple(variables[position] for position in self.offsets)

    def to_plain(self, arrays: Arrays) -> dict[str, Any]:
        variables = [
            {
                "label": one.label,
                "tree": _tree_to_plain(one.node, arrays),
                "levels": to_plain(one.levels, arrays),
                "width": one.width,
            }
            for one in self.variables
        ]
        return {
            "variables": variables,
            "blocks": to_plain([[list(part) for part in block] for block in self.blocks], arrays),
            "offsets": list(self.offsets),
            "terms": self.terms,
        }

    @classmethod
    def from_plain(cls, stored: Any, arrays: Arrays) -> "Recipe":
        variables = [
            Variable(
                one["label"],
                _tree_from_plain(one["tree"], arrays),
                from_plain(one["levels"], arrays),
                one["width"],
            )
            for one in stored["variables"]
        ]
        blocks = tuple(tuple(map(tuple, block)) for block in from_plain(stored["blocks"], arrays))
        return cls(tuple(variables), blocks, tuple(stored["offsets"]), stored.get("terms"))


def _stored(coding: ContrastMatrix | None) -> Floats | int | None:
    if coding is None:
        return None
    n_levels, width = coding.matrix.shape
    is_dummies = n_levels - width <= 1 and np.array_equal(coding.matrix, _matrix(n_levels - width, width))
    return int(n_levels - width) if is_dummies else np.asarray(coding.matrix)


def _matrix(stored: Floats | int, width: int) -> Floats:
    return stored if isinstance(stored, np.ndarray) else np.eye(width + stored, width, -stored)


def _width(variable: Variable, stored: Floats | int | None) -> int:
    if isinstance(stored, np.ndarray):
        return int(stored.shape[1])
    return variable.width if stored is None else len(variable.levels or ()) - stored


def _suffix(name: str, labels: Sequence[str], place: int) -> str:
    """What follows the label at `place` in a column's name, such as "[T.b]" in "x:g[T.b]:z"."""
    rest = name.removeprefix(labels[0])
    for label in labels[1 : place + 1]:
        rest = rest.partition(f":{label}")[2]
    return rest if place + 1 == len(labels) else rest.partition(f":{labels[place + 1]}")[0]


def _tree_to_plain(node: Node, arrays: Arrays) -> list[Any]:
    return [node.kind, to_plain(node.value, arrays), *(_tree_to_plain(part, arrays) for part in node.parts)]


def _tree_from_plain(stored: list[Any], arrays: Arrays) -> Node:
    kind, value, *parts = stored
    return Node(kind, from_plain(value, arrays), tuple(_tree_from_plain(part, arrays) for part in parts))
