"""Functions that learn from the data, such as `scale` and `poly`.

Each has two halves. `learn` takes the formula's arguments and returns plain data. `apply` takes the columns
and that data, and serves the fit and every prediction alike. Missing and infinite values are left out of
learning. The names, and the keys of what is learned, are part of the file format.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pylqs.design import splines
from pylqs.design.columns import is_vector
from pylqs.design.limits import MAX_COLUMNS, check_size, whole_argument
from pylqs.design.operators import numbers
from pylqs.design.values import Factor, among, as_factor, plain_levels, read_column
from pylqs.messages import listed, shown
from pylqs.problem import Floats

State = dict[str, Any]


class Basis(NamedTuple):
    """`apply` takes the first argument, or with `several` every leading argument that has rows."""

    learn: Callable[..., State]
    apply: Callable[..., Any]
    several: bool = False


def _moments(x: Any, center: Any, ddof: int) -> tuple[Floats, Floats]:
    """Each column's centre, and its root mean square about that, without overflow."""
    x = numbers(x)
    x = np.where(np.isfinite(x), x, np.nan).reshape(len(x), -1)
    count = np.count_nonzero(~np.isnan(x), axis=0)
    unit = np.ldexp(1.0, np.frexp(np.nan_to_num(np.abs(x)).max(axis=0))[1] - 1)
    if isinstance(center, bool | np.bool_):
        center = np.nansum(x / unit, axis=0) / np.maximum(count, 1) * unit * center
    center = np.atleast_1d(numbers(center))
    return center, np.sqrt(
        np.nansum((x / unit - center / unit) ** 2, axis=0) / np.maximum(count - ddof, 1)
    ) * unit


def _learn_scale(
    x: Any, center: Any = True, scale: Any = True, *, rescale: Any = True, ddof: int = 1
) -> State:
    shift, spread = _moments(x, center, ddof)
    if not isinstance(scale, bool | np.bool_):
        spread = np.atleast_1d(numbers(scale))
    elif not (scale and rescale):
        spread = np.ones(1)
    # A constant column stays constant, and is then reported as one.
    return {"center": shift, "scale": np.where(spread == 0, 1.0, spread)}


def _learn_standardize(x: Any, center: Any = True, rescale: Any = True, ddof: int = 0) -> State:
    spread = _learn_scale(x, rescale=rescale, ddof=ddof)["scale"]
    return {"center": _moments(x, bool(center), ddof)[0], "scale": spread}


def _scale(x: Any, center: Floats, scale: Floats) -> Floats:
    return np.asarray((numbers(x) - center) / scale)


def _learn_poly(*given: Any, degree: Any = None, raw: Any = False, simple: Any = False) -> State:
    columns = [value for value in given if is_vector(value)]
    if len(given) - len(columns) > (degree is None):
        raise TypeError("poly takes its columns, then one degree.")
    degree = whole_argument(
        "degree", given[-1] if len(columns) < len(given) else 1 if degree is None else degree, 1
    )
    x = np.column_stack([numbers(column) for column in columns])
    check_size(len(x), min(math.comb(degree + x.shape[1], degree) - 1, 10**16), "The polynomial")
    return {"degree": degree, "recurrences": None if raw else [_recurrence(column, degree) for column in x.T]}


def _recurrence(x: Floats, degree: int) -> State:
    """The three-term recurrence of the polynomials that are orthonormal over the values of `x`."""
    x = x[np.isfinite(x)]
    if len(np.unique(x)) <= degree:
        raise ValueError(f"A polynomial of degree {degree} needs more than {degree} distinct values.")
    center, spread = (float(value[0]) for value in _moments(x, True, 0))
    x = (x - center) / spread
    shifts, norms = [], [math.sqrt(len(x))]
    earlier, current = np.zeros(len(x)), np.full(len(x), 1 / norms[0])
    for _ in range(degree):
        shifts.append(float(x @ current**2))
        following = (x - shifts[-1]) * current - norms[-1] * earlier
        norms.append(float(np.linalg.norm(following)))
        if not norms[-1] > 1e-12:
            raise ValueError(
                "The polynomial is lost to rounding, as happens when a few values dwarf the rest. "
                "Use raw=True, or a lower degree."
            )
        earlier, current = current, following / norms[-1]
    return {"center": center, "spread": spread, "shifts": shifts, "norms": norms}


def _orthonormal(
    x: Floats, center: float, spread: float, shifts: list[float], norms: list[float]
) -> list[Floats]:
    x = (x - center) / spread
    values = [np.zeros(len(x)), np.full(len(x), 1 / norms[0])]
    for shift, norm, following in zip(shifts, norms, norms[1:], strict=False):
        values.append(((x - shift) * values[-1] - norm * values[-2]) / following)
    return values[2:]


