"""The variables of a fitted model, which are the factors of its patsy terms.

patsy calls whatever a term multiplies a "factor", and accepts any object with the methods of its "factor
protocol". Its own `EvalFactor` is Python source and a live scope, which cannot be saved and lacks R's
meaning. A `Variable` is a bound tree in their place. In the rest of this package, a factor is R's: a column
of levels.
"""

import pickle
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import pandas as pd

from pylqs.design.columns import NamedColumns
from pylqs.design.evaluation import ALWAYS_THERE, Evaluator, evaluating, named_in, runs_anything
from pylqs.design.syntax import Node
from pylqs.design.values import Factor, Value, among, as_numbers
from pylqs.problem import Ints


class Objects(Mapping[str, Any]):
    """The caller's functions, which travel in a pickle by value, lambdas included.

    They are unpickled on first use, so one that cannot be restored costs a prediction and not the whole fit.
    """

    def __init__(self, live: Mapping[str, Any], packed: Mapping[str, bytes] | None = None) -> None:
        self._live = dict(live)
        self._packed = dict(packed or {})

    @classmethod
    def named_by(cls, variables: Iterable[Any], scope: Mapping[str, Any]) -> "Objects":
        """Those of `scope` that the trees of `variables` name."""
        used = set().union(*(named_in(one.node, "caller") for one in variables)) if scope else ()
        return cls({name: scope[name] for name in used if name in scope})

    def __getitem__(self, name: str) -> Any:
        if name not in self._live:
            self._live[name] = pickle.loads(self._packed[name])
        return self._live[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._packed | self._live)

    def __len__(self) -> int:
        return len(self._packed | self._live)

    def __deepcopy__(self, memo: Any) -> "Objects":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Objects, ({}, self.packed())

    def packed(self) -> dict[str, bytes]:
        """Each object that can be pickled, as its own pickle."""
        packed = dict(self._packed)
        for name in self._live.keys() - packed.keys():
            import cloudpickle

            try:
                packed[name] = cloudpickle.dumps(self._live[name])
            except Exception:  # It holds a lock, a connection or the like; a prediction says so.
                continue
        return packed


class Ready(NamedTuple):
    """Data for patsy whose variables are evaluated already: `rows` of each of `values`."""

    values: Mapping["Variable", Value]
    rows: slice | Ints


class Variable(NamedTuple):
    """A bound tree. Its value is a factor with `levels`, or else `width` columns of numbers.

    Pickles of release 0.1.0 hold the first four fields.

    Attributes
    ----------
    alias : str or None
        Its name, if an earlier variable has the same label.
    contrast : patsy contrast or None
        For a factor, the coding in place of patsy's default.
    objects : Objects or None
        None for a tree from a file that the user has not vouched for.
    """

    label: str
    node: Node
    levels: tuple[Any, ...] | None = None
    width: int = 1
    alias: str | None = None
    contrast: Any = None
    objects: Objects | None = None

    def value_in(self, table: NamedColumns) -> Value:
        """Its value in every row of `table`, with whichever levels those have."""
        self._check_runnable()
        evaluator = Evaluator(table, self.objects or {})
        with evaluating(self.label, self.node):
            column = evaluator.column(evaluator.value(self.node), self.label)
        return as_numbers(column) if self.levels is None else evaluator.factor(self.node, column, self.label)

    def as_fitted(self, table: NamedColumns) -> Value:
        """Its value in every row of `table`, with the levels or the width that it had in the fit."""
        value = self.value_in(table)
        if isinstance(value, Factor):
            return among(value, self.levels or ())
        if value.shape[1:] != (() if self.width == 1 else (self.width,)):
            raise ValueError(
                f"{self.label!r} had {self.width} columns in the fit, but now has the shape {value.shape}."
            )
        return value

    def _check_runnable(self) -> None:
        if not runs_anything(self.node):
            return
        absent = sorted(named_in(self.node, "caller") - set(self.objects or ()) - set(ALWAYS_THERE))
        if self.objects is None or absent:
            namespace = ", ".join(f"{name!r}: {name}" for name in absent if name.isidentifier())
            raise ValueError(
                f"The term {self.label!r} runs Python code of your own, which was not restored with the "
                f"fit. If you trust the saved file, open it with pylqs.load(path, namespace={{{namespace}}})."
                + "".join(f" Only a pickle can keep {name}." for name in absent if not name.isidentifier())
            )

    # patsy's factor protocol

    def name(self) -> str:
        return self.alias or self.label

    @property
    def origin(self) -> None:
        return None

    def memorize_passes_needed(self, state: Any, eval_env: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        if not isinstance(data, Ready):
            data = Ready({self: self.as_fitted(NamedColumns(data))}, slice(None))
        value = data.values[self]
        if not isinstance(value, Factor):
            return value[data.rows]
        coded = pd.Categorical.from_codes(value.codes[data.rows], dtype=_dtype(*value.levels), validate=False)
        coded.contrast = self.contrast
        return coded

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Variable) and self.name() == other.name()

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.alias or self.label)

    def __repr__(self) -> str:
        return f"Variable({self.name()!r})"


@lru_cache(maxsize=32, typed=True)
def _dtype(*levels: Any) -> pd.CategoricalDtype:
    """Kept, because making one is much of the cost of coding a small factor."""
    return pd.CategoricalDtype(pd.Index(levels, dtype=object))
