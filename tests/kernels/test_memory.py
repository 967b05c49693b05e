"""Parts of a block, and allocations that fail."""

import resource
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pylqs.kernels.jit import entry, inline, inner
from pylqs.kernels.memory import at, carve, clear, copy, float_parts, floats, int_parts, release

TOO_MANY = 2**50


@entry
def fill_parts(out, count):
    first, second, third = float_parts(count, 0, 2 * count)
    ones, twos = int_parts(count, count)
    for index in range(count):
        ones[index], twos[index] = 1, 2
        first[index], third[index], third[count + index] = 0.5, 3.0, 4.0
    left, middle, right = carve(at(out, 0), count, 2 * count, 1)
    copy(first, left, count)
    copy(third, middle, 2 * count)
    clear(second, 0)
    right[0] = ones[count - 1] + 10 * twos[0]
    release(first)
    release(ones)


@inline
def _filled(count):
    block = floats(count)
    for index in range(0, count, 256):
        block[index] = index
    return block


@inner
def _deepest(held, count):
    block = floats(count)
    block[0] = held[0]
    copy(block, at(held, 1), 1)
    for index in range(0, count, 2**30):  # Keeps the compiler from doing without the block.
        held[2] += block[index]
    release(block)


@inner
def _middle(held, size, count):
    block = _filled(size)
    _deepest(held, count)
    held[3] = block[int(held[0])]
    release(block)


@entry
def nest(size, count):
    held = _filled(size)
    _middle(held, size, count)
    value = held[1] + held[3] + held[256]
    release(held)
    return value


def test_parts_do_not_overlap():
    out = np.zeros(16)
    fill_parts(out, 5)
    assert out.tolist() == [0.5] * 5 + [3.0] * 5 + [4.0] * 5 + [21.0]


@pytest.mark.parametrize("counts", [(TOO_MANY, 1), (512, TOO_MANY), (512, 2**61), (512, -1)])
def test_a_failed_allocation_is_a_memory_error_at_any_depth_and_in_any_thread(counts):
    with ThreadPoolExecutor(2) as pool:
        failing, sound = pool.submit(nest, *counts), pool.submit(nest, 512, 1)
        with pytest.raises(MemoryError, match="working memory"):
            failing.result()
        assert sound.result() == 256


def test_a_failed_allocation_frees_the_blocks_before_it():
    def peak():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    nest(2**21, 1)
    before = peak()
    for _ in range(100):  # A leak would hold 3 GB.
        with pytest.raises(MemoryError):
            nest(2**21, TOO_MANY)
    assert peak() < 1.5 * before
