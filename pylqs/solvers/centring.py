"""Robust centres of columns, from a fixed sample of the rows."""

import numpy as np

from pylqs.problem import Floats

# Medians and axes are estimated from about this many rows.
_SAMPLE_ROWS = 50_000


def sample_rows(n_rows: int, most: int = _SAMPLE_ROWS) -> slice | np.ndarray:
    """All rows, or a fixed sample of `most` of them."""
    if n_rows <= most:
        return slice(None)
    return np.sort(np.random.default_rng(0).choice(n_rows, most, replace=False))


def centre_columns(x: Floats, intercept: int | None) -> tuple[Floats, Floats]:
    """`x` less its column medians, and those medians. Without an intercept nothing can be centred."""
    if intercept is None:
        return x, np.zeros(x.shape[1])
    centre = np.median(x[sample_rows(len(x))], axis=0)
    centre[intercept] = 0
    return x - centre, centre
