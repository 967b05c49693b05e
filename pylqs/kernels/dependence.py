"""Exact tests of linear dependence among the rows as they were given, and the merging of copies.

No rounded computation can tell a dependence from a near one, which huge coefficients could exploit. But each
column, in the unit of its last bit, is made of integers. A minor that vanishes modulo primes whose product
exceeds Hadamard's bound is zero, and one that does not vanish modulo some prime is not: see (6.2). The
elimination runs modulo eight primes at once, one in each lane. They are below 2**26, so floats are exact.
"""

import math
from typing import NamedTuple

import numpy as np

from pylqs.kernels.jit import entry, inline, inner
from pylqs.kernels.memory import Pointer, at, clear, float_parts, int_parts, ints, release
from pylqs.kernels.simd import WIDTH, fused, if_above, load, muladd, size, spread, store, total
from pylqs.kernels.table import EXTRAS, SOURCE, WEIGHT, Table, extra, view
from pylqs.problem import Floats

_PRIME_BITS, _WINDOW = 25, 8192
# Adding this and taking it off again rounds to an integer.
_ROUNDER = 1.5 * 2.0**52
# The rank when the primes run out, or one of them happens to divide a pivot. It proves nothing.
UNKNOWN = -1


def _largest_primes() -> Floats:
    """The 400 or so primes just below 2**26, by a sieve."""
    first, is_prime = 2**26 - _WINDOW, np.ones(_WINDOW, dtype=bool)
    divisors = np.arange(2, 2**13 + 1)
    for small in range(2, 91):
        divisors = divisors[(divisors % small != 0) | (divisors == small)]
    for divisor in divisors.tolist():
        is_prime[-first % divisor :: divisor] = False
    return first + np.flatnonzero(is_prime).astype(np.float64)


_PRIMES = _largest_primes()


class ExactRows(NamedTuple):
    """A table's `regressors` and `normals`. A member i >= 0 is a row's source, and ~k is constraint k."""

    regressors: Pointer
    normals: Pointer
    n_coefs: int
    n_constraints: int
    n_equalities: int


@inline
def exact_rows(table: Table) -> ExactRows:
    count = table.constraints.shape[0]
    n_coefs, n_equalities = table.regressors.shape[1], table.normals.shape[0] - count
    return ExactRows(at(table.regressors, 0), at(table.normals, 0), n_coefs, count, n_equalities)


@inline
def _entries(exact: ExactRows, members: Pointer, place: int) -> Pointer:
    """The member at `place`. The equalities stand at the places below 0."""
    member = members[place] if place >= 0 else place - exact.n_constraints
    if member < 0:
        return at(exact.normals, ~member * exact.n_coefs)
    return at(exact.regressors, member * exact.n_coefs)


@inline
def _reduced(value: Pointer, primes: Pointer, inverses: Pointer) -> Pointer:
    """An integer of up to 53 bits, less the nearest multiple of each prime."""
    return fused(_ROUNDER - (value * inverses + _ROUNDER), primes, value)


@inline
def _choose_units(exact: ExactRows, members: Pointer, count: int, units: Pointer) -> float:
    """Give each column a power of two that divides its entries. Returns the bits that bound any minor."""
    bits, for_length = 0.0, 0.5 * math.log2(exact.n_coefs)
    for index in range(exact.n_coefs):
        least, most, is_whole = math.inf, 0.0, True
        for place in range(-exact.n_equalities, count):
            value = abs(_entries(exact, members, place)[index])
            least, most = min(least, value if value else math.inf), max(most, value)
            is_whole &= value == (value + 2.0**52) - 2.0**52
        units[index] = 0 if is_whole and most < 2.0**52 else math.frexp(least)[1] - 53
        if most:
            bits += math.frexp(most)[1] - units[index] + for_length
    return bits


@inline
def _residues(value: float, unit: int, primes: Pointer, inverses: Pointer) -> Pointer:
    shift = 0
    if value and (unit or abs(value) >= 2.0**53):
        fraction, exponent = math.frexp(value)
        value, shift = fraction * 2.0**53, exponent - 53 - unit
    residues = _reduced(spread(value), primes, inverses)
    while shift > 0:
        residues = _reduced(residues * float(1 << min(shift, _PRIME_BITS)), primes, inverses)
        shift -= _PRIME_BITS
    return residues


