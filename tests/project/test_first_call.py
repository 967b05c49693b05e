"""Compiling ahead of need: by helper processes, and by the command. The notice that goes with a wait."""

import gc
import importlib
import io
import pkgutil
import subprocess
import sys
import types

import numpy as np
import pytest
from numba.extending import is_jitted

import pylqs
from pylqs import first_call
from pylqs.api import make_design
from pylqs.kernels import cache, helpers, waiting
from pylqs.kernels.jit import kernel
from pylqs.options.reading import read_options
from pylqs.precompile import compile_all
from pylqs.solvers.heuristic import subset_fits

STACKLOSS = "stack.loss ~ .", pylqs.datasets.load("stackloss")


@pytest.fixture
def plan(tmp_path, monkeypatch):
    """A plan on an empty cache, whose one large kernel is in fact small."""
    problem, settings, _ = read_options(make_design(*STACKLOSS), {"n_jobs": 2})
    order = first_call.orders_for(problem, settings)[1][1]
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(first_call, "orders_for", lambda *_: ([order], []))
    monkeypatch.setattr(first_call, "usable_cores", lambda: 2)
    with first_call.compiling_ahead(problem, settings):
        yield cache.on_miss.get(), order.file_name()


def test_the_orders_are_for_the_types_that_a_fit_passes():
    for solver in ("region", "rows"):
        pylqs.lqs(*STACKLOSS, solver=solver).summary()
    large, small = first_call.orders_for(*read_options(make_design(*STACKLOSS), {})[:2])
    for order in large + small:
        assert order.signature in order.kernel().signatures, f"see first_call._MATRICES for {order.name}"


def test_garbage_collection_resumes_after_a_compilation(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    draws = kernel(subset_fits.list_subsets.py_func)
    draws(np.arange(2), 3, np.empty((1, 2), dtype=np.int64))
    assert draws.stats.cache_misses and gc.isenabled()


def test_a_helper_writes_the_file_that_is_waited_for(plan):
    wait_for, name = plan
    wait_for("an earlier kernel")
    assert not cache.holds(name)
    wait_for(name)
    assert cache.read(name)


def test_a_helper_that_dies_is_not_waited_for(plan, monkeypatch):
    wait_for, name = plan
    monkeypatch.setattr(helpers, "_PROGRAM", "raise SystemExit(1)")
    monkeypatch.setattr(helpers, "_MOST_SECONDS", 1e9)
    wait_for("an earlier kernel")
    wait_for(name)
    assert not cache.holds(name)


def test_a_program_that_embeds_python_is_not_started(plan, monkeypatch):
    monkeypatch.setattr(sys, "executable", "/usr/lib/R/bin/exec/R")
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: pytest.fail("started"))
    plan[0]("an earlier kernel")


def test_the_command_leaves_no_kernel_uncompiled(capsys):
    compile_all()
    assert "The compiled kernels are in" in capsys.readouterr().out
    for found in pkgutil.walk_packages(pylqs.__path__, "pylqs."):
        if found.name.split(".")[1] in ("criteria", "inference", "kernels", "solvers"):
            for name, value in vars(importlib.import_module(found.name)).items():
                assert not is_jitted(value) or value.signatures, f"compile_all never calls {name}"


def test_the_command_refuses_to_compile_for_nothing(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path / "file"])
    with pytest.raises(PermissionError, match="NUMBA_CACHE_DIR"):
        compile_all()


@pytest.mark.parametrize("console", ["ipykernel", "rpytools", None])
def test_the_notice_reaches_notebooks_and_r_but_not_logs(console, monkeypatch):
    session = types.SimpleNamespace(stderr=io.StringIO(), modules={console})
    monkeypatch.setattr(waiting, "sys", session)
    waiting.announce.__wrapped__()
    assert ("compiling the solver" in session.stderr.getvalue()) == bool(console)
