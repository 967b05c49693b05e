"""What turns a table into a model matrix, for the fit and for every prediction."""

import pickle
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pylqs.design.columns import NamedColumns, is_table, table_of_matrix
from pylqs.design.evaluation import ALWAYS_THERE, Evaluator, evaluating, runs_anything, walk
from pylqs.design.limits import check_size
from pylqs.design.plain import Arrays, from_plain, to_plain
from pylqs.design.syntax import Node
from pylqs.design.values import Factor, Value, among, as_numbers, missing_rows
from pylqs.problem import Floats, Ints

_CHUNK = 8192

# A variable's position and, for a factor, the `weights` of its coding.
Part = tuple[int, Floats | int | None]


class Variable(NamedTuple):
    """A bound tree. Its value is a factor with `levels`, or else `width` columns of numbers."""

    label: str
    node: Node
    levels: tuple[Any, ...] | None = None
    width: int = 1


class Objects(Mapping[str, Any]):
    """The caller's functions, which travel in a pickle by value, lambdas included.

    They are unpickled on first use, so one that cannot be restored costs a prediction and not the whole fit.
    """

    def __init__(self, live: Mapping[str, Any], packed: Mapping[str, bytes] | None = None) -> None:
        self._live = dict(live)
        self._packed = dict(packed or {})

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
            except Exception:  # It holds a lock, a connection or the like; `transform` says so.
                continue
        return packed


@dataclass(frozen=True, eq=False)
class Encoder:
    """A recipe for the model matrix, in plain data but for `objects`.

    Attributes
    ----------
    variables : tuple of Variable
    blocks : tuple of tuple of Part
        The columns, in order. A block is every product of one column from each part; one with no parts is
        the intercept.
    offsets : tuple of int
        The variables whose sum is the offset.
    inputs : tuple of str, or None
        For the matrix interface, the names that an array's columns take.
    by_position : bool
        Whether the fit's columns had no names, so that a frame's names may be ignored.
    objects : Objects or None
        None for a recipe from a file that the user has not vouched for.
    """

    variables: tuple[Variable, ...]
    blocks: tuple[tuple[Part, ...], ...]
    offsets: tuple[int, ...] = ()
    inputs: tuple[str, ...] | None = None
    by_position: bool = False
    objects: Objects | None = field(default_factory=lambda: Objects({}))

    def transform(self, newdata: Any) -> tuple[Floats, Floats | None, pd.Index]:
        """The (m, p) matrix, the (m,) offset or None, and the index, for `newdata`.

        A row with a missing value is all NaN.
        """
        table = self._table(newdata)
        for variable in self.variables:
            self._check_runnable(variable)
        evaluator = Evaluator(table, self.objects or {})
        values = [self._evaluate(variable, evaluator) for variable in self.variables]
        n_rows = table.count_rows()
        x, offset = self.build(values, None, n_rows)
        for value in values:
            x[missing_rows(value)] = np.nan
        return x, offset, pd.RangeIndex(n_rows) if table.labels is None else table.labels

    def _table(self, newdata: Any) -> NamedColumns:
        columns = {
            part.value for variable in self.variables for part in walk(variable.node) if part.kind == "column"
        }
        if isinstance(newdata, pd.Series):
            if (
                columns
                and columns <= set(map(str, newdata.index[:10_000]))
                and newdata.index.dtype.kind != "i"
            ):
                newdata = newdata.to_frame().T.infer_objects()  # One row of a frame
            elif self.inputs is None:
                newdata = newdata.to_frame()
        if self.inputs is None:
            return NamedColumns(newdata, "newdata")
        if is_table(newdata):
            table = NamedColumns(newdata, "newdata")
            if not self.by_position or all(name in table for name in self.inputs):
                return table
        return table_of_matrix(newdata, self.inputs, "newdata")

    def _check_runnable(self, variable: Variable) -> None:
        if not runs_anything(variable.node):
            return
        names = {part.value for part in walk(variable.node) if part.kind == "caller"}
        absent = sorted(names - set(self.objects or ()) - set(ALWAYS_THERE))
        if self.objects is None or absent:
            namespace = ", ".join(f"{name!r}: {name}" for name in absent if name.isidentifier())
            raise ValueError(
                f"The term {variable.label!r} runs Python code of your own, which was not restored with the "
                f"fit. If you trust the saved file, open it with pylqs.load(path, namespace={{{namespace}}})."
                + "".join(f" Only a pickle can keep {name}." for name in absent if not name.isidentifier())
            )

    def _evaluate(self, variable: Variable, evaluator: Evaluator) -> Value:
        label, node = variable.label, variable.node
        with evaluating(label, node):
            column = evaluator.column(evaluator.value(node), label)
        if variable.levels is not None:
            return among(evaluator.factor(node, column, label), variable.levels)
        floats = as_numbers(column)
        if floats.shape[1:] != (() if variable.width == 1 else (variable.width,)):
            raise ValueError(
                f"{label!r} had {variable.width} columns in the fit, but now has the shape {floats.shape}."
            )
        return floats

    def build(self, values: Sequence[Value], rows: Ints | None, n_rows: int) -> tuple[Floats, Floats | None]:
        """The matrix and offset in `rows` (None for all `n_rows`), from the values of the variables."""
        n_rows = n_rows if rows is None else len(rows)
        widths = [self._width(block) for block in self.blocks]
        check_size(n_rows, sum(widths))
        x = np.empty((n_rows, sum(widths)))
        offset = np.zeros(n_rows) if self.offsets else None
        # Chunks of rows keep the temporaries small, and the writes within the cache.
        with np.errstate(all="ignore"):
            for first in range(0, n_rows, _CHUNK):
                here = slice(first, first + _CHUNK)
                source = here if rows is None else rows[here]
                column = 0
                for block, width in zip(self.blocks, widths, strict=True):
                    x[here, column : column + width] = _products(
                        [_columns(values[v], w, source) for v, w in block]
                    )
                    column += width
                for position in self.offsets:
                    assert offset is not None
                    offset[here] += as_numbers(values[position])[source]
        return x, offset

    def _width(self, block: tuple[Part, ...]) -> int:
        width = 1
        for position, weights in block:
            variable = self.variables[position]
            if isinstance(weights, np.ndarray):
                width *= weights.shape[1]
            else:
                width *= variable.width if weights is None else len(variable.levels or ()) - weights
        return width

    def to_plain(self, arrays: Arrays) -> dict[str, Any]:
        """The recipe without `objects`. The keys are part of the file format."""
        variables = [
            {
                "label": label,
                "tree": _tree_to_plain(node, arrays),
                "levels": to_plain(levels, arrays),
                "width": width,
            }
            for label, node, levels, width in self.variables
        ]
        return {
            "variables": variables,
            "blocks": to_plain([[list(part) for part in block] for block in self.blocks], arrays),
            "offsets": list(self.offsets),
            "inputs": None if self.inputs is None else list(self.inputs),
            "by_position": self.by_position,
        }

    def with_objects(self, objects: Mapping[str, Any]) -> "Encoder":
        """The encoder holding those of `objects` that its trees name."""
        if isinstance(objects, Objects):
            return replace(self, objects=objects)
        used = {
            part.value for variable in self.variables for part in walk(variable.node) if part.kind == "caller"
        }
        return replace(self, objects=Objects({name: objects[name] for name in used if name in objects}))


