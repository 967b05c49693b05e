"""The columns that stand for a factor's levels. patsy computes and names them; here they get R's names."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy import ContrastMatrix, Treatment
from patsy.contrasts import code_contrast_matrix

from pylqs.design.limits import whole_argument
from pylqs.messages import listed, shown
from pylqs.problem import Floats

# R's codings, and patsy's contrast for each, given the levels.
R_CODINGS = {
    "contr.treatment": lambda levels: Treatment(),
    "contr.sum": lambda levels: patsy.Sum(),
    "contr.helmert": lambda levels: patsy.Helmert(),
    "contr.poly": lambda levels: patsy.Poly(),
    "contr.SAS": lambda levels: Treatment(levels[-1]),
    "contr.sdif": lambda levels: patsy.Diff(),
}
PATSY_NAMES = ("Treatment", "Sum", "Helmert", "Poly", "Diff", "ContrastMatrix")
_MAX_POLY_LEVELS = 95


class AsInR:
    """A patsy contrast from one of R's: a name, a matrix, or a function of the number of levels.

    Unlike patsy's own, each of these gives way to dummies where the factor must span the intercept.
    """

    def __init__(self, contrast: Any) -> None:
        self.contrast = contrast

    def code_with_intercept(self, levels: list[Any]) -> ContrastMatrix:
        if isinstance(self.contrast, str):
            _r_name(self.contrast)
        return Treatment().code_with_intercept(levels)

    def code_without_intercept(self, levels: list[Any]) -> ContrastMatrix:
        given = self.contrast(len(levels)) if callable(self.contrast) else self.contrast
        if isinstance(given, str):
            name = _r_name(given)
            if name == "contr.poly" and len(levels) > _MAX_POLY_LEVELS:
                raise ValueError(
                    f"polynomial contrasts are limited to {_MAX_POLY_LEVELS} levels. Use 'contr.treatment'."
                )
            given = R_CODINGS[name](levels)
        elif isinstance(given, pd.DataFrame):
            by_level = given.loc[list(levels)] if all(level in given.index for level in levels) else given
            given = ContrastMatrix(by_level, [f"[{name}]" for name in given.columns])
        elif not isinstance(given, ContrastMatrix):
            given = np.asarray(given, dtype=np.float64)
            given = given.reshape(len(given), -1)
        return code_contrast_matrix(False, list(levels), given)


def for_patsy(contrast: Any, ordered: bool) -> Any:
    """The user's `contrast` as one of patsy's. None stands for treatment coding."""
    if contrast is None:
        return AsInR("contr.poly") if ordered else None
    is_patsys = isinstance(contrast, type | ContrastMatrix) or hasattr(contrast, "code_without_intercept")
    return contrast if is_patsys else AsInR(contrast)


def coding(levels: Sequence[Any], contrast: Any, full: bool, label: str) -> ContrastMatrix:
    """The coding of `levels` by a patsy contrast. With `full` it must span the intercept too."""
    try:
        coded = code_contrast_matrix(full, list(levels), contrast, default=Treatment)
        return coded if contrast is None else _checked(coded, len(levels))
    except Exception as error:
        raise ValueError(
            f"Cannot apply the contrasts for {label!r}, whose levels are {listed(levels)}: {error}"
        ) from error


def r_matrix(name: str, n_levels: int, base: float | None) -> Floats:
    """What R's function `name` returns."""
    levels = list(range(1, whole_argument("The number of levels", n_levels, 2) + 1))
    if base is not None and (name != "contr.treatment" or base not in levels):
        raise ValueError(f"base must be from 1 to {n_levels}, and goes with contr.treatment.")
    contrast = AsInR(name) if base is None else Treatment(int(base))
    return np.asarray(contrast.code_without_intercept(levels).matrix)


def _r_name(text: str) -> str:
    for name in R_CODINGS:
        if text.lower() in (name.lower(), name.lower().removeprefix("contr.")):
            return name
    raise ValueError(f"{shown(text)} is not one of {listed(R_CODINGS)}.")


def _checked(coded: ContrastMatrix, n_levels: int) -> ContrastMatrix:
    """A copy of `coded`, which the caller's later changes do not reach."""
    matrix = np.array(coded.matrix, dtype=np.float64)
    if matrix.ndim != 2 or len(matrix) != n_levels or not 0 < matrix.shape[1] <= n_levels:
        raise ValueError(
            f"the matrix has the shape {matrix.shape}, but needs a row for each of the {n_levels} levels in "
            "use, and no more columns than that."
        )
    if not np.isfinite(matrix).all():
        raise ValueError("the matrix must be finite.")
    return ContrastMatrix(matrix, list(map(str, coded.column_suffixes)))
