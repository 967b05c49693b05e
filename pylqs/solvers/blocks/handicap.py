"""How much of the work goes to the general searches when they race the search on blocks."""

from typing import NamedTuple

from pylqs.criteria import estimator_of
from pylqs.problem import Problem
from pylqs.solvers.blocks.detection import Blocks

# With more coefficients than this, they neither race nor look for a good fit.
MANY_COEFS = 40
# With at most this many coefficients and entries, they go first for a moment.
_FEW_COEFS, _FEW_ENTRIES, _MOMENT = 8, 4000, 2e6
# With at most this many rows to a coefficient the row search is quick. So they go first for longer, unless
# the blocks take out most of the coefficients.
_FEW_ROWS, _LONG_HEAD_START = 4, 1e8
# Their work for each unit of the other's. Their boxes are far cheaper, so they get more where the blocks
# take out only two, three or four axes and some slopes are shared; most of all on many rows.
LEAST_SHARE, _SHARES, _MANY_ROWS = 0.1, {2: 3.0, 3: 1.0, 4: 0.3}, 1000
# An easy proof takes them about this much work for each row, times 4**p.
_EASY_WORK, _LONGEST_HEAD_START = 200.0, 3e8


class Handicap(NamedTuple):
    """The work for which they go first, their `share` after that, and whether they look for good fits."""

    head_start: float
    share: float
    adds_fits: bool


def handicap_of(problem: Problem, blocks: Blocks) -> Handicap:
    n_rows, n_coefs = problem.x.shape
    if n_coefs > MANY_COEFS:
        return Handicap(0.0, 0.0, False)
    n_own, n_shared = blocks.local.shape[1] - 1, len(blocks.source)
    share = _SHARES.get(n_coefs - n_own - n_shared, LEAST_SHARE) if n_shared else LEAST_SHARE
    head_start = _MOMENT if n_coefs <= _FEW_COEFS and problem.x.size <= _FEW_ENTRIES else 0.0
    if share >= 1:
        easy = share * _EASY_WORK * n_rows * 4.0**n_coefs
        head_start = max(head_start, min(easy, _LONGEST_HEAD_START * min(n_rows / _MANY_ROWS + 0.1, 1.0)))
    share = max(share * min(n_rows / _MANY_ROWS, 1.0), LEAST_SHARE)
    if n_rows <= _FEW_ROWS * n_coefs and 2 * blocks.n_blocks <= n_coefs and estimator_of(problem).row_search:
        head_start = max(head_start, _LONG_HEAD_START)
    # Slopes for each block slow their local search sharply.
    return Handicap(head_start, share, not n_own or n_coefs <= _FEW_COEFS)
