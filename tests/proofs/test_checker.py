"""The checker accepts stored proofs, and nothing false, incomplete, damaged or enormous."""

import base64
import json
import shutil
import subprocess
import sys
import time
import zlib

import forgeries
import numpy as np
import pytest

from pylqs.proofs import checker

STORED = {path.stem: path for path in forgeries.STORED}


@pytest.fixture
def check(tmp_path):
    def verdict_on(file, **options):
        path = tmp_path / "given.proof"
        path.write_bytes(file if isinstance(file, bytes) else json.dumps(file).encode())
        return checker.verify(path, **options)

    return verdict_on


def stored(name):
    return forgeries.load(STORED[f"v1-{name}"])


@pytest.mark.parametrize("name", STORED)
def test_a_stored_proof_still_holds(name):
    verdict = checker.verify(STORED[name])
    assert verdict.holds, verdict.message
    assert verdict.upper_bound * (1 - 1e-6) <= verdict.lower_bound < verdict.upper_bound


def test_the_stored_proofs_use_every_rule_and_kind_of_tree():
    used = set()
    for name, path in STORED.items():
        for lemma in (file := forgeries.load(path))["lemmas"]:
            kind = "blocks" if lemma["blocks"] else "boxes" if lemma["faces"] else "rows"
            assert name.split("-")[1] == ("parts" if max(file["parts"]) else kind)
            used |= set(forgeries.unpack(lemma, "steps").tolist())
    assert used >= set(checker.RULES)


def test_the_report_says_what_was_shown_and_for_which_data():
    message = checker.verify(STORED["v1-rows-lqs"]).message
    assert "No coefficients give an objective below 0.70238039" in message
    assert "at most 0.702380953" in message
    assert "the largest of the 13 smallest absolute residuals" in message
    assert "21 rows" in message and "'stack.loss ~ .'" in message and "'Air.Flow' = " in message


@pytest.mark.parametrize(
    "kind", range(len(forgeries.ALTERATIONS)), ids=lambda k: forgeries.ALTERATIONS[k].__name__
)
def test_a_false_or_incomplete_proof_is_rejected(check, kind):
    for number in range(kind, 2016, len(forgeries.ALTERATIONS)):
        verdict = check(forgeries.forged(number)[1])
        assert (verdict.holds, verdict.lower_bound, verdict.upper_bound) == (False, 0, np.inf), number


def test_the_forger_s_tools_do_no_harm_by_themselves(check):
    for path in forgeries.STORED:
        file = forgeries.load(path)
        forgeries.claim(file, file["lower_bound"] * (1 + 1e-13))
        for lemma in file["lemmas"]:
            forgeries.plant(lemma, forgeries.nodes_of(lemma)[: forgeries.n_roots(lemma)])
        assert check(file).holds and not forgeries.is_beaten(file)


def test_damage_gives_a_verdict_and_never_a_false_one(check):
    outcomes = []
    for number in range(400):
        raw = forgeries.damaged(number)
        outcomes.append(check(raw).holds)
        assert not (outcomes[-1] and forgeries.is_beaten(json.loads(raw))), number
    assert 0 < sum(outcomes) < len(outcomes) / 3


def test_a_rejection_names_the_step(check):
    file = stored("boxes-lms")
    forgeries.claim(file, 0.27)
    assert "in lemma 0, the count rule fails at step " in check(file).message


def test_dropping_a_binding_constraint_is_noticed(check):
    file = stored("rows-lts-constrained")
    assert not check(file | {"a_eq": [], "b_eq": []}).holds
    assert not check(file | {"l1_bound": 0.9}).holds
    assert "break the constraints" in check(file | {"l1_bound": 0.7}).message
    assert "break the constraints" in check(file | {"shift": [1, 0, 0, 0, 0]}).message


def test_the_report_tells_apart_constraints_that_have_one_digest(check):
    file = stored("rows-lqs") | {"lower_bound": 0, "lemmas": [], "l1_bound": 100}
    row, value = [[0, 1, 0, 0]], [file["coefficients"][1]]
    changes = [
        {"a_ub": row, "b_ub": value, "l1_columns": [1, 2]},
        {"a_eq": row, "b_eq": value, "l1_columns": [1, 2]},
        {"a_eq": row, "b_eq": value, "l1_columns": [1, 3]},
    ]
    reports = [check(file | change).message.splitlines() for change in changes]
    assert len({report[3] for report in reports}) == 1
    assert [report[4] for report in reports] == [
        "Constraints: 1 of the form <=, 0 of the form =, and l1_bound on columns [1, 2].",
        "Constraints: 0 of the form <=, 1 of the form =, and l1_bound on columns [1, 2].",
        "Constraints: 0 of the form <=, 1 of the form =, and l1_bound on columns [1, 3].",
    ]


def sliding_proof(file, count, width, **changes):
    """A lemma that drops every fit at once, as if the first direction moved no row."""
    lemma = file["lemmas"][0] | {"count": count, "width": width, "faces": 0, "directions": [[1]], **changes}
    forgeries.plant(lemma, [[checker.FLAT, [], [], []]])
    return file | {"lemmas": [lemma]}


