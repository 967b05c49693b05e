"""What turns a table into a model matrix, for the fit and for every prediction.

Pickles of release 0.1.0 look here for `Encoder`, `Objects` and `Variable`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from patsy import DesignInfo, NAAction, build_design_matrices

from pylqs.design.columns import NamedColumns, is_table, table_of_matrix
from pylqs.design.evaluation import named_in
from pylqs.design.limits import check_size
from pylqs.design.plain import Arrays
from pylqs.design.recipe import Recipe
from pylqs.design.values import Factor, Value, as_numbers, missing_rows
from pylqs.design.variables import Objects, Ready, Variable
from pylqs.problem import Floats, Ints

__all__ = ["Encoder", "Objects", "Variable"]

_CHUNK = 8192
_KEEP_EVERY_ROW = NAAction("raise", NA_types=[])


@dataclass(frozen=True, eq=False)
class Encoder:
    """A model's description, with what patsy has no place for.

    Attributes
    ----------
    design_info : patsy.DesignInfo
        Each factor of its terms is a `Variable`.
    offsets : tuple of Variable
        Their sum is the offset.
    inputs : tuple of str, or None
        For the matrix interface, the names that an array's columns take.
    by_position : bool
        Whether the fit's columns had no names, so that a frame's names may be ignored.
    """

    design_info: DesignInfo
    offsets: tuple[Variable, ...] = ()
    inputs: tuple[str, ...] | None = None
    by_position: bool = False

    @property
    def variables(self) -> list[Variable]:
        return [*self.design_info.factor_infos, *self.offsets]

    @property
    def objects(self) -> Objects | None:
        """The caller's objects, which all the variables share."""
        return next((variable.objects for variable in self.variables), None)

    def transform(self, newdata: Any) -> tuple[Floats, Floats | None, pd.Index]:
        """The (m, p) matrix, the (m,) offset or None, and the index, for `newdata`.

        A row with a missing value is all NaN.
        """
        table = self._table(newdata)
        values = {variable: variable.as_fitted(table) for variable in self.variables}
        gaps = [missing_rows(value) for value in values.values()]
        for (variable, value), gap in zip(values.items(), gaps, strict=True):
            if isinstance(value, Factor) and gap.any():
                # patsy would drop these rows, so they take any level until they are blanked.
                values[variable] = replace(value, codes=np.maximum(value.codes, 0))
        n_rows = table.count_rows()
        x, offset = self.build(values, None, n_rows)
        for gap in gaps:
            x[gap] = np.nan
        return x, offset, pd.RangeIndex(n_rows) if table.labels is None else table.labels

    def _table(self, newdata: Any) -> NamedColumns:
        if isinstance(newdata, pd.Series):
            columns = set().union(*(named_in(variable.node, "column") for variable in self.variables))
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

    def build(
        self, values: Mapping[Variable, Value], rows: Ints | None, n_rows: int
    ) -> tuple[Floats, Floats | None]:
        """The matrix and offset in `rows` (None for all `n_rows`), where no factor may be missing."""
        info = self.design_info
        n_rows = n_rows if rows is None else len(rows)
        check_size(n_rows, len(info.column_name_indexes))
        x = np.empty((n_rows, len(info.column_name_indexes)))
        needs_coding = any(len(term.factors) > 1 for term in info.term_slices) or any(
            variable.levels is not None for variable in info.factor_infos
        )
        with np.errstate(all="ignore"):
            # The matrix is filled a column at a time. Chunks of rows keep those writes within the cache.
            for first in range(0, n_rows, _CHUNK):
                here = slice(first, first + _CHUNK)
                chunk = Ready(values, here if rows is None else rows[here])
                if needs_coding:
                    x[here] = build_design_matrices([info], chunk, _KEEP_EVERY_ROW)[0]
                else:
                    _copy_columns(info, chunk, x[here])
            if not self.offsets:
                return x, None
            offset = np.sum([as_numbers(values[variable]) for variable in self.offsets], axis=0)
        return x, offset if rows is None else offset[rows]

    def with_objects(self, objects: Objects | None) -> "Encoder":
        return self._restored(self.design_info.column_names, objects)

    def with_names(self, names: Sequence[str]) -> "Encoder":
        return self._restored(names, self.objects)

    def _restored(self, names: Sequence[str], objects: Objects | None) -> "Encoder":
        described = Recipe.of(self.design_info, self.offsets).restore(names, objects)
        return Encoder(*described, self.inputs, self.by_position)

    def to_plain(self, arrays: Arrays) -> dict[str, Any]:
        """All but `objects` and the columns' names. The keys are part of the file format."""
        return {
            **Recipe.of(self.design_info, self.offsets).to_plain(arrays),
            "inputs": None if self.inputs is None else list(self.inputs),
            "by_position": self.by_position,
        }

    @classmethod
    def from_plain(
        cls,
        stored: Mapping[str, Any],
        arrays: Arrays,
        names: Sequence[str],
        namespace: Mapping[str, Any] | None,
    ) -> "Encoder":
        recipe = Recipe.from_plain(stored, arrays)
        objects = None if namespace is None else Objects.named_by(recipe.variables, namespace)
        inputs = None if stored["inputs"] is None else tuple(stored["inputs"])
        return cls(*recipe.restore(names, objects), inputs, stored["by_position"])

    def __getstate__(self) -> dict[str, Any]:
        return {
            **Recipe.of(self.design_info, self.offsets)._asdict(),
            "names": self.design_info.column_names,
            "inputs": self.inputs,
            "by_position": self.by_position,
            "objects": self.objects,
        }

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        """Release 0.1.0 kept no terms, and kept the names in the `Design` alone."""
        recipe = Recipe(state["variables"], state["blocks"], state["offsets"], state.get("terms"))
        described = recipe.restore(state.get("names"), state["objects"])
        vars(self).update(vars(Encoder(*described, state["inputs"], state["by_position"])))


def _copy_columns(info: DesignInfo, data: Ready, out: Floats) -> None:
    """The matrix of a model with nothing to code or multiply, where patsy's checks would slow a tiny fit."""
    for term, columns in info.term_slices.items():
        out[:, columns] = term.factors[0].eval({}, data).reshape(len(out), -1) if term.factors else 1