@inner
def rank_of(exact: ExactRows, members: Pointer, n_ranked: int, count: int, is_outside: Pointer) -> int:
    """The rank of the first `n_ranked` members, beyond that of the equalities; or `UNKNOWN`.

    Those of the other members for which `is_outside` is left 0 raise that rank to no more than `n_ranked`.
    """
    n_coefs, line_size = exact.n_coefs, exact.n_coefs * WIDTH
    basis, lanes = float_parts((n_coefs + 1) * line_size, WIDTH)
    units, pivots = int_parts(n_coefs, n_coefs)
    n_primes = int(_choose_units(exact, members, count, units) / _PRIME_BITS) + 1
    highest, n_inside = 0, count - n_ranked
    clear(is_outside, n_inside)
    for first in range(0, n_primes, WIDTH):
        if first + WIDTH > len(_PRIMES):
            highest = UNKNOWN
            break
        for lane in range(WIDTH):
            lanes[lane] = _PRIMES[first + lane]
        primes, rank = load(lanes, 0), 0
        inverses = 1.0 / primes
        for place in range(-exact.n_equalities, count):
            if rank == n_coefs or highest == UNKNOWN:
                break
            line, entries = at(basis, rank * line_size), _entries(exact, members, place)
            for index in range(n_coefs):
                store(line, index * WIDTH, _residues(entries[index], units[index], primes, inverses))
            for step in range(rank):
                other, factor = at(basis, step * line_size), 0.0 - load(line, pivots[step])
                if total(size(factor)):
                    pivot = load(other, pivots[step])
                    for offset in range(0, line_size, WIDTH):
                        value = muladd(load(line, offset), pivot, load(other, offset) * factor)
                        store(line, offset, _reduced(value, primes, inverses))
            most = 0.0
            for offset in range(0, line_size, WIDTH):
                n_nonzero = total(if_above(size(load(line, offset)), 0.0, 1.0, 0.0))
                if n_nonzero > most:
                    most, pivots[rank] = n_nonzero, offset
            if most and place >= n_ranked:
                n_inside -= not is_outside[place - n_ranked]
                is_outside[place - n_ranked] = 1
            elif most:
                rank += 1
                highest = max(highest, rank) if most == WIDTH else UNKNOWN
        if highest in (UNKNOWN, n_coefs) or (count > n_ranked and not n_inside):
            break
    release(basis)
    release(units)
    return max(highest - exact.n_equalities, UNKNOWN)


@entry
def merge_copies(table: Table, response: Floats, root_weights: Floats, axes: Floats) -> int:
    """Replace rows that are identical in the problem by one weighted row, in place. Returns the count left.

    Returns 0 unless the rows and the square matrix `axes` have full rank, as a search of every fit needs.
    """
    rows, exact = view(table), exact_rows(table)
    n_slots = 2 * rows.n_rows + rows.n_terms
    slots, weight, source = ints(n_slots), extra(rows, WEIGHT), extra(rows, SOURCE)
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
            this, that = int(source[row]), int(source[slots[slot] - 1])
            is_copy = at(response, 0)[this] == at(response, 0)[that]
            if is_copy and root_weights.shape[0]:
                is_copy = at(root_weights, 0)[this] == at(root_weights, 0)[that]
            for index in range(exact.n_coefs if is_copy else 0):
                column = at(exact.regressors, index)
                is_copy = is_copy and column[this * exact.n_coefs] == column[that * exact.n_coefs]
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
    n_axes = rows.n_terms - 1
    for row in range(count):
        slots[row] = int(source[row])
    spans = rank_of(exact, slots, count, count, slots) == n_axes
    for axis in range(n_axes):
        slots[axis] = axis
    square = ExactRows(at(axes, 0), exact.normals, n_axes, 0, 0)
    spans = spans and rank_of(square, slots, n_axes, n_axes, slots) == n_axes
    release(slots)
    return count if spans else 0
