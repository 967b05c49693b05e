"""What takes a new process to show: the checking mode, a start from the cache, and public `njit`."""

import os
import subprocess
import sys

import pytest

import pylqs

STRAYS = """
import numpy as np
from pylqs.kernels.jit import entry, inner
from pylqs.kernels.memory import at, carve, clear, copy, float_parts, release
from pylqs.kernels.simd import load, spread, store, total

@inner
def reach(way, excess, given):
    first, second = float_parts(8, 8)
    clear(first, 8)
    if way == 0: given[0] = first[7 + excess]
    if way == 1: second[-excess] = 1.0
    if way == 2: given[0] = total(load(first, excess))
    if way == 3: store(at(second, 5), excess - 5, spread(0.0))
    if way == 4: copy(first, at(second, excess), 8)
    if way == 5: copy(at(first, excess), second, 8)
    if way == 6: clear(first, 8 + excess)
    if way == 7: carve(first, 4, 4 + excess)
    if way == 8: carve(first, 4, 4)[0][3 + excess] = 1.0
    if way == 9: given[2 + excess] = 1.0
    release(at(first, excess * (way == 10)))

@entry
def stray(way, excess, array):
    reach(way, excess, at(array, 0))
    if way == 11: array[2 + excess] = 1.0

for way in range(12):
    stray(way, 0, np.zeros(3))
    try:
        stray(way, 1, np.zeros(3))
    except IndexError as error:
        print(error)
"""

CACHED = """
import math, sys
from pylqs.kernels.jit import entry
from pylqs.kernels.memory import floats, release

@entry
def split(count):
    block = floats(count)
    for index in range(count):
        block[index] = index
    value = block[count // 2]
    release(block)
    return math.frexp(value)

try:
    print(split(6), end=" ")
    split(-1)
except MemoryError:
    print("no memory", "numba.np.linalg" in sys.modules)
"""

WITHOUT_A_PRIVATE_NAME = """
from numba.core.codegen import CPUCodeLibrary
hidden = CPUCodeLibrary._optimize_final_module
del CPUCodeLibrary._optimize_final_module
import pylqs
CPUCodeLibrary._optimize_final_module = hidden  # This numba itself still needs it.
assert not pylqs.kernels.linking.IS_AVAILABLE
data = pylqs.datasets.load("stackloss")
fit = pylqs.lqs("stack.loss ~ .", data, solver={solver!r}, time_limit=600, n_jobs=1)
print(fit.certificate.status, fit.objective)
"""


@pytest.fixture
def output(tmp_path):
    def run(program, **settings):
        (tmp_path / "program.py").write_text(program)
        command = [sys.executable, tmp_path / "program.py"]
        return subprocess.check_output(command, env=os.environ | settings, text=True)

    return run


def test_the_checking_mode_catches_each_kind_of_access_one_value_too_far(output):
    assert output(STRAYS, PYLQS_CHECK_MEMORY="1").splitlines() == [
        *["reach reached outside an allocation."] * 10,
        "A kernel released what is not the start of an allocated block.",
        "index is out of bounds",
    ]


def test_public_njit_gives_the_same_fit(output):
    solver = "rows" if os.environ.get("CI") else "progress"  # A search takes most of a minute to compile so.
    status, objective = output(WITHOUT_A_PRIVATE_NAME.format(solver=solver)).split()
    usual = pylqs.lqs("stack.loss ~ .", pylqs.datasets.load("stackloss"), solver=solver, time_limit=600)
    assert status == usual.certificate.status
    assert float(objective) == pytest.approx(usual.objective, rel=1e-12)


def test_an_entry_from_the_cache_runs_and_raises_without_numbas_registries(output, tmp_path):
    cache = str(tmp_path / "cache")
    assert [output(CACHED, NUMBA_CACHE_DIR=cache) for _ in range(2)] == [
        f"(0.75, 2) no memory {is_compiled}\n" for is_compiled in (True, False)
    ]
