"""LTS on a box: parabolas over the soft count max(1 - x**2, 0), where x is a form over a cap.

Any cap gives a bound, (2.4). The best one has about `need` rows under it, and changes little from a box to
its halves. So rows well under it can be folded into one quadratic and rows well over it forgotten, as long as
the cap is then held between them.
"""

import math
from typing import NamedTuple

from pylqs.criteria.box import (
    INNER,
    LARGEST_SCALE,
    OUTER,
    STRAINED,
    Box,
    Majorant,
    put_parabolas,
    sum_error,
    typical_share,
)
from pylqs.criteria.trimmed import Trimmed
from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, copy, float_parts, release
from pylqs.kernels.select import weighted_median
from pylqs.kernels.simd import WIDTH, if_above, larger, load, muladd, size, smaller, spread, total
from pylqs.kernels.table import WEIGHT, Rows, extra
from pylqs.problem import EPS

# The rest of a box's memo: the last cap, over the box's largest w, and the share by which it may be
# expected to sway within the box.
_CAP, _SWAY = STRAINED + 1, STRAINED + 2


# The corner that decides a bound has more rows under the cap than the mean, by this share of those astride.
_LEAN = 0.04


class _Pass(NamedTuple):
    """Weighted sums over the rows at one cap.

    `values` is of the parabolas at the centre, and `peaks` of the rows' own peaks. `under` is the soft number
    of rows under the cap. `astride` counts the rows whose range holds the cap, and `sway` sums their radii.
    """

    values: float
    peaks: float
    errors: float
    under: float
    astride: float
    sway: float


@inner
def majorise(criterion: Trimmed, rows: Rows, box: Box, need: float, band: float, _: Pointer) -> Majorant:
    """Seek the cap by Newton's method within a bracket, until more would gain little beside other losses."""
    memo, w_mid, w_half = box.memo, box.mid[0], box.half[0]
    least = max(band / math.sqrt(criterion.need), memo[INNER])
    most = memo[OUTER] if memo[OUTER] else 2 * band
    cap = min(max(memo[_CAP] if memo[_CAP] else 1.75 * least, least), most)
    below, above, boldness, n_passes = 0.0, math.inf, 1.0, 0
    while True:
        scale = min(1 / (cap * (w_mid + w_half)), LARGEST_SCALE)
        sums = _put_all(rows, box, scale)
        target = (band * scale) ** 2
        rounding = sum_error(rows) * (
            criterion.need + 4 * (sums.under + sums.astride) + target * (w_mid + w_half) ** 2
        )
        if sums.peaks + target * (w_mid + w_half) ** 2 + rounding < need:
            return Majorant(-math.inf, scale, 0.0, 0.0)
        short, sway = need - sums.under - _LEAN * sums.astride, sums.sway / max(sums.astride, 1.0)
        rate = 2 * sway / sums.astride if sums.astride else 1 / criterion.need
        below, above = (cap, above) if short > 0 else (below, cap)
        wanted = cap * (1 + min(max(short * rate * boldness, -0.5), 1.0))
        wanted = wanted if below <= wanted <= above else 0.5 * (below + above)
        is_close = abs(short * (wanted - cap)) <= (0.05 * sums.sway + 1e-14) * cap
        following, n_passes = min(max(wanted, least), most), n_passes + 1
        if is_close or following == cap or n_passes == 60:
            break
        cap, boldness = following, 2 * boldness
    memo[_CAP], memo[_SWAY], memo[STRAINED] = following, sway, not is_close
    level = sums.values - need + target * w_mid * w_mid + rounding + sum_error(rows) * sums.values
    return Majorant(level + sums.errors, scale, 2 * target * w_mid * w_half, target * w_half * w_half)


