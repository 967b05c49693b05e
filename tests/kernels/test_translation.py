"""A translated function gives what numba's own compiler gives, or is refused with its cause and place."""

import importlib.util
import itertools
import math
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core.errors import TypingError

from pylqs.kernels.jit import entry

BITS, SIGNS = 5, (-1.0, 2.0)


class Pair(NamedTuple):
    count: int
    size: float


def arithmetic(n, x):
    whole = n // 3, n % -3, 7 // n, -n << 2, n >> 1, ~n & 6 | 1 ^ n, n * 6364136223846793005, 2**BITS, n**2
    folded = 2 ** (BITS - 1), BITS - 9, (BITS + 1) ** 2, BITS**40, 2 ** (1 - BITS)
    return (
        whole,
        folded,
        (n / 2, x / n, x // 2, x % 3, -x, abs(x), x * 10.0**-5, float(n), int(n / 2), math.sqrt(x)),
    )


def logic(n, x):
    chains = 0 < n <= 2 < x, x != x, n in (0, 4), not x, not n, (n > 0) + (x > 0), (n > 0) & (x > 0)
    return chains, n and x, x or n, n > 1 or x or 5, n if x else 0.5, SIGNS[n > 0 and n % 2], SIGNS[-1]


def extremes(n, x):
    return min(x, n), min(n, x), max(x, n), max(n, x, 1.0), min(x, 0.0), max(0.0, x), max(n, True), min(n, 2)


def loops(n, x):
    total, last = 0, -9
    for last in range(n):
        for inner in range(last, -3, -2):
            if inner == 2:
                continue
            if inner < x:
                break
            total = 3 * total + inner
        n = 0  # The range is already fixed.
    for index in range(2, 9, 3) if x > 0 else range(4, 0, -1):
        index += 1
        total = 3 * total + index
    for sign in (1, -1, 2, 5):
        if sign > x:
            continue
        total = 3 * total + sign
        if sign == 2:
            break
    while True:
        n += 2
        if n > 3:
            found = total - n
            break
    return total, last, found


def widening(n, x):
    first, second, third, reused = False, 0, 0, (1, 2)
    for _ in range(n):
        for _ in range(2):
            first += 1
        third, second, reused = second, first, 1.0
        first = first / 4 * reused
    half = n
    half = half / 2
    if x > 0:
        return n, second, 1, half
    return first, second, third, half


def records(n, x):
    pair = Pair(n, size=x)
    count, size = copied = Pair(*pair)
    (count, size), n = (size, count), n + 1
    return pair.count, copied.size, pair[1], count, size, n


def arrays(n, x, table):
    index = 0
    index, table[index, 1] = 1, x
    table[-1, n % 2] += n
    table[0, 0], table[1, 1] = table[1, 1], table[0, 0]
    return table[0, 0], table[1, 0], table[1, 1], table.shape[1], len(table), table.size


@pytest.mark.parametrize("function", [arithmetic, logic, extremes, loops, widening, records, arrays])
def test_values_and_types_are_those_of_njit(function):
    ours, theirs = entry(function), numba.njit(function, error_model="numpy")
    for n, x in itertools.product((-7, 0, 1, 2, 4), (-math.inf, -1.5, -0.0, 0.0, 2.5, math.nan)):
        tables = [[np.arange(6.0).reshape(2, 3)] * (function is arrays) for _ in range(2)]
        assert repr(ours(n, x, *tables[0])) == repr(theirs(n, x, *tables[1])), (n, x)


def stepped(step):
    total = 0
    for index in range(0, 5 * step, step):
        total += index
    return total


def test_a_step_may_have_either_sign_but_not_be_zero():
    compiled = entry(stepped)
    assert (compiled(2), compiled(-3)) == (20, -30)
    with pytest.raises(ValueError, match="must not be zero"):
        compiled(0)


@pytest.fixture
def define(tmp_path, monkeypatch):
    def define_entry(body):
        path = tmp_path / "written.py"
        path.write_text(f"from pylqs.kernels.jit import entry\n@entry\ndef go(n):\n {body}\n")
        spec = importlib.util.spec_from_file_location("written", path)
        monkeypatch.setitem(sys.modules, "written", importlib.util.module_from_spec(spec))
        spec.loader.exec_module(sys.modules["written"])
        return sys.modules["written"].go

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return define_entry


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("if n: m = 1\n return m", "`m` needs a value"),
        ("for m in range(n): pass\n return m", "`m` needs a value"),
        ("m = 1\n while n: m, n = (1, 2), m", "`m` needs a value"),
        ("if n: return 1", "No type holds all that it returns"),
        ("return (1, 2) if n else 3", "No type holds both"),
        ("for m in range(n / 2): pass", "not a range of integers"),
        ("while n: n -= 1\n else: n = 2", "cannot hold `while n:`"),
        ("return [n]", r"cannot hold `\[n\]`"),
        ("return max(n, 1, key=abs)", "by name"),
    ],
)
def test_what_is_outside_the_language_is_refused(define, body, cause):
    with pytest.raises(TypingError, match=rf"{cause}.*\s+In go, at .*written.py, line \d"):
        define(body)(1)


def test_a_file_that_is_replaced_after_import_lends_no_code(define, tmp_path):
    old = define("return n + 1")
    new = define("return n + 1000")
    assert (old(1), new(1)) == (2, 1001)
    (tmp_path / "written.py").write_text("\n@entry\ndef go(n):\n return n - 1\n")
    with pytest.raises(OSError, match="is not the function at the top level"):
        entry(new.py_func)(1.0)
