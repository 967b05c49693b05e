"""Residuals and changes of coordinates that are right to their last digits, however much cancels.

A column such as 1.7e9 + (1..10) loses nine digits when it is centred, and an ill-conditioned design loses
more when it is whitened. Error-free transformations turn an inner product into a leading sum and the exact
errors of its steps. Those are summed again until they no longer matter, as in Ogita, Rump and Oishi's SumK.
"""

import math

from pylqs.kernels.jit import entry, inline, inner
from pylqs.kernels.memory import Pointer, at, clear, float_parts, release
from pylqs.kernels.simd import WIDTH, fused, if_above, load, muladd, size, spread, store, total
from pylqs.kernels.table import SOURCE, WEIGHT
from pylqs.problem import EPS, Floats, Ints

# A row whose terms could pass this size is scaled down, so that squares of forms cannot overflow.
LARGEST = 2.0**200
_SCALE_DOWN = 2.0**-600


@inline
def _two_sum(left: Pointer, right: Pointer) -> tuple[Pointer, Pointer]:
    summed = left + right
    part = summed - left
    return summed, (left - (summed - part)) + (right - part)


@inner
def _combine(block: Pointer, factors: Pointer, count: int, errors: Pointer, out: Pointer) -> None:
    """For eight rows, sum_k block[k] * factors[k] to within EPS, by (6.1). `errors` has 2 * count lines."""
    high, low, lost, end = spread(0.0), spread(0.0), spread(0.0), 0
    for index in range(count):
        factor = factors[index]
        if factor != 0:
            value = load(block, index * WIDTH)
            product = value * factor
            high, of_sum = _two_sum(high, product)
            of_product = fused(value, factor, 0.0 - product)
            store(errors, end, of_sum)
            store(errors, end + WIDTH, of_product)
            end += 2 * WIDTH
            low += of_sum + of_product
            lost += size(of_sum) + size(of_product)
    # Each pass gains over 30 bits, and floats span 2,100.
    for _ in range(80):
        if not total(if_above(lost * (end / WIDTH), size(high + low), 1.0, 0.0)):
            break
        last, high, low, lost = high, load(errors, 0), spread(0.0), spread(0.0)
        for place in range(0, end, WIDTH):
            high, error = _two_sum(high, load(errors, place + WIDTH) if place + WIDTH < end else last)
            store(errors, place, error)
            low += error
            lost += size(error)
    store(out, 0, high + low)


@inner
def exact_residuals(x: Pointer, y: Pointer, coef: Pointer, n_rows: int, n_coefs: int, out: Pointer) -> float:
    """Put y - x @ coef in `out`, infinite where it overflows. Returns the largest mass of a row's terms."""
    inputs = n_coefs + 1
    block, errors, result, factors = float_parts(inputs * WIDTH, 2 * inputs * WIDTH, WIDTH, inputs)
    clear(block, inputs * WIDTH)
    for index in range(n_coefs):
        factors[index] = -coef[index]
    factors[n_coefs] = 1.0
    heaviest = 0.0
    for first in range(0, n_rows, WIDTH):
        count = min(WIDTH, n_rows - first)
        for lane in range(count):
            mass = abs(y[first + lane])
            for index in range(n_coefs):
                block[index * WIDTH + lane] = value = x[(first + lane) * n_coefs + index]
                mass += abs(value * coef[index])
            block[n_coefs * WIDTH + lane] = y[first + lane]
            heaviest = max(heaviest, mass)
        _combine(block, factors, inputs, errors, result)
        for lane in range(count):
            out[first + lane] = result[lane] if abs(result[lane]) < math.inf else math.inf
    release(block)
    return heaviest


@entry
def transform(
    x: Floats,
    y: Floats,
    root_weights: Floats,
    order: Ints,
    factors: Floats,
    unit: float,
    out: Floats,
    start: int,
) -> bool:
    """Write the rows `order` into the table columns `out`, from position `start` (a multiple of eight) on.

    A row's form on term j is its root weight (if there are any) times (x, y) @ factors[j] / unit. A factor
    that one float cannot hold is the sum of several, which repeat the p + 1 columns of `factors`.

    Scaling a huge row down makes it easier to fit, so a lower bound proved for the table holds for the data.
    Returns whether any row was scaled.
    """
    terms, length = factors.shape
    n_coefs, stride = x.shape[1], out.shape[1]
    inputs = n_coefs + 1
    block, errors, result, weights, reach = float_parts(
        length * WIDTH, 2 * length * WIDTH, WIDTH, WIDTH, inputs
    )
    clear(reach, inputs)
    for term in range(terms):
        for index in range(inputs):
            reach[index] += abs(at(factors, term * length)[index]) / unit

    has_scaled = False
    source, response, positions = at(x, 0), at(y, 0), at(order, 0)
    for first in range(0, order.shape[0], WIDTH):
        target = at(out, start + first)
        clear(block, inputs * WIDTH)
        store(weights, 0, spread(1.0))
        store(target, (terms + WEIGHT) * stride, spread(0.0))
        store(target, (terms + SOURCE) * stride, spread(0.0))
        for lane in range(min(WIDTH, order.shape[0] - first)):
            row = positions[first + lane]
            for index in range(n_coefs):
                block[index * WIDTH + lane] = source[row * n_coefs + index]
            block[n_coefs * WIDTH + lane] = response[row]
            if root_weights.shape[0]:
                weights[lane] = at(root_weights, 0)[row]
            target[(terms + WEIGHT) * stride + lane] = 1.0
            target[(terms + SOURCE) * stride + lane] = row
        extent = spread(0.0)
        for index in range(inputs):
            extent = muladd(size(load(block, index * WIDTH)) * _SCALE_DOWN, reach[index], extent)
        store(result, 0, extent * load(weights, 0))
        for lane in range(WIDTH):
            # Powers of two, so that the scaling is exact.
            rounds = 0
            while result[lane] > LARGEST * _SCALE_DOWN and rounds < 64:
                result[lane] *= 2.0**-32
                rounds += 1
                has_scaled = True
                for index in range(inputs):
                    block[index * WIDTH + lane] *= 2.0**-32
        for index in range(inputs, length):
            store(block, index * WIDTH, load(block, (index - inputs) * WIDTH))
        for term in range(terms):
            _combine(block, at(factors, term * length), length, errors, result)
            store(target, term * stride, load(result, 0) * load(weights, 0) / unit)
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
