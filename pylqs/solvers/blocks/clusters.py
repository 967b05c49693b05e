"""Clusters: the rows of a block whose intervals of intercepts are chained together by overlaps.

One intercept can suit rows of only one cluster. So a cluster far from the rest adds nothing to a block's
curvature, and a direction that moves each cluster as a whole is free.
"""

import math

from pylqs.kernels.dependence import ExactRows, rank_of
from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, clear, copy, dot, float_parts, floats, ints, release
from pylqs.kernels.simd import WIDTH, larger, load, muladd, size, spread, store, total
from pylqs.solvers.blocks.layout import Part, Room, constraint_range
from pylqs.solvers.blocks.sorting import sort

# The share of a curvature that covers its rounding, and the squared error of a table's entry over that share.
_SHARE = 2.0**-16
_BLUR = 2.0**-80


@inner
def _cluster_end(room: Room, first: int, start: int, length: int) -> int:
    """Where the cluster that begins at `start` of the block's sorted intervals ends."""
    high, end = room.high[first + room.order[start]], start + 1
    while end < length and room.keys[end] <= high:
        high = max(high, room.high[first + room.order[end]])
        end += 1
    return end


@inner
def is_free(part: Part, room: Room, mid: Pointer, half: Pointer) -> bool:
    """Whether some direction changes no difference within a cluster, and no constraint that can bind.

    Rows whose `low` is infinite take no part. Such a box need not be searched, by the sliding rule.
    """
    width = part.n_regressors
    n_slopes = part.n_terms - 1 if part.n_normals == 0 else width
    steps, errors = float_parts((2 * part.n_rows + part.n_normals) * n_slopes, part.n_rows * n_slopes)
    count = n_errors = n_linked = 0
    for block in range(part.n_blocks):
        first, length = part.edges[block], part.edges[block + 1] - part.edges[block]
        sort(at(room.low, first), length, room)
        start = 0
        while start < length and room.keys[start] < math.inf:
            end = _cluster_end(room, first, start, length)
            leader = at(part.regressors, (first + room.order[start]) * width)
            for place in range(start + 1, end):
                row = at(part.regressors, (first + room.order[place]) * width)
                step, error = at(steps, count * n_slopes), at(errors, n_errors * n_slopes)
                moves = is_rounded = False
                for slope in range(n_slopes):
                    step[slope] = row[slope] - leader[slope]
                    back = step[slope] - row[slope]
                    error[slope] = (row[slope] - (step[slope] - back)) - (leader[slope] + back)
                    moves, is_rounded = moves | (step[slope] != 0), is_rounded | (error[slope] != 0)
                # Copies of a row sort next to each other, and only the first need be counted.
                other = at(part.regressors, (first + room.order[place - 1]) * width)
                is_new = False
                for slope in range(n_slopes if count < n_slopes else 0):
                    is_new |= row[slope] != other[slope]
                if moves and (is_new or count >= n_slopes):
                    count, n_errors = count + 1, n_errors + is_rounded
            start, n_linked = end, n_linked + end - start - 1
    for index in range(part.n_normals):
        can_bind = True
        if index < part.n_constraints:
            value, radius, error_size = constraint_range(part, index, mid, half)
            can_bind = not value > radius + error_size
        copy(at(part.normals, index * width), at(steps, count * n_slopes), n_slopes)
        count += can_bind
    room.work[0] += 80 + part.n_rows * (2 + n_slopes)
    answer = count < n_slopes
    if not answer and n_linked < part.n_rows - part.n_blocks + (part.n_normals > 0):
        room.work[0] += 0.3 * count * n_slopes * n_slopes
        if _looks_flat(steps, count, n_slopes):
            # A true difference is a step plus its error, so the two together span all the differences.
            copy(errors, at(steps, count * n_slopes), n_errors * n_slopes)
            answer = _is_flat(steps, count + n_errors, n_slopes)
            room.work[0] += (count + n_errors) * n_slopes * (12 + 2 * n_slopes)
    release(steps)
    return answer


@inner
def _looks_flat(steps: Pointer, count: int, width: int) -> bool:
    """A quick guess by Cholesky's method, which errs towards yes."""
    gram = floats(width * width)
    clear(gram, width * width)
    for row in range(count):
        step = at(steps, row * width)
        for j in range(width):
            for k in range(j + 1 if step[j] else 0):
                gram[j * width + k] += step[j] * step[k]
    answer = False
    for j in range(width):
        line = at(gram, j * width)
        for k in range(j):
            line[k] = (line[k] - dot(line, at(gram, k * width), k)) / gram[k * width + k]
        rest = line[j] - dot(line, line, j)
        answer |= not rest > 1e-7 * line[j]
        line[j] = math.sqrt(abs(rest))
    release(gram)
    return answer