def _poly(*columns: Any, degree: int, recurrences: list[State] | None) -> Floats:
    x = np.column_stack([numbers(column) for column in columns])
    # Products of total degree up to `degree`, the first column's degree varying fastest, as in R.
    products: list[tuple[int, Any]] = [(0, 1.0)]
    for position, column in enumerate(x.T):
        if recurrences is None:
            powers = [column**power for power in range(1, degree + 1)]
        else:
            powers = _orthonormal(column, **recurrences[position])
        products += [
            (used + power, product * values)
            for power, values in enumerate(powers, 1)
            for used, product in products
            if used + power <= degree
        ]
    return np.column_stack([product for _, product in products[1:]])


def _learn_cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = True,
    ordered_result: Any = False,
) -> State:
    edges = np.sort(np.ravel(numbers(breaks)))
    if len(edges) == 1:
        x = numbers(x)
        low, high = x[np.isfinite(x)].min(), x[np.isfinite(x)].max()
        edges = np.linspace(low, high, whole_argument("breaks", edges[0], 2) + 1)
        edges[[0, -1]] += np.array([-1, 1]) * (high - low) / 1000
    if not (np.diff(edges) > 0).all() or len(edges) > MAX_COLUMNS + 1:
        raise ValueError(f"cut needs different breaks, and at most {MAX_COLUMNS:,} intervals.")
    if labels is None:
        digits = next(d for d in range(3, 18) if len({f"{edge:.{d}g}" for edge in edges}) == len(edges))
        ends = [f"{low:.{digits}g},{high:.{digits}g}" for low, high in itertools.pairwise(edges)]
        labels = [f"({pair}]" if right else f"[{pair})" for pair in ends]
        if include_lowest:
            labels[0 if right else -1] = f"[{ends[0 if right else -1]}]"
    elif not is_vector(labels) or len(set(labels)) != len(edges) - 1:
        raise ValueError(f"cut needs one label for each of its {len(edges) - 1} intervals.")
    flags = {"right": bool(right), "closed": bool(include_lowest), "ordered": bool(ordered_result)}
    return {"edges": edges, "levels": plain_levels(labels), **flags}


def _cut(x: Any, edges: Floats, levels: tuple[Any, ...], right: bool, closed: bool, ordered: bool) -> Factor:
    x = np.ravel(numbers(x))
    codes = np.searchsorted(edges, x, side="left" if right else "right") - 1
    if closed:
        codes[x == edges[0 if right else -1]] = 0 if right else len(levels) - 1
    return Factor(np.where(codes < len(levels), codes, -1), levels, "declared", "cut", ordered)


def _learn_codes(x: Any) -> State:
    """As in R, a factor's number is the rank of its level, and that of text is what it spells."""
    ranked = isinstance(x, Factor) and x.origin in ("category", "declared")
    return {"levels": x.levels if ranked else None}


def _codes(x: Any, levels: tuple[Any, ...] | None) -> Any:
    if levels is None:
        return numbers(x)
    return among(as_factor(read_column(x, "The factor"), "The factor"), levels).spread(
        np.arange(1.0, len(levels) + 1), np.nan
    )


def _learn_relevel(x: Factor, ref: Any) -> State:
    if not isinstance(ref, str) and ref in range(1, len(x.levels) + 1):
        return {"first": x.levels[int(ref) - 1]}
    position = Factor(np.zeros(1, np.int64), (ref,), "text").recoded(x.levels).codes[0]
    if position < 0:
        raise ValueError(f"ref={shown(ref)} is not one of the levels {listed(x.levels)}.")
    return {"first": x.levels[position]}


def _relevel(x: Factor, first: Any) -> Factor:
    levels = (first, *(level for level in x.levels if level != first))
    return replace(x.recoded(levels), origin="declared", ordered=False)


BASES: dict[str, Basis] = {
    "scale": Basis(_learn_scale, _scale),
    "center": Basis(lambda x: _learn_scale(x, scale=False), _scale),
    "standardize": Basis(_learn_standardize, _scale),
    "poly": Basis(_learn_poly, _poly, several=True),
    "cut": Basis(_learn_cut, _cut),
    "relevel": Basis(_learn_relevel, _relevel),
    "as.numeric": Basis(_learn_codes, _codes),
    "as.double": Basis(_learn_codes, _codes),
    "as.integer": Basis(_learn_codes, lambda x, levels: np.trunc(_codes(x, levels))),
    "bs": Basis(splines.learn_bs, splines.bs),
    "ns": Basis(splines.learn_ns, splines.ns),
    "cr": Basis(splines.learn_cr, splines.cr),
    "cc": Basis(splines.learn_cc, splines.cc),
    "te": Basis(splines.learn_te, splines.te, several=True),
}
