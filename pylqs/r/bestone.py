"""A stand-in for MASS's `bestone`."""

import numpy as np

from pylqs.problem import Floats, Ints


def nearest_basis(x: Floats, resid: Floats) -> Ints:
    """The positions, in order, of the p rows nearest the fit that determine every coefficient.

    An optimum does not come from a sample of rows, but scripts use MASS's `bestone` as a clean subset to
    start from, and these rows serve that end.
    """
    n_rows, n_coefs = x.shape
    order = np.argsort(np.abs(resid), kind="stable")
    count = n_coefs
    while len(chosen := _independent_rows(x[order[:count]])) < n_coefs and count < n_rows:
        count *= 8
    spare = [row for row in range(2 * n_coefs) if row not in chosen]
    return np.sort(order[(chosen + spare)[:n_coefs]])


def _independent_rows(block: Floats) -> list[int]:
    """The earliest independent rows, by an elimination that overwrites `block`."""
    chosen = []
    size = np.abs(block)
    with np.errstate(all="ignore"):
        for column in range(block.shape[1]):
            # An entry counts as zero when it is rounding beside the terms that made it, in any units.
            usable = np.abs(block[:, column]) > 1e-13 * size[:, column]
            pivot = int(usable.argmax())
            if usable[pivot]:
                chosen.append(pivot)
                multiples = (usable * block[:, column] / block[pivot, column])[:, None]
                size += np.abs(multiples) * size[pivot]
                block -= multiples * block[pivot]
    return chosen