@inner
def _is_flat(steps: Pointer, count: int, width: int) -> bool:
    for slope in range(width):
        n_moved = 0
        for row in range(count):
            n_moved += steps[row * width + slope] != 0
        if n_moved == 0:
            return True
    members = ints(count)
    for row in range(count):
        members[row] = row
    rank = rank_of(ExactRows(steps, steps, width, 0, 0), members, count, count, members)
    release(members)
    return 0 <= rank < width


@inline
def urgency(loss: float, cap: float) -> float:
    """A loose row counts a little more as it gets looser, so that its axes are halved in the end."""
    return math.sqrt(math.sqrt(math.sqrt(loss / (cap + 1e-300)))) / loss


@inner
def curvatures(
    part: Part, room: Room, lines: Pointer, half: Pointer, cap: float, out: Pointer, shares: Pointer
) -> int:
    """Bound each axis's curvature (4.7) in `out`, leaving out rows that would cost more than `cap` each.

    Returns the count of those loose rows, and `shares` says which axes they are loose in. `lines` holds each
    row's form as `WIDTH` values.
    """
    squares, n_loose, tight = load(half, 0) * load(half, 0), 0, room.other_order
    clear(out, WIDTH)
    clear(shares, WIDTH)
    for block in range(part.n_blocks):
        first, length = part.edges[block], part.edges[block + 1] - part.edges[block]
        sort(at(room.low, first), length, room)
        start, most, most_shares, most_loose = 0, spread(0.0), spread(0.0), 0
        while start < length:
            end, anchor = _cluster_end(room, first, start, length), first + room.order[start]
            for place in range(start + 1, end):
                row = first + room.order[place]
                anchor = row if room.radius[row] < room.radius[anchor] else anchor
            origin, count, loose_shares = load(lines, anchor * WIDTH), 0, spread(0.0)
            for place in range(start, end):
                row = first + room.order[place]
                step = (load(lines, row * WIDTH) - origin) * part.root[row]
                loss = total(step * step * squares)
                if loss > cap:
                    loose_shares = muladd(step * step, squares * urgency(loss, cap), loose_shares)
                else:
                    tight[count], count = row, count + 1
            if count > 1:
                most = larger(_most_spread(part, room, lines, origin, tight, count), most)
            most_shares, most_loose = larger(loose_shares, most_shares), max(most_loose, end - start - count)
            start = end
        store(out, 0, load(out, 0) + most)
        store(shares, 0, load(shares, 0) + most_shares)
        n_loose += most_loose
    room.work[0] += 8 * part.n_rows
    return n_loose


@inline
def _most_spread(
    part: Part, room: Room, lines: Pointer, origin: Pointer, rows: Pointer, count: int
) -> Pointer:
    """For each axis, the most that rows whose intervals share a point can have as a centred sum of squares.

    `rows` rise in `low`, so such rows lie in a run that starts at the first one to reach the last one.
    """
    sums, squares, whole, most = spread(0.0), spread(0.0), spread(0.0), spread(0.0)
    mass, whole_mass, oldest = 0.0, 0.0, 0
    for place in range(count):
        row = rows[place]
        step, weight = load(lines, row * WIDTH) - origin, part.root[row] * part.root[row]
        sums, squares, mass = muladd(step, weight, sums), muladd(step * step, weight, squares), mass + weight
        whole, whole_mass = muladd(step * step, weight, whole), whole_mass + weight
        while room.high[rows[oldest]] < room.low[row]:
            gone, oldest = rows[oldest], oldest + 1
            step, weight = load(lines, gone * WIDTH) - origin, -part.root[gone] * part.root[gone]
            sums, squares, mass = (
                muladd(step, weight, sums),
                muladd(step * step, weight, squares),
                mass + weight,
            )
        # The running sums are off by a tiny share of the whole ones, so no small mass may divide them.
        most = larger(squares - sums * sums * (1 / (mass + _SHARE * whole_mass)), most)
    blur = (size(origin) + 1.0) * (size(origin) + 1.0) * (_BLUR * whole_mass)
    return most + whole * (4 * _SHARE) + blur
