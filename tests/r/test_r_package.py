"""The R package, built from r_bridge/ alone. R CMD check runs its examples, vignette and testthat tests."""

import os
import re
import select
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
import venv
from pathlib import Path

import pytest
from r_support import ROOT, environment, run

import pylqs
from pylqs.r import bridge


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("library")
    run(["R", "CMD", "INSTALL", "--no-docs", "--no-byte-compile", "-l", folder, ROOT / "r_bridge"])
    return os.pathsep.join(filter(None, [str(folder), os.environ.get("R_LIBS")]))


def test_the_two_packages_have_one_version_and_protocol():
    assert f"\nVersion: {pylqs.__version__}\n" in (ROOT / "r_bridge/DESCRIPTION").read_text()
    assert f"\nprotocol <- {bridge.PROTOCOL}L\n" in (ROOT / "r_bridge/R/python.R").read_text()


@pytest.mark.r
def test_r_cmd_check_is_clean(tmp_path):
    shutil.copytree(ROOT / "r_bridge", tmp_path / "source", ignore=shutil.ignore_patterns("__pycache__"))
    # The check looks for dependency cycles in the configured repositories. An empty one keeps it offline.
    (tmp_path / "src/contrib").mkdir(parents=True)
    (tmp_path / "src/contrib/PACKAGES").touch()
    names = 'c("CRAN", "BioCsoft", "BioCann", "BioCexp")'
    (tmp_path / "profile").write_text(
        f'options(repos = stats::setNames(rep(Sys.getenv("REPOSITORY"), 4), {names}))\n'
    )
    offline = {"R_PROFILE_USER": tmp_path / "profile", "REPOSITORY": tmp_path.as_uri()}

    run(["R", "CMD", "build", "source"], tmp_path, **offline)
    archive = f"pylqs_{pylqs.__version__}.tar.gz"
    # The build has just run the vignette.
    options = ["--no-manual", "--no-vignettes"]
    log = run(["R", "CMD", "check", *options, archive], tmp_path, _R_CHECK_TESTS_NLINES_="0", **offline)
    assert not re.search("WARNING|ERROR", log), log
    tests = (tmp_path / "pylqs.Rcheck/tests/testthat.Rout").read_text()
    assert re.search(r"FAIL 0 \| WARN 0 \| SKIP 0 \| PASS \d{3}", tests), tests
    assert "Proved globally optimal" in (tmp_path / "pylqs.Rcheck/pylqs/doc/pylqs.html").read_text()


@pytest.mark.r
def test_a_python_without_pylqs_gets_the_remedy(library, tmp_path):
    venv.create(tmp_path / "bare", symlinks=True)
    python = tmp_path / "bare/bin/python"
    code = "cat(tryCatch(pylqs::lqs(dist ~ speed, cars), pylqs_no_python = conditionMessage))"
    message = run(["Rscript", "-e", code], tmp_path, R_LIBS=library, RETICULATE_PYTHON=python, PYTHONPATH="")
    assert "No module named 'pylqs'" in message
    assert f"R is using {python}\nRun pylqs::install_pylqs(), then restart R.\nAlso unset RETIC" in message


@pytest.mark.r
def test_install_pylqs_works_from_a_tarball_and_outranks_other_environments(tmp_path):
    run(["R", "CMD", "build", "--no-build-vignettes", ROOT / "r_bridge"], tmp_path)
    (library := tmp_path / "library").mkdir()
    run(["R", "CMD", "INSTALL", "--no-docs", "--no-byte-compile", "-l", library, *tmp_path.glob("*.tar.gz")])
    assert not list(library.rglob("__pycache__"))
    own = tmp_path / "environments/r-pylqs"
    for folder in (own, tmp_path / "environments/r-reticulate", tmp_path / ".venv"):
        venv.create(folder, symlinks=True)
    # To stay offline, the environment borrows pip and the dependencies from this one.
    (next(own.glob("lib/*/site-packages")) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    script = """
        Sys.unsetenv("RETICULATE_PYTHON")
        pylqs::install_pylqs(compile = FALSE)
        fit <- pylqs::lqs(stack.x, stack.loss, quantile = 13, solver = "progress", nsamp = "exact")
        cat("\\n", fit$crit, reticulate::import("pylqs")$`__file__`)
    """
    (tmp_path / "script.R").write_text(script)
    output = run(
        ["Rscript", "script.R"],
        tmp_path,
        R_LIBS=os.pathsep.join([str(library), os.environ.get("R_LIBS", "")]),
        WORKON_HOME=own.parent,
        RETICULATE_PYTHON_FALLBACK=tmp_path / ".venv/bin/python",
        PYTHONPATH="",
        PIP_NO_INDEX=1,
        PIP_NO_BUILD_ISOLATION=0,  # pip reads this one backwards.
    )
    crit, file = output.splitlines()[-1].split(maxsplit=1)
    assert float(crit) == pytest.approx(3.03953)
    assert Path(file).is_relative_to(own)
    assert (Path(file).parent / "r/_source/lqs.R").exists()


@pytest.mark.r
@pytest.mark.parametrize("host", ["Rscript", "rpy2"])
def test_the_first_fit_says_that_it_is_compiling(library, tmp_path, host):
    fit = "lqs(dist ~ speed, cars, n_jobs = 1)"
    command = {
        "Rscript": ["Rscript", "-e", f"pylqs::{fit}"],
        "rpy2": [sys.executable, "-c", f"import pylqs.r, rpy2.robjects as R; pylqs.r.expose(); R.r({fit!r})"],
    }[host]
    settings = environment(R_LIBS=library, NUMBA_CACHE_DIR=str(tmp_path))
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, env=settings
    ) as process:
        try:
            assert any(b"compiling the solver" in line for line in process.stderr)
            assert process.poll() is None
        finally:
            process.kill()


@pytest.mark.r
def test_an_interrupt_returns_to_the_prompt(library):
    console = subprocess.Popen(
        ["R", "--interactive", "--no-readline", "--no-echo", "--no-save", "--no-restore"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=environment(R_LIBS=library),
        bufsize=0,
    )

    def enter(code, until):
        console.stdin.write(code.encode() + b"\n")
        seen = b""
        while until.encode() not in seen:
            assert select.select([console.stdout], [], [], 300)[0], seen
            chunk = console.stdout.read(4096)
            assert chunk, seen
            seen += chunk
        return seen.decode()

    try:
        enter('fit <- pylqs::lqs(dist ~ speed, cars); cat("rea", "dy\\n", sep = "")', "ready")
        # An interrupt is no error: it must leave the loop, past try().
        proofs = "for (i in 1:3) try(fit <- pylqs::lqs(mag ~ .^2, quakes, time_limit = Inf))"
        enter(f'cat("go", "ing\\n", sep = ""); {proofs}', "going")
        time.sleep(2)
        console.send_signal(signal.SIGINT)
        output = enter('cat("at", i, update(fit)$certificate$status, nobs(fit), "do", "ne\\n")', "do ne")
        assert "at 1 optimal 50" in output
        assert "Error" not in output
    finally:
        console.kill()
        console.communicate()
