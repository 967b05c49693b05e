"""The command that compiles every kernel, and what goes with a wait for the compiler."""

import gc
import importlib
import io
import pkgutil
import types

import numpy as np
import pytest
from numba.extending import is_jitted

import pylqs
from pylqs.kernels import cache, waiting
from pylqs.kernels.jit import kernel
from pylqs.precompile import compile_all
from pylqs.solvers.heuristic import subset_fits


def test_garbage_collection_resumes_after_a_compilation(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    draws = kernel(subset_fits.list_subsets.py_func)
    draws(np.arange(2), 3, np.empty((1, 2), dtype=np.int64))
    assert draws.stats.cache_misses and gc.isenabled()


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
