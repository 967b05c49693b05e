"""The columns that stand for a factor's levels. The names of the columns are patsy's."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pylqs.design.limits import whole_argument
from pylqs.design.values import Factor
from pylqs.messages import listed, shown
from pylqs.problem import Floats

# R's codings, and the classes of patsy that compute them.
R_CODINGS = {
    "contr.treatment": "Treatment",
    "contr.sum": "Sum",
    "contr.helmert": "Helmert",
    "contr.poly": "Poly",
    "contr.SAS": "Treatment",
    "contr.sdif": "Diff",
}
PATSY_NAMES = ("Treatment", "Sum", "Helmert", "Poly", "Diff", "ContrastMatrix")
_MAX_POLY_LEVELS = 95


class Coding(NamedTuple):
    """`weights` has a row for each level. An integer stands for dummies, less that many leading ones."""

    weights: Floats | int
    suffixes: list[str]


def coding(factor: Factor, contrast: Any, full: bool, label: str) -> Coding:
    """The coding of `factor`. With `full` it must span the intercept too."""
    levels = list(factor.levels)
    if contrast is None:
        contrast = "contr.poly" if factor.ordered else "contr.treatment"
    try:
        if isinstance(contrast, str):
            name = _r_name(contrast)
            if full or name == "contr.treatment":
                return _dummies(levels, full)
            return _from_patsy(_r_contrast(name, len(levels)), levels, full)
        if isinstance(contrast, type):
            contrast = contrast()
        if hasattr(contrast, "code_without_intercept") or hasattr(contrast, "column_suffixes"):
            return _from_patsy(contrast, levels, full)
        if full:
            return _dummies(levels, full)
        return _from_matrix(contrast(len(levels)) if callable(contrast) else contrast, factor)
    except Exception as error:
        raise ValueError(
            f"Cannot apply the contrasts for {label!r}, whose levels are {listed(levels)}: {error}"
        ) from error


def r_matrix(name: str, n_levels: int, base: float | None) -> Floats:
    """What R's function `name` returns."""
    levels = list(range(1, whole_argument("The number of levels", n_levels, 2) + 1))
    if base is not None and (name != "contr.treatment" or base not in levels):
        raise ValueError(f"base must be from 1 to {n_levels}, and goes with contr.treatment.")
    return np.asarray(_from_patsy(_r_contrast(name, n_levels, base), levels, False).weights)


def _r_name(text: str) -> str:
    for name in R_CODINGS:
        if text.lower() in (name.lower(), name.lower().removeprefix("contr.")):
            return name
    raise ValueError(f"{shown(text)} is not one of {listed(R_CODINGS)}.")


def _r_contrast(name: str, n_levels: int, base: float | None = None) -> Any:
    from patsy import contrasts

    if name == "contr.poly" and n_levels > _MAX_POLY_LEVELS:
        raise ValueError(
            f"polynomial contrasts are limited to {_MAX_POLY_LEVELS} levels. Use 'contr.treatment'."
        )
    if name == "contr.SAS":
        return _LastAsReference()
    return contrasts.Treatment(int(base)) if base else getattr(contrasts, R_CODINGS[name])()


class _LastAsReference:
    def code_without_intercept(self, levels: list[Any]) -> Any:
        from patsy import Treatment

        return Treatment(levels[-1]).code_without_intercept(levels)


def _dummies(levels: list[Any], full: bool) -> Coding:
    if full:
        return Coding(0, [f"[{level}]" for level in levels])
    return Coding(1, [f"[T.{level}]" for level in levels[1:]])


def _from_patsy(contrast: Any, levels: list[Any], full: bool) -> Coding:
    if not hasattr(contrast, "column_suffixes"):
        contrast = contrast.code_with_intercept(levels) if full else contrast.code_without_intercept(levels)
    return _checked(contrast.matrix, list(map(str, contrast.column_suffixes)), len(levels))


def _from_matrix(matrix: Any, factor: Factor) -> Coding:
    if isinstance(matrix, pd.DataFrame):
        if all(level in matrix.index for level in factor.levels):
            matrix = matrix.loc[list(factor.levels)]
        return _checked(matrix, [f"[{name}]" for name in matrix.columns], len(factor.levels))
    weights = np.asarray(matrix, dtype=np.float64)
    weights = weights.reshape(len(weights), -1)
    return _checked(weights, [f"[custom{j}]" for j in range(weights.shape[1])], len(factor.levels))


def _checked(matrix: Any, suffixes: list[str], n_levels: int) -> Coding:
    weights = np.array(matrix, dtype=np.float64)
    if weights.shape != (n_levels, len(suffixes)) or not 0 < len(suffixes) <= n_levels:
        raise ValueError(
            f"the matrix has the shape {weights.shape}, but needs a row for each of the {n_levels} levels in "
            "use, and no more columns than that."
        )
    if not np.isfinite(weights).all():
        raise ValueError("the matrix must be finite.")
    return Coding(weights, suffixes)
