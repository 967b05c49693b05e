"""Options that give a value for each coefficient, by name or by position."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pylqs.messages import listed, shown, suggestion
from pylqs.problem import Floats


def spellings(names: Sequence[str], intercept: int | None) -> dict[str, int]:
    """The position that each accepted name stands for. The intercept answers to R's name and to patsy's."""
    aliases = {} if intercept is None else dict.fromkeys(("Intercept", "(Intercept)"), intercept)
    return aliases | {name: position for position, name in enumerate(names)}


def by_position(option: str, values: Any, names: Sequence[str], intercept: int | None) -> dict[int, Any]:
    """The items of the mapping or Series `values`, keyed by the positions of the coefficients they name."""
    known = spellings(names, intercept)
    found = {}
    for name, value in values.items():
        position = known.get(str(name))
        if position is None:
            raise ValueError(
                f"{option} names {shown(name)}, which is not a coefficient. "
                f"{suggestion(name, names, 'coefficients')}"
            )
        if position in found:
            raise ValueError(f"{option} names {names[position]!r} twice. Give it once.")
        found[position] = value
    return found


def as_floats(what: str, values: Any) -> Floats:
    """A new float64 array of `values`."""
    try:
        if not np.iscomplexobj(values):
            return np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{what} must hold real numbers in a regular shape, not {shown(values)}.")


def read_start(start: Any, names: Sequence[str], intercept: int | None) -> Floats:
    """Starting coefficients from a sequence, a mapping, a Series or an earlier fit."""
    if not isinstance(start, pd.Series):
        start = getattr(start, "params", start)
    if isinstance(start, Mapping) or (isinstance(start, pd.Series) and start.index.dtype.kind != "i"):
        found = by_position("start", start, names, intercept)
        absent = [name for position, name in enumerate(names) if position not in found]
        if absent:
            raise ValueError(f"start has no value for {listed(absent)}. Give one for every coefficient.")
        start = [found[position] for position in range(len(names))]
    coef = np.atleast_1d(as_floats("start", start).squeeze())
    if coef.shape != (len(names),):
        raise ValueError(
            f"start must have one value for each of the {len(names)} coefficients ({listed(names)}), "
            f"but its shape is {coef.shape}."
        )
    if not np.isfinite(coef).all():
        bad = int(np.isfinite(coef).argmin())
        raise ValueError(f"start must be finite, but it is {coef[bad]} for {names[bad]!r}.")
    return coef
