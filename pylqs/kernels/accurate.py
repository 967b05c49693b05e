"""Residuals and changes of coordinates in twice the working precision.

A column such as 1.7e9 + (1..10) loses nine digits when it is centred, and an ill-conditioned design loses
more when it is whitened. Summing with error-free transformations (Ogita, Rump and Oishi's Dot2) leaves
each result with one rounding of its own size, which is what the bounds' error terms assume.
"""

import math

from pylqs.kernels.jit import entry, inner
from pylqs.kernels.memory import Pointer, at, clear, floats, release
from pylqs.kernels.simd import WIDTH, fused, if_above, larger, load, muladd, size, smaller, spread, store
from pylqs.kernels.table import NOISE, WEIGHT
from pylqs.problem import EPS, Floats, Ints

# A row whose terms could pass this size is scaled down, so that squares of forms cannot overflow.
LARGEST = 2.0**200
_SCALE_DOWN = 2.0**-600


@inner
def _combine(block: Pointer, factors: Pointer, count: int, out: Pointer) -> None:
    """For eight rows, sum_k block[k] * factors[k], and after it the sum of the terms' sizes."""
    high, low, mass = spread(0.0), spread(0.0), spread(0.0)
    for index in range(count):
        factor = factors[index]
        if factor != 0:
            value = load(block, index * WIDTH)
            product = value * factor
            summed = high + product
            part = summed - high
            low += (high - (summed - part)) + (product - part) + fused(value, factor, 0.0 - product)
            high = summed
            mass += size(product)
    store(out, 0, high + low)
    store(out, WIDTH, mass)


@inner
def exact_residuals(x: Pointer, y: Pointer, coef: Pointer, n_rows: int, n_coefs: int, out: Pointer) -> float:
    """Put y - x @ coef in `out`, infinite where it overflows. Returns the largest mass of a row's terms."""
    block = floats((n_coefs + 3) * WIDTH + n_coefs + 1)
    result = at(block, (n_coefs + 1) * WIDTH)
    factors = at(result, 2 * WIDTH)
    clear(block, (n_coefs + 1) * WIDTH)
    for index in range(n_coefs):
        factors[index] = -coef[index]
    factors[n_coefs] = 1.0
    heaviest = 0.0
    for first in range(0, n_rows, WIDTH):
        count = min(WIDTH, n_rows - first)
        for lane in range(count):
            for index in range(n_coefs):
                block[index * WIDTH + lane] = x[(first + lane) * n_coefs + index]
            block[n_coefs * WIDTH + lane] = y[first + lane]
        _combine(block, factors, n_coefs + 1, result)
        for lane in range(count):
            out[first + lane] = result[lane] if abs(result[lane]) < math.inf else math.inf
            heaviest = max(heaviest, result[WIDTH + lane])
    release(block)
    return heaviest


@entry
def transform(x: Floats, y: Floats, order: Ints, frame: Floats, unit: float, out: Floats, start: int) -> bool:
    """Write the rows `order` into the table columns `out`, from position `start` (a multiple of eight) on.

    The forms give (y - x @ (frame[0] + u @ frame[1:])) / unit. Scaling a huge row down makes it easier to
    fit, so a lower bound proved for the table holds for the data. Returns whether any row was scaled.
    """
    terms, n_coefs = frame.shape
    stride, inputs = out.shape[1], n_coefs + 1
    block = floats((inputs + 2) * WIDTH + (terms + 1) * inputs)
    result = at(block, inputs * WIDTH)
    factors = at(result, 2 * WIDTH)
    reach = at(factors, terms * inputs)
    clear(factors, (terms + 1) * inputs)
    factors[n_coefs] = 1.0
    for index in range(inputs):
        for term in range(terms):
            if index < n_coefs:
                factors[term * inputs + index] = -at(frame, term * n_coefs)[index]
            reach[index] += abs(factors[term * inputs + index]) / unit

    has_scaled = False
    source, response, positions = at(x, 0), at(y, 0), at(order, 0)
    for first in range(0, order.shape[0], WIDTH):
        target = at(out, start + first)
        clear(block, inputs * WIDTH)
        store(target, (terms + WEIGHT) * stride, spread(0.0))
        for lane in range(min(WIDTH, order.shape[0] - first)):
            row = positions[first + lane]
            for index in range(n_coefs):
                block[index * WIDTH + lane] = source[row * n_coefs + index]
            block[n_coefs * WIDTH + lane] = response[row]
            target[(terms + WEIGHT) * stride + lane] = 1.0
        extent = spread(0.0)
        for index in range(inputs):
            extent = muladd(size(load(block, index * WIDTH)) * _SCALE_DOWN, reach[index], extent)
        store(result, 0, extent)
        for lane in range(WIDTH):
            # Powers of two, so that the scaling is exact.
            rounds = 0
            while result[lane] > LARGEST * _SCALE_DOWN and rounds < 64:
                result[lane] *= 2.0**-32
                rounds += 1
                has_scaled = True
                for index in range(inputs):
                    block[index * WIDTH + lane] *= 2.0**-32

        noise, largest = spread(1e-300), spread(0.0)
        for term in range(terms):
            _combine(block, at(factors, term * inputs), inputs, result)
            value = load(result, 0) / unit
            store(target, term * stride, value)
            if term:
                noise = larger(load(result, WIDTH) * (EPS / unit), noise)
                largest = larger(size(value), largest)
        store(target, (terms + NOISE) * stride, noise)
        # Where the axes follow a factor's levels, the other levels' rows must read exactly zero.
        dust = smaller(largest, 4.0) * (8 * EPS)
        for term in range(1, terms):
            value = load(target, term * stride)
            store(target, term * stride, if_above(dust, size(value), 0.0, value))
    release(block)
    return has_scaled


@entry
def locate(frame: Floats, point: Floats, coef: Floats) -> None:
    """coef = point @ frame. What is left of a cancellation, as in a slope that should be zero, is dropped."""
    terms, n_coefs = frame.shape
    for index in range(n_coefs):
        value, mass = 0.0, 0.0
        for term in range(terms):
            part = at(point, 0)[term] * at(frame, term * n_coefs)[index]
            value += part
            mass += abs(part)
        at(coef, 0)[index] = 0.0 if abs(value) < 8 * EPS * mass else value
