"""LQS on a box: parabolas over the count of rows in the band."""

from pylqs.criteria.box import Box, Majorant, put_parabolas, scale_of, sum_error, typical_share
from pylqs.criteria.quantile import Quantile
from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer
from pylqs.kernels.simd import WIDTH, if_above, larger, load, muladd, size, spread, total
from pylqs.kernels.table import WEIGHT, Rows, extra
from pylqs.problem import EPS


@inner
def majorise(criterion: Quantile, rows: Rows, box: Box, need: float, band: float, _: Pointer) -> Majorant:
    """(2.3), in units of the box's widest band. `distance` is from that band to a row's centre."""
    scale, share, weights = scale_of(box, band), typical_share(rows), extra(rows, WEIGHT)
    values, errors = spread(0.0), spread(0.0)
    for row in range(0, rows.n_rows, WIDTH):
        centre, radius = size(load(box.centre, row)) * scale, load(box.radius, row) * scale
        distance, near = centre - 1.0, radius * share
        weight = if_above(distance, radius, 0.0, load(weights, row))
        # The arch passes through the band's edge and `back` before the centre, where the range or band ends.
        back = if_above(radius, centre + 1.0, centre + 1.0, radius)
        square = near * radius
        is_flat = if_above(distance, radius, 1.0, if_above(0.0 - distance * back, square, 1.0, 0.0))
        is_flat = if_above(distance + radius, 0.0, is_flat, 1.0)
        bowl_size, arch_size = muladd(distance, distance, square), (distance + radius) * (back + radius)
        inverse = if_above(is_flat, 0.0, 0.0, 1.0 / if_above(distance, near, bowl_size, arch_size))
        height, fall = square * inverse, distance * inverse
        value = if_above(distance, near, height * height, 1.0 - fall * back)
        slope = if_above(distance, near, height * fall * -2.0, (distance + back) * (0.0 - inverse))
        bend = if_above(distance, near, fall * fall, 0.0 - inverse)
        values = muladd(larger(value, 0.0), weight, values)
        errors += put_parabolas(rows, box, row, slope * weight, bend * weight, scale)
    level = total(values) - need + sum_error(rows) * (total(values) + need) + total(errors) * scale
    return Majorant(level, scale, 0.0, 0.0)


@inline
def limits(criterion: Quantile, box: Box, band: float) -> tuple[float, float]:
    w_low, w_top = box.mid[0] - box.half[0], box.mid[0] + box.half[0]
    return band * w_low, band * w_top * (1 + 4 * EPS)


@inline
def is_no_wider(criterion: Quantile, rows: Rows, sizes: Pointer, need: float, band: float) -> bool:
    return True
