"""Model matrices against those that R gave; tests/data/formulas/generate.R made the answers."""

import json
import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from reference import DATA

from pylqs.api import make_design
from pylqs.design import Design

ANSWERS = json.loads((DATA / "formulas" / "answers.json").read_text(encoding="utf-8"))
FRAME = pd.read_csv(DATA / "formulas" / "frame.csv")
FRAME["o"] = pd.Categorical(FRAME["o"], ["low", "mid", "high"], ordered=True)
FITTING = ANSWERS["fitting"]


def close(ours, theirs):
    assert (ours.shape, ours.dtype) == (np.shape(theirs), np.float64)
    np.testing.assert_allclose(ours, np.array(theirs, dtype=float), rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("case", ANSWERS["cases"], ids=lambda case: case["formula"])
def test_matrix_is_rs_in_the_fit_and_on_new_data(case):
    frame = FRAME[case["columns"] or FRAME.columns]
    design = make_design(case["formula"], frame[:FITTING], contrasts=case["contrasts"], subset=case["subset"])
    assert design.index.tolist() == case["rows"]
    close(design.x, case["x"])
    close(design.y, case["y"])
    assert (design.intercept == 0) == (case["names"][0] == "(Intercept)")
    if case["offset"] is None:
        assert design.offset is None
    else:
        close(design.offset, case["offset"])

    meta, arrays = design.to_plain()
    restored = Design.from_plain(json.loads(json.dumps(meta, allow_nan=False)), arrays)
    for held in (design, restored, pickle.loads(pickle.dumps(design))):
        x, _, index = held.encoder.transform(frame[FITTING:])
        close(x, case["new_x"])
        complete = ~np.isnan(x).any(axis=1)
        close(np.asarray(patsy.dmatrix(held.design_info, frame[FITTING:][complete])), x[complete])
        assert index.equals(frame.index[FITTING:])


@pytest.mark.parametrize("formula", ["y ~ a:b", "y ~ x + a:b", "y ~ a:b + b:e", "y ~ e + a:b:e"])
def test_formulas_that_r_codes_redundantly_are_coded_as_patsy_does(formula):
    theirs = patsy.dmatrices(formula, FRAME, return_type="dataframe")[1]
    design = make_design(formula, FRAME)
    assert design.x.shape == theirs.shape
    assert np.linalg.matrix_rank(np.hstack([design.x, theirs])) == theirs.shape[1]
