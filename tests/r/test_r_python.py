"""The parts of pylqs.r that need no R."""

import re
import shutil
import sys
import zipfile

import numpy as np
import pytest
from r_support import ROOT, run

from pylqs.r.bestone import nearest_basis


def test_nothing_imports_rpy2_until_it_is_used():
    code = (
        "import sys, pylqs, pylqs.r, pylqs.r.bridge; print([name for name in sys.modules if 'rpy2' in name])"
    )
    assert run([sys.executable, "-c", code]).strip() == "[]"


def test_a_missing_or_mismatched_rpy2_gives_the_remedy(tmp_path, monkeypatch):
    from pylqs.r import session

    start = session.start.__wrapped__
    for name in [name for name in sys.modules if name.partition(".")[0] == "rpy2"]:
        monkeypatch.delitem(sys.modules, name)
    (tmp_path / "rpy2").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    failures = {
        "libR.so: undefined symbol: R_getVar": "(?s)does not match.*R_getVar.*uninstall.*pip install",
        "Unable to determine R_HOME.": "could not start R.*set R_HOME",
    }
    for cause, advice in failures.items():
        (tmp_path / "rpy2/__init__.py").write_text(f"raise RuntimeError({cause!r})")
        with pytest.raises(ImportError, match=advice):
            start()
    monkeypatch.setitem(sys.modules, "rpy2", None)
    with pytest.raises(ImportError, match=r"(?s)needs R and rpy2.*pip install"):
        start()


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in for R is a shell script")
@pytest.mark.parametrize(
    ("version", "wanted"),
    [
        ("4.2.2", ["3.5.17,<3.6"]),
        ("4.6.0", ["3.6.7"]),
        ("4.10.1", ["3.6.7"]),
        (None, ["3.6.7", "3.5.17,<3.6"]),
    ],
)
def test_the_rpy2_to_install_goes_by_the_version_of_r(tmp_path, monkeypatch, version, wanted):
    from pylqs.r import session

    if version:
        (tmp_path / "bin").mkdir()
        (tmp_path / "bin/R").write_text(f"#!/bin/sh\necho 'R version {version} (2026-01-01)'\n")
        (tmp_path / "bin/R").chmod(0o755)
    monkeypatch.setenv("R_HOME", str(tmp_path))
    monkeypatch.setitem(sys.modules, "rpy2", None)
    with pytest.raises(ImportError) as caught:
        session.start.__wrapped__()
    assert re.findall('"rpy2>=(.*)"', str(caught.value)) == wanted


def greedy_basis(x, resid):
    chosen = []
    for row in np.argsort(np.abs(resid), kind="stable"):
        if np.linalg.matrix_rank(x[[*chosen, row]]) > len(chosen):
            chosen.append(row)
    return sorted(chosen)


@pytest.mark.parametrize("seed", range(20))
def test_nearest_basis_matches_a_greedy_search_in_any_units(seed):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(60), rng.integers(3, size=(60, 2)), rng.random((60, 2)) < 0.1])
    x[:5] += np.eye(5) * [0, 1, 1, 1, 1]
    resid = rng.normal(size=60)
    units = 10.0 ** rng.uniform(-9, 9, size=5)
    assert nearest_basis(x * units, resid).tolist() == greedy_basis(x, resid)


@pytest.mark.r
def test_expose_works_from_a_wheel(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in ("pylqs", "r_bridge"):
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__", "inst"))
    for file in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, source)
    run([sys.executable, "-c", "from setuptools import build_meta; build_meta.build_wheel('..')"], source)
    shutil.rmtree(source)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)

    def contents(folder):
        return {file.name: file.read_bytes() for file in folder.glob("*.R")}

    assert contents(site / "pylqs/r/_source") == contents(ROOT / "r_bridge/R")
    # The sampling solver is the one with least to compile.
    fit = "lqs(stack.x, stack.loss, quantile = 13, solver = 'progress', nsamp = 'exact')$crit"
    code = (
        f"import pylqs.r; pylqs.r.expose(); from rpy2.robjects import r; print(pylqs.__file__, r({fit!r})[0])"
    )
    file, crit = run([sys.executable, "-c", code], tmp_path, PYTHONPATH=site).rsplit(maxsplit=1)
    assert file == str(site / "pylqs/__init__.py")
    assert float(crit) == pytest.approx(3.0395299)