def encoder_from_plain(
    stored: Mapping[str, Any], arrays: Arrays, namespace: Mapping[str, Any] | None
) -> Encoder:
    variables = [
        Variable(
            one["label"],
            _tree_from_plain(one["tree"], arrays),
            from_plain(one["levels"], arrays),
            one["width"],
        )
        for one in stored["variables"]
    ]
    encoder = Encoder(
        tuple(variables),
        tuple(tuple(map(tuple, block)) for block in from_plain(stored["blocks"], arrays)),
        tuple(stored["offsets"]),
        None if stored["inputs"] is None else tuple(stored["inputs"]),
        stored["by_position"],
        None,
    )
    return encoder if namespace is None else encoder.with_objects(namespace)


def _tree_to_plain(node: Node, arrays: Arrays) -> list[Any]:
    return [node.kind, to_plain(node.value, arrays), *(_tree_to_plain(part, arrays) for part in node.parts)]


def _tree_from_plain(stored: list[Any], arrays: Arrays) -> Node:
    kind, value, *parts = stored
    return Node(kind, from_plain(value, arrays), tuple(_tree_from_plain(part, arrays) for part in parts))


def _columns(value: Value, weights: Floats | int | None, rows: slice | Ints) -> Floats:
    if not isinstance(value, Factor):
        return value[rows, None] if value.ndim == 1 else value[rows]
    codes = value.codes[rows]
    if isinstance(weights, np.ndarray):
        return weights[codes]
    return np.asarray(codes[:, None] == np.arange(weights or 0, len(value.levels)), dtype=np.float64)


def _products(parts: list[Floats]) -> Floats | float:
    """Every product of one column from each part, the first part's column varying fastest."""
    if not parts:
        return 1.0
    product = parts[0]
    for part in parts[1:]:
        product = (part[:, :, None] * product[:, None, :]).reshape(len(part), -1)
    return product
