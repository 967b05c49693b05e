"""What is asked of LTS and S at one point of the outer table, whose forms are taken as exact."""

from typing import NamedTuple

from pylqs.kernels.jit import inline
from pylqs.kernels.memory import Pointer

# The blocks are searched at most so many times for one value.
MOST_PASSES = 8
# No band is sought that is narrower than this, as the forms' rounding would show.
FINEST = 1e-10
# A value is sought to within this share of itself, and accepted within `LEEWAY` times what was sought.
_SHARE, LEEWAY = 0.12, 3.0


class Request(NamedTuple):
    """The value is for `band`, and is sought to within `tolerance` if that is less than the usual share.

    `lines` are where the blocks' searches start, and are left with the best found. If the point `is_feasible`
    and within the band, no bound is wanted.
    """

    band: float
    tolerance: float
    lines: Pointer
    is_feasible: bool


class Value(NamedTuple):
    """A bound under every quadratic, the most that a row adds to one, and about how far it could rise."""

    bound: float
    price: float
    slack: float
    is_within: bool


@inline
def tolerance_of(request: Request, value: float, finest: float) -> float:
    return max(min(_SHARE * abs(value), request.tolerance), finest)


@inline
def is_close_enough(request: Request, value: float, slack: float, tolerance: float) -> bool:
    return slack <= LEEWAY * tolerance or (value < 0 and request.is_feasible)
