"""Time and size of proof files, and long runs of the checks on the checker. Prints Markdown tables.

    python -m benchmarks.proof_files [--trials N] [PART ...]

`sizes` takes about three minutes. `large` does the same for the five rows with n = 8,088, at up to ten
minutes each. The other parts take a minute or two. Times are CPU times, so set OPENBLAS_NUM_THREADS=1.
The exit status is 1 if a true proof is rejected or a false one accepted.
"""

import argparse
import base64
import json
import os
import subprocess
import sys
import tempfile
import time
import zlib
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import forgeries
import witnesses

from benchmarks.common import figure, fit, load, show, warm_up
from pylqs.proofs import checker

# Runs the checker under a cap on its address space, and reports its peak resident memory.
CAPPED = """
import re, resource, runpy, sys
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
print(runpy.run_path(sys.argv[1])["verify"](sys.argv[2]).message[:110].splitlines()[0])
print(re.findall(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[0])
"""


def cpu_timed(function: Any, *arguments: Any, **options: Any) -> tuple[Any, float]:
    started = time.process_time()
    return function(*arguments, **options), time.process_time() - started


def sizes(path: Path, _: int, is_large: bool = False) -> None:
    def rows() -> Iterator[list[object]]:
        for table, folder in (("optima", ""), ("factor_optima", "models/")):
            for name, formula, method, n, p, q, optimum in load(table).itertuples(index=False):
                if (n > 1000) != is_large:
                    continue
                options = {} if method in ("S", "lms") else {"quantile": int(q)}
                found = fit(formula, load(folder + name), method=method, time_limit=300, n_jobs=1, **options)
                line = [name, method, f"{n:,}, {p}" + (f", {int(q):,}" if method != "S" else "")]
                try:
                    _, writing = cpu_timed(found.save_proof, path, time_limit=600)
                except RuntimeError as error:
                    yield [*line, f"refused: {error}", "", "", "", ""]
                    continue
                verdict, checking = cpu_timed(checker.verify, path)
                assert verdict.holds and optimum * (1 - 2e-6) <= verdict.lower_bound <= optimum, verdict
                lemmas = json.loads(path.read_bytes())["lemmas"]
                kind = "blocks" if lemmas[0]["blocks"] else "boxes" if lemmas[0]["faces"] else "rows"
                line += [kind if len(lemmas) == 1 else "parts", f"{sum(m['n_steps'] for m in lemmas):,}"]
                yield [*line, figure(writing), figure(checking), figure(path.stat().st_size / 1e3)]

    warm_up()
    header = ["Data", "Method", "n, p, q", "Tree", "Steps", "Written in, s", "Checked in, s", "File, kB"]
    show("Proofs of the known optima", header, rows())


def forged(path: Path, n_trials: int) -> None:
    tried = Counter[str]()
    for number in range(n_trials):
        name, raw = forgeries.forged(number)
        path.write_bytes(raw)
        assert not checker.verify(path).holds, f"forgery {number} was accepted"
        tried[name.replace("_", " ")] += 1
    show("False or incomplete proofs", ["Alteration", "Tried, and all rejected"], tried.items())


def damage(path: Path, n_trials: int) -> None:
    n_harmless, slowest = 0, 0.0
    for number in range(n_trials):
        path.write_bytes(raw := forgeries.damaged(number))
        verdict, seconds = cpu_timed(checker.verify, path)
        assert not (verdict.holds and forgeries.is_beaten(json.loads(raw))), f"damage {number} was accepted"
        n_harmless, slowest = n_harmless + verdict.holds, max(slowest, seconds)
    header = ["Damaged files", "Rejected", "Still true proofs", "Slowest, s"]
    show("Blind damage", header, [[n_trials, n_trials - n_harmless, n_harmless, figure(slowest)]])


def rules(_: Path, n_trials: int) -> None:
    with np.errstate(all="ignore"):
        depths = [witnesses.follow(number) for number in range(n_trials // 20)]
    header = ["Fits followed", "Nodes, none of them refuted"]
    show("The rules against exact arithmetic", header, [[np.count_nonzero(depths), sum(depths)]])


def _enormous() -> Iterator[tuple[str, bytes]]:
    yield "100 MB of spaces", b" " * 10**8
    yield "60 MB of text in wide characters", '["\U0001f600'.encode() + b"x" * 6 * 10**7 + b'"]'
    yield "20 million empty lists", b"[" + b"[]," * 2 * 10**7 + b"0]"
    yield "Lists nested 900,000 deep", b"[" * 900_000
    file = forgeries.load(next(path for path in forgeries.STORED if path.stem == "v1-boxes-lms"))
    lemma, packer = file["lemmas"][0], zlib.compressobj(1)
    bomb = b"".join(packer.compress(bytes(2**24)) for _ in range(120)) + packer.flush()
    bombed = lemma | {"steps": base64.b64encode(bomb).decode(), "n_steps": 2**25, "n_hints": 0}
    yield "A tree that unpacks to 2 GB", json.dumps(file | {"lemmas": [bombed]}).encode()
    vast = lemma | {"n_steps": 2**25 - 1, "n_hints": 0, "faces": 0}
    steps = np.repeat(np.int32([0, checker.COUNT]), [2**24 - 1, 2**24])
    for name, values in zip(forgeries.KINDS, (steps, 0 * steps, [], []), strict=True):
        forgeries.pack(vast, name, values)
    yield "A false tree of 33 million steps", json.dumps(file | {"lemmas": [vast]}).encode()
    x = 10.0 ** np.random.default_rng(0).choice([-300, 300], (990, 980))
    file |= {"method": "lqs", "x": x.tolist(), "y": [0] * 990, "root_weights": [1] * 990, "parts": [0] * 990}
    file |= {"names": [""] * 980, "coefficients": [0] * 980, "shift": [1] + [0] * 980}
    yield "A million values from 1e-300 to 1e300", json.dumps(file).encode()


def memory(path: Path, _: int) -> None:
    def rows() -> Iterator[list[object]]:
        for name, raw in _enormous():
            path.write_bytes(raw)
            before = os.times()
            command = [sys.executable, "-c", CAPPED, checker.__file__, str(path)]
            done = subprocess.run(command, capture_output=True, text=True, check=True, env=one_thread)
            message, kilobytes = done.stdout.splitlines()
            assert "not accepted" in message and "out of memory" not in message, message
            seconds = sum(os.times()[2:4]) - sum(before[2:4])
            yield [name, figure(seconds), figure(int(kilobytes) / 1024), message.partition(": ")[2]]

    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    show("Enormous files, under a cap of 1 GiB", ["File", "Refused in, s", "Peak, MiB", "Reason"], rows())


PARTS: dict[str, Any] = {"sizes": sizes, "large": partial(sizes, is_large=True)}
PARTS |= {"forgeries": forged, "damage": damage, "rules": rules, "memory": memory}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument(
        "--trials", type=int, default=12_000, help="for forgeries and damage; rules takes 5%%"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.parts or PARTS:
            if name not in PARTS:
                parser.error(f"no such part: {name}")
            PARTS[name](Path(folder) / "fit.proof", arguments.trials)


if __name__ == "__main__":
    main()
