"""What the region and row searches have in common: their report, and their test of a candidate.

Both take tasks, each a part of the search as one row of floats that begins with its depth, and a band. They
refute what they can within a budget of work, and give back the rest as tasks. Work is an estimate in
nanoseconds that depends on the data alone, so the same call always stops at the same place.
"""

from pylqs.criteria.estimator import Criterion
from pylqs.criteria.hooks import is_no_wider
from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, dot, floats, release
from pylqs.kernels.simd import WIDTH, if_above, load, muladd, padded, size, spread, store, total
from pylqs.kernels.table import WEIGHT, Rows, extra
from pylqs.problem import EPS

# The place of a task's depth.
DEPTH = 0

# The places in a tally. The caller sets HOPE, the width that makes a fit worth reporting. It is a little over
# the band, because a depth-first search first meets a better region at its very edge.
# It also sets WARY once a find has come to nothing: the row search then goes on to a whole choice of rows.
HOPE, WARY, N_LEFT, NODES, WORK, OUTCOME, WASTED, EASY, PATIENCE, POINT = range(10)

# Outcomes. STUCK means that rounding leaves part of the search impossible either to refute or to confirm.
REFUTED, PAUSED, FOUND, STUCK = range(4)


# No search's stack is deeper, so none gives back more tasks than this plus twice those it was given.
MAX_LEVELS = 96


@inline
def may_start(tally: Pointer, index: int, budget: float) -> bool:
    """Whether to work on the task at `index`. A budget of 0 asks for every task to be branched once."""
    if budget == 0:
        return tally[OUTCOME] < FOUND
    return tally[OUTCOME] == REFUTED and (index == 0 or tally[WORK] < budget)


@inner
def is_within(criterion: Criterion, rows: Rows, need: float, band: float, point: Pointer) -> bool:
    """Whether `point` meets the constraints and is no wider than `band`, even allowing for rounding."""
    terms = rows.n_terms
    for index in range(rows.n_constraints):
        if not dot(at(rows.constraints, index * terms), point, terms) > -1e-9:
            return False
    sizes = floats(padded(rows.n_rows))
    inside = spread(0.0)
    for row in range(0, rows.n_rows, WIDTH):
        value, mass = spread(0.0), spread(0.0)
        for term in range(terms):
            part = load(rows.forms, term * rows.stride + row) * point[term]
            value += part
            mass += size(part)
        value = muladd(mass, 2 * EPS, size(value))
        store(sizes, row, value)
        inside += if_above(band, value, load(extra(rows, WEIGHT), row), 0.0)
    answer = total(inside) >= need and is_no_wider(criterion, rows, sizes, need, band)
    release(sizes)
    return answer
