"""The nearest point of a polyhedron, by Goldfarb and Idnani's dual active-set method.

Starting from the point itself, take the most violated constraint and move until it holds, keeping the active
ones tight and dropping any whose multiplier reaches zero. An l1 ball has 2^k faces, but the method only ever
asks for the most violated one, which the signs of the coefficients give.
"""

import math
from typing import NamedTuple

import numpy as np

from pylqs.kernels.jit import kernel
from pylqs.problem import Floats


class Polyhedron(NamedTuple):
    """The points with ``normals @ point <= limits`` and ``sum(abs(l1_map @ point + l1_shift)) <= l1_bound``.

    Each normal has length 1. An equality is two opposite rows. Without an l1 bound, `l1_map` has no rows.
    """

    normals: Floats
    limits: Floats
    l1_map: Floats
    l1_shift: Floats
    l1_bound: float


@kernel
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for j in range(len(first)):
        total += first[j] * second[j]
    return total


@kernel
def _most_violated(region: Polyhedron, point: Floats, normal: Floats) -> float:
    """The distance outside the worst face, whose unit normal is left in `normal`."""
    worst = -region.l1_bound
    for j in range(len(point)):
        normal[j] = 0.0
    for k in range(len(region.l1_map)):
        value = _dot(region.l1_map[k], point) + region.l1_shift[k]
        worst += abs(value)
        for j in range(len(point)):
            normal[j] += region.l1_map[k, j] if value >= 0 else -region.l1_map[k, j]
    length = math.sqrt(_dot(normal, normal))
    if length > 0:
        worst /= length
        for j in range(len(point)):
            normal[j] /= length
    for k in range(len(region.normals)):
        distance = _dot(region.normals[k], point) - region.limits[k]
        if distance > worst:
            worst = distance
            for j in range(len(point)):
                normal[j] = region.normals[k, j]
    return worst


@kernel
def _split(active: Floats, n_active: int, normal: Floats, frame: Floats, shares: Floats) -> None:
    """Write `normal` as ``shares @ active[:n_active] + frame[n_active]``, the last orthogonal to the rest."""
    size = len(normal)
    upper = np.empty((n_active + 1, n_active + 1))
    for k in range(n_active + 1):
        for j in range(size):
            frame[k, j] = active[k, j] if k < n_active else normal[j]
        for earlier in range(k):
            upper[earlier, k] = _dot(frame[earlier], frame[k]) / _dot(frame[earlier], frame[earlier])
            for j in range(size):
                frame[k, j] -= upper[earlier, k] * frame[earlier, j]
    for k in range(n_active - 1, -1, -1):
        shares[k] = upper[k, n_active]
        for later in range(k + 1, n_active):
            shares[k] -= upper[k, later] * shares[later]


@kernel
def project(region: Polyhedron, point: Floats) -> bool:
    """Move `point` to the nearest point of `region`. False means that rounding kept it from getting there."""
    size = len(point)
    active, frame = np.empty((size, size)), np.empty((size + 1, size))
    normal, shares, multipliers = np.empty(size), np.empty(size), np.empty(size)
    n_active = 0
    slack = 1e-12 * (1 + math.sqrt(_dot(point, point)))
    for _ in range(100 + 50 * size):
        distance = _most_violated(region, point, normal)
        if distance <= slack + 1e-12 * math.sqrt(_dot(point, point)):
            return True
        multiplier = 0.0
        while True:
            _split(active, n_active, normal, frame, shares)
            free = _dot(frame[n_active], frame[n_active])
            step = distance / free if free > 1e-22 and n_active < size else np.inf
            leaving = -1
            for k in range(n_active):
                if shares[k] > 1e-11 and multipliers[k] / shares[k] < step:
                    step, leaving = multipliers[k] / shares[k], k
            if not step < np.inf:
                return distance <= 1e4 * slack
            for j in range(size):
                point[j] -= step * frame[n_active, j]
            for k in range(n_active):
                multipliers[k] -= step * shares[k]
            multiplier += step
            distance -= step * free
            if leaving < 0:
                break
            n_active -= 1
            multipliers[leaving] = multipliers[n_active]
            for j in range(size):
                active[leaving, j] = active[n_active, j]
        multipliers[n_active] = multiplier
        for j in range(size):
            active[n_active, j] = normal[j]
        n_active += 1
    return False
