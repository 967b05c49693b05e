"""The cache of compiled kernels never runs other code than was asked for, and never fails a call."""

import errno
import importlib.util
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import pylqs
from pylqs.kernels import cache

SOURCE = """
from typing import NamedTuple
from pylqs.kernels.jit import entry, hook, inline, inner

STEP = 1

class Up(NamedTuple):
    value: int

class Down(NamedTuple):
    value: int

@inline
def step():
    return STEP

@inner
def up(way):
    return way.value + step()

@inner
def down(way):
    return way.value - step()

@hook({Up: up, Down: down})
def move(way): ...

@entry
def go(way):
    return move(way)
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache" / "pylqs"


@pytest.fixture
def run(tmp_path, folder, monkeypatch):
    """Import the source afresh from a new path. Gives the results up and down from 10, and the cache hits."""

    def run_source(source=SOURCE):
        path = tmp_path / f"copy{len(list(tmp_path.glob('*.py')))}.py"
        path.write_text(source)
        spec = importlib.util.spec_from_file_location("ways", path)
        ways = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "ways", ways)
        spec.loader.exec_module(ways)
        return ways.go(ways.Up(10)), ways.go(ways.Down(10)), sum(ways.go.stats.cache_hits.values())

    return run_source


def test_the_same_code_is_found_from_any_path_and_line(run):
    assert run() == (11, 9, 0)
    assert run("# A comment.\nUNUSED = 3\n" + SOURCE) == (11, 9, 2)


@pytest.mark.parametrize(
    ("old", "new", "results"),
    [
        ("STEP = 1", "STEP = 2", (12, 8)),
        ("return STEP", "return 3 * STEP", (13, 7)),
        ("value - step", "value * step", (11, 10)),
        ("{Up: up, Down: down}", "{Up: down, Down: up}", (9, 11)),
    ],
)
def test_a_change_at_any_depth_is_compiled(run, old, new, results):
    run()
    assert run(SOURCE.replace(old, new)) == (*results, 0)
    assert run() == (11, 9, 2)


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "swapped"])
def test_a_damaged_file_is_replaced(run, folder, damage):
    run()
    paths = list(folder.iterdir())
    contents = [path.read_bytes() for path in paths]
    for path, own, other in zip(paths, contents, reversed(contents), strict=True):
        flipped = own[:999] + bytes([own[999] ^ 1]) + own[1000:]
        path.write_bytes({"empty": b"", "cut": own[:-1], "flipped": flipped, "swapped": other}[damage])
    assert run() == (11, 9, 0)
    assert run() == (11, 9, 2)


def test_a_full_disk_after_an_upgrade_changes_nothing(run, folder, monkeypatch):
    def write_half(path, contents):
        with path.open("wb") as file:
            file.write(contents[: len(contents) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    run()
    before = set(folder.iterdir())
    monkeypatch.setattr(Path, "write_bytes", write_half)
    for _ in range(2):
        assert run(SOURCE.replace("STEP = 1", "STEP = 2")) == (12, 8, 0)
    assert set(folder.iterdir()) == before


def test_no_folder_can_be_written(run, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path / "file" / "below"])
    assert run() == run() == (11, 9, 0)


def test_racing_writers_show_a_reader_only_whole_files(folder):
    versions = [bytes([number]) * 100_000 for number in range(4)]

    def race(own):
        return {cache.write("raced.kernel", own) or cache.read("raced.kernel") for _ in range(30)}

    with ThreadPoolExecutor(4) as pool:
        assert set().union(*pool.map(race, versions)) <= set(versions)


def test_only_our_own_long_unused_files_are_removed(folder):
    for name in ("used.kernel", "unused.kernel", "other.pyc"):
        cache.write(name, b"code")
    for path in folder.iterdir():
        os.utime(path, (time.time() - 40 * 86400,) * 2)
    cache.read("used.kernel")
    cache.write("new.kernel", b"code")
    assert {path.name for path in folder.iterdir()} == {"used.kernel", "other.pyc", "new.kernel"}


def test_the_real_digests_follow_the_source_and_not_its_place(tmp_path):
    program = (
        "from pylqs.kernels import digests; from pylqs.solvers.exact.row_search import search_rows;"
        "print(digests.source_digest(), digests.code_digest(search_rows))"
    )

    def digests(root):
        settings = os.environ | {"PYTHONPATH": str(root), "PYTHONHASHSEED": "random"}
        return subprocess.check_output([sys.executable, "-c", program], cwd=root, env=settings).split()

    package = Path(pylqs.__file__).parent
    shutil.copytree(package, tmp_path / "pylqs", ignore=shutil.ignore_patterns("__pycache__"))
    with (tmp_path / "pylqs/results/plots.py").open("a") as file:
        file.write("# No search depends on this file.\n")
    original = digests(package.parent)
    assert digests(tmp_path) == original
    reached_by_a_hook = tmp_path / "pylqs/criteria/trimmed_rows.py"
    reached_by_a_hook.write_text(reached_by_a_hook.read_text().replace(" += ", " -= "))
    assert not set(digests(tmp_path)) & set(original)
