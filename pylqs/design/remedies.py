"""Why a model's columns are collinear, in terms of its variables, and a model that would work.

A user can remove a term but not one of its columns, so that is what the advice names. The smaller model is
built and checked before it is offered.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from patsy import DesignInfo, Term

from pylqs.design.collinearity import Relations, find_relations
from pylqs.design.encoder import Encoder
from pylqs.design.values import Factor, Value
from pylqs.design.variables import Variable
from pylqs.messages import listed, shown
from pylqs.problem import Floats, Ints

_MOST_TRIES = 5


@dataclass(frozen=True)
class Remedies:
    """Advice on the model `info`.

    `values` has each variable in every row, of which the fit uses `rows`. `typed` has its spelling in
    `formula`, or is empty if the user typed none. `encode` builds a model of other terms.
    """

    info: DesignInfo
    values: Mapping[Variable, Value]
    rows: Ints | None
    formula: str | None
    typed: Mapping[Variable, str]
    encode: Callable[[Sequence[Term]], tuple[Encoder, Floats, Floats | None]]

    def advice(self, relations: Relations) -> str:
        redundant = _terms_at(self.info, relations)
        involved = _terms_at(self.info, [*relations, *itertools.chain(*relations.values())])
        return (
            self._for_nesting(involved)
            or self._for_empty_cell(redundant)
            or f"Remove {self._removal(redundant)}."
        )

    def _for_nesting(self, involved: Sequence[Term]) -> str:
        main_effects = [term for term in involved if len(term.factors) == 1]
        for groups in reversed(main_effects):
            if groups.factors[0].levels is None:
                continue
            _, firsts, level = np.unique(
                self._in_rows(groups.factors[0]), return_index=True, return_inverse=True
            )
            others = ((term, self._in_rows(term.factors[0])) for term in main_effects if term is not groups)
            within = [term for term, values in others if (values == values[firsts[level]]).all()]
            if within:
                names, verb = listed(term.name() for term in within), "is" if len(within) == 1 else "are"
                return (
                    f"{names} {verb} constant within each level of {groups.name()!r}, so their effects "
                    f"cannot be told apart. Remove {self._removal(within)}; or remove "
                    f"{self._removal([groups])}."
                )
        return ""

    def _for_empty_cell(self, redundant: Sequence[Term]) -> str:
        for term in reversed(redundant):
            factors = [variable for variable in term.factors if variable.levels is not None]
            if len(factors) < 2:
                continue
            present = set(map(tuple, np.unique([self._in_rows(one) for one in factors], axis=1).T.tolist()))
            cells = itertools.product(*(range(len(one.levels)) for one in factors))
            empty = next((cell for cell in cells if cell not in present), None)
            if empty is None:
                continue
            levels = [
                f"{one.label} = {shown(one.levels[code])}" for one, code in zip(factors, empty, strict=True)
            ]
            advice = f"No row has {' with '.join(levels)}. Remove {self._removal(redundant)}"
            spelt = [self.typed[one] for one in factors] if self.typed else []
            if spelt and len(factors) == len(term.factors) and self._stands_alone(term, redundant):
                cellwise = f"{self.formula} - {'*'.join(spelt)} + interaction({', '.join(spelt)})"
                advice += f"; or fit the cells that have rows, with {cellwise!r}"
            return f"{advice}."
        return ""

    def _stands_alone(self, term: Term, redundant: Sequence[Term]) -> bool:
        """Whether one factor can take the place of `term` and its margins, and so mend the model."""
        own = set(term.factors)
        return all(
            own.issuperset(other.factors) or (own.isdisjoint(other.factors) and other not in redundant)
            for other in self.info.terms
        )

    def _removal(self, terms: Sequence[Term]) -> str:
        """`terms`, and any others that must go with them, with the formula that is left."""
        removed = list(terms)
        for _ in range(_MOST_TRIES):
            gone = set(removed)
            try:
                encoder, x, _ = self.encode([term for term in self.info.terms if term not in gone])
            except ValueError:
                break
            more = _terms_at(encoder.design_info, find_relations(x))
            if not more and self.typed:
                spelt = [":".join(self.typed[one] for one in term.factors) for term in removed]
                return f"{listed(map(Term.name, removed))}, as in {' - '.join([str(self.formula), *spelt])!r}"
            if not more:
                break
            removed += more
        return listed(map(Term.name, removed))

    def _in_rows(self, variable: Variable) -> np.ndarray:
        value = self.values[variable]
        values = value.codes if isinstance(value, Factor) else value
        return values if self.rows is None else values[self.rows]


def _terms_at(info: DesignInfo, columns: Iterable[int]) -> list[Term]:
    wanted = set(columns)
    return [term for term, at in info.term_slices.items() if not wanted.isdisjoint(range(at.start, at.stop))]
