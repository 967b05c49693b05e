"""Whether rows determine every coefficient, and which rows are copies of one another."""

from pylqs.kernels.jit import entry, inner
from pylqs.kernels.memory import Pointer, at, clear, floats, ints, release
from pylqs.kernels.simd import WIDTH, add_multiple, larger, largest, load, padded, size, spread, store
from pylqs.kernels.table import EXTRAS, NOISE, WEIGHT, Rows, Table, extra, view
from pylqs.problem import EPS


@inner
def is_flat(rows: Rows, chosen: Pointer, count: int, walls: Pointer, n_walls: int) -> bool:
    """Whether some direction changes no chosen row's residual and no wall's value, to within their rounding.

    Elimination with complete pivoting, on rows scaled so that their noise is 1.
    """
    axes, stride = rows.n_terms - 1, padded(count + n_walls)
    matrix = floats((axes + 1) * stride)
    sizes, noise = at(matrix, axes * stride), extra(rows, NOISE)
    clear(matrix, axes * stride)
    for axis in range(axes):
        column, source = at(matrix, axis * stride), at(rows.forms, (axis + 1) * rows.stride)
        for row in range(count):
            column[row] = source[chosen[row]] / noise[chosen[row]]
        for index in range(n_walls):
            column[count + index] = walls[index * rows.n_terms + axis + 1] / EPS
    flat = False
    for _ in range(axes):
        for first in range(0, stride, WIDTH):
            most = spread(0.0)
            for axis in range(axes):
                most = larger(size(load(matrix, axis * stride + first)), most)
            store(sizes, first, most)
        row = largest(sizes, stride)
        if sizes[row] < 16 + 2 * axes:
            flat = True
            break
        pivot = 0
        while abs(matrix[pivot * stride + row]) < sizes[row]:
            pivot += 1
        column = at(matrix, pivot * stride)
        for axis in range(axes):
            if axis != pivot:
                add_multiple(
                    column, -matrix[axis * stride + row] / column[row], at(matrix, axis * stride), stride
                )
        clear(column, stride)
    release(matrix)
    return flat


@entry
def merge_copies(table: Table) -> int:
    """Replace identical rows by one weighted row, in place, and return the number of rows left.

    Returns 0 if the rows do not span the axes, since no search of such a table covers every fit.
    """
    rows = view(table)
    n_slots = 2 * rows.n_rows + 1
    slots, weight = ints(n_slots), extra(rows, WEIGHT)
    clear(slots, n_slots)
    count = 0
    for row in range(rows.n_rows):
        code = 0
        for term in range(rows.n_terms):
            value = rows.forms[term * rows.stride + row]
            code = (code * 1000003 + int(value / (1 + abs(value)) * 2.0**52)) & 0x7FFFFFFFFFFFFFFF
        slot, is_copy = code % n_slots, False
        # Merging is only a saving, so a crowded slot is not searched for long.
        for _ in range(32):
            if slots[slot] == 0:
                break
            is_copy = True
            for term in range(rows.n_terms):
                column = at(rows.forms, term * rows.stride)
                is_copy = is_copy and column[row] == column[slots[slot] - 1]
            if is_copy:
                break
            slot = (slot + 1) % n_slots
        if is_copy:
            weight[slots[slot] - 1] += weight[row]
        else:
            for term in range(rows.n_terms + EXTRAS):
                rows.forms[term * rows.stride + count] = rows.forms[term * rows.stride + row]
            count += 1
            slots[slot] = count
    for term in range(rows.n_terms + EXTRAS):
        clear(at(rows.forms, term * rows.stride + count), rows.n_rows - count)
    for row in range(count):
        slots[row] = row
    flat = is_flat(rows, slots, count, rows.constraints, 0)
    release(slots)
    return 0 if flat else count