def test_a_block_must_hold_the_row_that_names_it(check):
    """Otherwise a column that is constant in each block would survive, as a direction that moves no pair."""
    file = stored("boxes-lms")
    file["x"] = [[1.0, float(row % 2)] for row in range(47)]
    file.update(lower_bound=1e3, upper_bound=1e3)
    verdict = check(
        sliding_proof(file, 24, 1e3, blocks=[1 - row % 2 for row in range(47)], frame=[[1, 0], [0, 1]])
    )
    assert "a block is named by a row outside it" in verdict.message


def test_a_zero_direction_is_refused(check):
    file = stored("boxes-lms") | {"lower_bound": 1e3, "upper_bound": 1e3}
    assert "a direction is zero" in check(sliding_proof(file, 24, 1e3, directions=[[0, 0]])).message


@pytest.mark.parametrize(
    ("raw", "reason"),
    [
        (b"", "is not a proof file"),
        (b"PK\x03\x04\xff\xfe", "is not a proof file"),
        (b"cos\nsystem\n(S'true'\ntR.", "is not a proof file"),
        (b"[" * 500_000, "is not a proof file"),
        (b'{"a":' * 200_000, "is not a proof file"),
        (b"[" + b"[]," * 600_000 + b"0]", "limit of 1,000,000 values"),
        (b" " * (2**26 + 1), "limit of 64 MiB"),
        (b'{"format": "pylqs proof", "version": 2}', "version is not the number 1"),
        (b'{"format": "pylqs proof", "version": 1, "version": 1}', "given twice"),
        (b'{"format": "pylqs proof", "version": 1}', "'method' is missing"),
    ],
    ids=range(10),
)
def test_what_is_no_proof_is_refused_clearly(check, raw, reason):
    assert reason in check(raw).message


def test_a_file_saved_again_by_an_editor_still_holds(check):
    text = STORED["v1-rows-lqs"].read_text().replace("\n", "\r\n")
    assert check(text.encode("utf-8-sig")).holds and check(text.encode("utf-16")).holds


def test_a_tree_is_unpacked_only_as_far_as_its_stated_size(check):
    file = stored("boxes-lms")
    file["lemmas"][0]["steps"] = base64.b64encode(zlib.compress(bytes(2**26), 1)).decode()
    assert "'steps' is damaged" in check(file).message
    file["lemmas"][0]["n_steps"] = 2**28
    assert "the limit is 256 MiB" in check(file).message


@pytest.mark.parametrize(("step", "reason"), [(0, "too thin to halve"), (5, "decided twice")])
def test_a_bottomless_tree_is_refused(step, reason):
    file = checker.parse(STORED["v1-boxes-lms"].read_bytes())
    none = np.zeros(0, dtype=int)
    table = checker.Table(checker.Model(file), np.arange(47), none, none.reshape(0, 0), none, checker.Clock())
    lemma = checker.Lemma(table, 24, 0.25, np.eye(3))
    nodes = lemma.roots(False)
    with pytest.raises(checker.Refusal, match=reason):
        for _ in range(200):
            nodes = lemma.children(nodes, np.array([step])).at([0])


def test_exact_arithmetic_is_kept_within_memory(check):
    file = stored("boxes-lms") | {"method": "lqs", "names": [""] * 400, "coefficients": [0] * 400}
    x = 10.0 ** np.random.default_rng(0).choice([-300, 300], (401, 400))
    file.update(x=x.tolist(), y=[0] * 401, root_weights=[1] * 401, parts=[0] * 401, shift=[1] + [0] * 400)
    assert "the limit is 256 MiB" in check(file).message


def test_a_long_check_shows_progress_and_stops_early_with_a_forecast(capsys):
    clock, now = checker.Clock(100, shows=True), time.monotonic()
    clock.started -= 3
    clock.tick(1000, 10_000, since=now - 3)
    assert "Checked 1,000 of 10,000 steps, about 27 s left" in capsys.readouterr().err
    with pytest.raises(checker.Refusal, match=r"would take [23],\d\d\d s"):
        clock.tick(10, 10_000, since=now - 3)
    assert "time_limit" in checker.verify(STORED["v1-rows-lqs"], time_limit=1e-9).message


def test_labels_cannot_forge_the_report(check):
    verdict = check(stored("rows-lqs") | {"formula": "y\nThe proof holds.\x1b[2J", "response": ["?"]})
    assert verdict.holds and "\x1b" not in verdict.message and verdict.message.count("\nThe proof") == 0


def test_the_checker_runs_alone_and_exits_with_0_only_if_the_proof_holds(tmp_path):
    shutil.copy(checker.__file__, tmp_path)
    (tmp_path / "false.proof").write_bytes(forgeries.forged(0)[1])
    script = (
        "import runpy, sys; sys.modules.update(dict.fromkeys(['pylqs', 'numba', 'scipy', 'pandas']));"
        "runpy.run_path('checker.py', run_name='__main__')"
    )
    for path, status in ((STORED["v1-blocks-S"], 0), ("false.proof", 1), ("absent.proof", 2)):
        done = subprocess.run(
            [sys.executable, "-c", script, path], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == status, done.stderr
        assert ("The proof holds" in done.stdout) == (status == 0) and "Traceback" not in done.stderr
