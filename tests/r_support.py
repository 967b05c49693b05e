"""Running R in a process of its own, against the Python that runs the tests."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def environment(**extra):
    # rpy2 leaves marks in this process which would make a child's reticulate skip its search for Python.
    inherited = {name: value for name, value in os.environ.items() if "SESSION_INITIALIZED" not in name}
    return (
        inherited
        | {"RETICULATE_PYTHON": sys.executable, "PYTHONPATH": str(ROOT), "LC_ALL": "C.UTF-8"}
        | extra
    )


def run(command, cwd=None, **extra):
    """The command's output. It must succeed."""
    done = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env=environment(**{name: str(value) for name, value in extra.items()}),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        timeout=1200,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
