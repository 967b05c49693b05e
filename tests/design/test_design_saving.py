"""A design as plain data and as a pickle: its labels, its encoder, and what a loaded file may run."""

import copy
import datetime
import decimal
import json
import pickle
import subprocess
import sys
import threading
import uuid

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_array_equal
from reference import DATA

from pylqs.api import make_design
from pylqs.design import Design

FRAME = pd.read_csv(DATA / "formulas" / "frame.csv")


def stored(design):
    meta, arrays = design.to_plain()
    assert not any(array.dtype.hasobject for array in arrays.values())
    return json.loads(json.dumps(meta, allow_nan=False)), arrays


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(10, 0, -2, name="row"),
        pd.Index([3, 3, 1, 2**62, 0], name=("a", 1)),
        pd.Index([0.5, np.nan, np.inf, 1, 2]),
        pd.Index(["a", "b", None, "<b>", "a"]),
        pd.Index([1, None, 3, 4, 5], dtype="Int64"),
        pd.Index(["a", None, "c", "d", "e"], dtype="string"),
        pd.Index([1, "a", (1, "b"), None, b"\xff"], dtype=object),
        pd.Index(
            [datetime.date(2020, 1, 1), datetime.time(3), decimal.Decimal("1.10"), uuid.UUID(int=1), pd.NaT]
        ),
        pd.date_range("2020-03-28", periods=5, tz="Europe/Berlin"),
        pd.to_datetime(["2020-01-01T00:00+02:00"] * 5),
        pd.timedelta_range("1s", periods=5),
        pd.period_range("2020-01", periods=5, freq="M"),
        pd.interval_range(0, 5),
        pd.CategoricalIndex(list("abcab"), list("cbaz"), ordered=True),
        pd.MultiIndex.from_arrays([[*"aabb", None], pd.date_range("2020", periods=5)], names=["g", None]),
    ],
    ids=lambda index: f"{type(index).__name__}-{index.dtype}",
)
def test_labels_come_back_as_they_were(index):
    for y in ([1, 3, 2, 5, 4], [1, 3, None, 5, 4]):
        design = make_design("y ~ x", pd.DataFrame({"x": np.arange(5.0), "y": y}, index=index))
        restored = Design.from_plain(*stored(design))
        pd.testing.assert_index_equal(restored.index, design.index, exact=True)
        pd.testing.assert_index_equal(restored.dropped, index[pd.isna(y)], check_exact=True)


def test_levels_of_any_type_still_match_after_a_round_trip():
    frame = FRAME.assign(
        band=pd.cut(FRAME.x, 3), day=pd.to_datetime(FRAME.k, unit="D"), far=FRAME.k.replace(4, np.inf)
    )
    for term in ("band", "C(day)", "factor(far)", "C(flag)", "I(day > '1970-01-03')"):
        design = make_design(f"y ~ {term}", frame)
        assert_array_equal(Design.from_plain(*stored(design)).encoder.transform(frame[:4])[0], design.x[:4])


def test_patsys_and_numpys_functions_need_no_trust():
    knots, ln = np.array([3.0, 6.0]), np.log
    formula = (
        "y ~ C(a, Treatment('q')) + cr(x, knots=knots, constraints='center') + ln(w) + np.where(z > 0, z, 0)"
        " + standardize(z) + I(k - k.mean()) + np.vander(lambda, 3)[:, 0] + patsy.center(class)"
    )
    design = make_design(formula, FRAME)
    assert_array_equal(Design.from_plain(*stored(design)).encoder.transform(FRAME[:4])[0], design.x[:4])
    assert len(knots) == 2 and design.x[0, 6] == ln(FRAME.w[0])


def test_a_file_runs_the_callers_code_only_when_vouched_for():
    calls = []

    def twice(values):
        calls.append(1)
        return 2 * values

    design = make_design("y ~ twice(x) + z.abs() + w.map(lambda v: v * v)", FRAME)
    calls.clear()
    for namespace in (None, {}):
        with pytest.raises(ValueError, match=r"namespace=\{'twice': twice\}"):
            Design.from_plain(*stored(design), namespace).encoder.transform(FRAME)
    assert not calls
    assert_array_equal(
        Design.from_plain(*stored(design), {"twice": twice}).encoder.transform(FRAME)[0], design.x
    )


def test_an_edited_file_cannot_run_code(tmp_path):
    target = str(tmp_path / "written.npy")
    column, path = ["column", "x"], ["constant", target]
    for tree in (
        ["python", [f"open({target!r}, 'w')", []]],
        ["call", [None, None], ["caller", "open"], path, ["constant", "w"]],
        ["builtin", ["I", [None]], ["call", [None], ["attribute", "to_csv", column], path]],
        ["numpy", ["save", [None, None]], path, column],
        ["builtin", ["open", [None, None]], path, ["constant", "w"]],
    ):
        meta, arrays = stored(make_design("y ~ x", FRAME))
        meta["encoder"]["variables"][0]["tree"] = tree
        with pytest.raises((ValueError, TypeError)):
            Design.from_plain(meta, arrays).encoder.transform(FRAME)
    assert not list(tmp_path.iterdir())


def test_a_pickle_carries_the_callers_functions_to_a_new_process():
    class Shift:
        def memorize_chunk(self, x):
            self.least = x.min()

        def memorize_finish(self):
            pass

        def transform(self, x):
            return x - self.least

    power = 3
    raised, shifted = (lambda values: values**power), patsy.stateful_transform(Shift)
    design = make_design("y ~ raised(x) + shifted(z) + poly(w, 2) * a", FRAME)
    assert_array_equal(design.x[:, 1:3].T, [raised(FRAME.x), shifted(FRAME.z)])
    script = (
        "import pickle, sys; design, new = pickle.load(sys.stdin.buffer); "
        "print(design.encoder.transform(new)[0].tolist())"
    )
    payload = pickle.dumps((copy.deepcopy(design), FRAME[:2]))
    done = subprocess.run(
        [sys.executable, "-c", script], input=payload, capture_output=True, cwd=DATA.parents[1]
    )
    assert json.loads(done.stdout) == design.x[:2].tolist(), done.stderr


def test_a_function_that_cannot_be_pickled_costs_only_prediction():
    lock = threading.Lock()

    def guarded(values):
        with lock:
            return values

    design = make_design("y ~ guarded(x)", FRAME)
    assert_array_equal(copy.deepcopy(design).encoder.transform(FRAME)[0][:, 1], guarded(FRAME.x))
    restored = pickle.loads(pickle.dumps(design))
    assert_array_equal(restored.x, design.x)
    with pytest.raises(ValueError, match=r"'guarded\(x\)' runs Python code"):
        restored.encoder.transform(FRAME)