@inline
def _put_all(rows: Rows, box: Box, scale: float) -> _Pass:
    """(2.5). A parabola touches 1 - x**2 at `inside`, or else 0 at `outside`."""
    share, weights = typical_share(rows), extra(rows, WEIGHT)
    rare = share / (1 + share)
    values = peaks = errors = under = astride = sway = spread(0.0)
    for row in range(0, rows.n_rows, WIDTH):
        centre, radius = size(load(box.centre, row)) * scale, load(box.radius, row) * scale
        low, high, weight = centre - radius, centre + radius, load(weights, row)
        inside, outside = larger(muladd(radius, -share, centre), 0.0), muladd(radius, share, centre)
        # With the kink near the middle of the range, the parabola touches both. This is near the best place.
        span = radius * (0.92 * (1 + share))
        both = larger(muladd(span, 0.55, 1 + 4 * EPS), span + 0.25)
        floor = larger(low, 0.0)
        own_peak = larger(1.0 - floor, 0.0) * (1.0 + floor)
        is_out, is_far = inside * high, outside * low
        outside = if_above(is_far, 1.0, outside, both)
        bowl_top = if_above(is_far, 1.0, own_peak, 1.0)
        bowl_size = if_above(is_far, 1.0, (outside - low) * (outside - low), (both - 1.0) * (both + 1.0))
        arch_top, arch_size = muladd(inside, high + high - inside, -1.0), (high - inside) * (high - inside)
        bend = if_above(is_out, 1.0, bowl_top, arch_top) / if_above(is_out, 1.0, bowl_size, arch_size)
        bend = larger(bend, -1.0)
        offset = centre - if_above(is_out, 1.0, outside, inside)
        rise = bend * offset
        chord = if_above(is_out, 1.0, rise, muladd(inside, -2.0, rise))
        value = muladd(chord, offset, if_above(is_out, 1.0, 0.0, 1.0 - inside * inside))
        values, peaks = muladd(value, weight, values), muladd(own_peak, weight, peaks)
        errors += put_parabolas(rows, box, row, (chord + rise) * weight, bend * weight, scale)

        is_open = if_above(high, 1.0, if_above(low, 1.0, 0.0, weight), 0.0)
        part = if_above(is_out, 1.0, smaller(larger(0.0 - rise * outside, rare), 1 - rare), 1 - rare)
        under += if_above(high, 1.0, part * is_open, weight)
        astride += is_open
        sway = muladd(smaller(radius, 0.4), is_open, sway)
    return _Pass(
        total(values), total(peaks), total(errors) * scale, total(under), total(astride), total(sway)
    )


@inline
def limits(criterion: Trimmed, box: Box, band: float) -> tuple[float, float]:
    """Rows are folded only where w is fixed, since the sliding rule must see all that can be kept."""
    memo = box.memo
    if box.half[0] or box.mid[0] != 1 or band * band * LARGEST_SCALE < 1:
        return -1.0, band * (box.mid[0] + box.half[0]) * (1 + 4 * EPS)
    sway = 1 + 1.0 * memo[_SWAY]
    most = memo[OUTER] if memo[OUTER] else 2 * band
    return max(memo[_CAP] / sway, memo[INNER]), min(memo[_CAP] * sway, most)


@inner
def is_no_wider(criterion: Trimmed, rows: Rows, sizes: Pointer, need: float, band: float) -> bool:
    if _exceeds(rows, sizes, need, band, 1.75 * band / math.sqrt(need)):
        return False
    ranks, weights = float_parts(rows.n_rows, rows.n_rows)
    copy(sizes, ranks, rows.n_rows)
    copy(extra(rows, WEIGHT), weights, rows.n_rows)
    everything = 0.0
    for row in range(rows.n_rows):
        everything += weights[row]
    edge = weighted_median(ranks, weights, rows.n_rows, everything - 2 * need + 1)
    release(ranks)
    return not _exceeds(rows, sizes, need, band, edge)


@inner
def _exceeds(rows: Rows, sizes: Pointer, need: float, band: float, cap: float) -> bool:
    """Whether (2.4) shows that these residuals are wider than `band`. It is exact if `cap` is their edge."""
    counts = spread(0.0)
    for row in range(0, rows.n_rows, WIDTH):
        value = load(sizes, row)
        counts = muladd(larger(cap * cap - value * value, 0.0), load(extra(rows, WEIGHT), row), counts)
    return (total(counts) + band * band) * (1 + sum_error(rows)) < need * cap * cap
