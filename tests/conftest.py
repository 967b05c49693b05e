"""Tests marked `r` or `gurobi` skip visibly without that software, and fail without it in CI."""

import functools
import importlib.util
import os
import shutil
import subprocess

import pytest

pytest.register_assert_rewrite("solving")


@functools.cache
def _has_r():
    if not shutil.which("Rscript") or not importlib.util.find_spec("rpy2"):
        return False
    check = ["Rscript", "-e", "library(MASS); library(robustbase); library(reticulate)"]
    return subprocess.run(check, capture_output=True).returncode == 0


NEEDS = {
    "r": (_has_r, "R with MASS, robustbase and reticulate, and rpy2"),
    "gurobi": (lambda: importlib.util.find_spec("gurobipy"), "gurobipy"),
}


_LIBRARY_PATH = os.environ.get("LD_LIBRARY_PATH")


def _restore_library_path():
    """Embedding R puts the system's libraries first, and a Python started later would load the wrong ones."""
    os.environ["LD_LIBRARY_PATH"] = _LIBRARY_PATH or ""
    if _LIBRARY_PATH is None:
        del os.environ["LD_LIBRARY_PATH"]


def pytest_runtest_setup(item):
    _restore_library_path()
    for marker, (present, what) in NEEDS.items():
        if item.get_closest_marker(marker) and not present():
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
