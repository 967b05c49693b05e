"""The package as a user gets it: built, installed elsewhere, and run away from the checkout."""

import os
import pty
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir", "--quiet"]
MAIN_JOB = """
import math, pylqs
data = pylqs.datasets.load("alcohol")
fit = pylqs.lqs("logSolubility ~ .", data=data, quantile=31, time_limit=math.inf, progress=False)
print(f"{fit.objective:.9f} {fit.certificate.status} {fit.certificate.scope} {pylqs.__file__}")
"""


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", *map(str, arguments), *OFFLINE], check=True)


def files(folder):
    return {path.relative_to(folder) for path in folder.rglob("*.*") if "__pycache__" not in path.parts}


@pytest.fixture
def source(tmp_path):
    folder = tmp_path / "source"
    for name in ("pylqs", "r_bridge"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


def run_on_a_terminal(site):
    """Check the main job's answer from the package in `site`, and return what a terminal was told."""
    r_sources = {Path("r/_source", name) for name in files(ROOT / "r_bridge/R")}
    assert files(site / "pylqs") == files(ROOT / "pylqs") | r_sources
    home = site.with_name("home")
    home.mkdir(exist_ok=True)
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA", "XDG"))}
    screen, terminal = pty.openpty()
    done = subprocess.run(
        [sys.executable, "-c", MAIN_JOB],
        cwd=home,
        env=inherited | {"PYTHONPATH": str(site), "HOME": str(home)},
        stdout=subprocess.PIPE,
        stderr=terminal,
        text=True,
    )
    os.write(terminal, b"\n")
    told = os.read(screen, 2**16).decode().strip()
    os.close(terminal)
    os.close(screen)
    assert done.stdout == f"0.155625459 optimal global {site / 'pylqs/__init__.py'}\n", told
    return told


def test_a_wheel_in_a_read_only_folder_compiles_once_and_says_so(source, tmp_path):
    site = tmp_path / "site"
    pip("wheel", source, "--wheel-dir", tmp_path)
    pip("install", *tmp_path.glob("*.whl"), "--target", site, "--no-compile")
    # Permissions do not stop root, but a file in the cache folder's place stops everyone.
    for package in list(site.rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    assert "compiling the solver" in run_on_a_terminal(site)
    assert run_on_a_terminal(site) == ""


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_a_git_url_installs(source, tmp_path):
    author = ["-c", "user.name=pylqs", "-c", "user.email=pylqs@localhost", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "."], [*author, "commit", "-m", "Copy the source"]):
        subprocess.run(["git", *command], cwd=source, check=True, capture_output=True)
    pip("install", f"git+{source.as_uri()}", "--target", tmp_path / "site")
    assert "compiling the solver" in run_on_a_terminal(tmp_path / "site")
