"""A box of fits, and what the criteria's bounds on it share.

A box is a range for each of (w, delta), standing for the fits u = delta / w. On it each row's form, which is
w times its residual, lies within `radius` of `centre`.

Every criterion asks whether a soft count of the rows can reach some need, (2.2). Its `majorise` puts a
parabola over each row's part of that count. The parabolas add up to one quadratic on the box, in which the
rows' slopes and bends largely cancel. `solvers.exact.box_bound` finds that quadratic's peak.
"""

from typing import NamedTuple

from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at
from pylqs.kernels.simd import WIDTH, if_above, load, muladd, padded, signed, size, spread, store, total
from pylqs.kernels.table import WEIGHT, Rows, extra
from pylqs.problem import EPS


class Box(NamedTuple):
    """`mid` and `half` have a value for each term; `centre`, `radius` and `slop` have one for each row.

    `slop` bounds the rounding error of a row's form anywhere in the box, and is part of `radius`. `room` has
    `ROOM` padded columns, and keeps nothing between calls. In a box that is handed to the row search it also
    has at least `closing.STACK_ROOM` values, for that search's stack. `memo` has `MEMO` values for the
    criterion's use, which start at 0 and pass from a box to its halves.
    """

    mid: Pointer
    half: Pointer
    centre: Pointer
    radius: Pointer
    slop: Pointer
    room: Pointer
    memo: Pointer


ROOM, MEMO = 3, 5
# The places in a memo that the search uses. Forms within INNER have been folded and those beyond OUTER
# forgotten, unless these are 0. STRAINED is not 0 if the bound would be better with those rows back.
INNER, OUTER, STRAINED = range(3)
# Forms are never multiplied by more than this, so that their squares cannot overflow.
LARGEST_SCALE = 1e60

_Sums = tuple[Pointer, Pointer, Pointer]


class Majorant(NamedTuple):
    """What `majorise` returns: a function that is not negative at any fit in the box that is within the band.

    It is level + w_slope * s + w_bend * s**2 + sum_i (slopes[i] * t_i + bends[i] * t_i**2), where s runs from
    -1 to 1 with w, and t_i = scale * (form_i - centre_i). `parabolas` gives the two columns. The level allows
    for the rounding of that sum, and is -inf if the rows' own peaks already fall short.
    """

    level: float
    scale: float
    w_slope: float
    w_bend: float


@inline
def parabolas(rows: Rows, box: Box) -> tuple[Pointer, Pointer]:
    """The columns of the rows' slopes and bends."""
    return box.room, at(box.room, padded(rows.n_rows))


@inline
def put_parabolas(rows: Rows, box: Box, row: int, slope: Pointer, bend: Pointer, scale: float) -> Pointer:
    """Store eight weighted parabolas, given for positive centres, and return their errors in (2.11)."""
    slopes, bends = parabolas(rows, box)
    store(slopes, row, slope * signed(1.0, load(box.centre, row)))
    store(bends, row, bend)
    radius = load(box.radius, row)
    steepest = muladd(size(bend), radius * (2 * scale), size(slope))
    return steepest * muladd(radius, sum_error(rows), load(box.slop, row))


@inline
def sum_error(rows: Rows) -> float:
    """The relative error of a row's parabola and of any sum over the rows: gamma in (2.11)."""
    return (rows.n_rows // WIDTH + 48) * EPS


@inline
def scale_of(box: Box, band: float) -> float:
    """A factor that leaves the form of any row within `band` at 1 or less, throughout the box."""
    return min((1 - 4 * EPS) / (band * (box.mid[0] + box.half[0])), LARGEST_SCALE)


@inline
def typical_share(rows: Rows) -> float:
    """The mean square of a row's moves to the corners, as a share of its largest. It only tunes parabolas."""
    return min(1.35 / (rows.n_terms - 1), 0.5)


@inner
def enclose(rows: Rows, box: Box, reach: float) -> float:
    """Compute the centres, radii and slops, (2.10). Returns the weight of rows that can be within `reach`."""
    possible, last = spread(0.0), padded(rows.n_rows) - WIDTH
    # Two groups of rows at a time keep the processor busy. The last group may be both.
    for row in range(0, rows.n_rows, 2 * WIDTH):
        other = min(row + WIDTH, last)
        first = second = spread(0.0), spread(0.0), spread(0.0)
        for term in range(rows.n_terms):
            column, mid, half = at(rows.forms, term * rows.stride), box.mid[term], box.half[term]
            first = _add_term(first, load(column, row), mid, half)
            second = _add_term(second, load(column, other), mid, half)
        possible += _put_range(rows, box, row, first, reach)
        if other > row:
            possible += _put_range(rows, box, other, second, reach)
    return total(possible)


@inline
def _add_term(sums: _Sums, entry: Pointer, mid: float, half: float) -> _Sums:
    centre, radius, mass = sums
    return muladd(entry, mid, centre), muladd(size(entry), half, radius), muladd(size(entry), size(mid), mass)


@inline
def _put_range(rows: Rows, box: Box, row: int, sums: _Sums, reach: float) -> Pointer:
    centre, radius, mass = sums
    slop = muladd(mass + radius, (rows.n_terms + 12) * EPS, 1e-300)
    store(box.centre, row, centre)
    store(box.radius, row, radius + slop)
    store(box.slop, row, slop)
    return if_above(size(centre) - (radius + slop), reach, 0.0, load(extra(rows, WEIGHT), row))


@inner
def constraint_range(form: Pointer, box: Box, terms: int) -> tuple[float, float, float]:
    """A constraint's value at the centre of the box, how far it moves within it, and its rounding error."""
    value, reach, mass = 0.0, 0.0, 0.0
    for term in range(terms):
        value += form[term] * box.mid[term]
        reach += abs(form[term]) * box.half[term]
        mass += abs(form[term] * box.mid[term])
    return value, reach, (2 * terms + 16) * EPS * (mass + reach)
