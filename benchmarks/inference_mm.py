"""The MM estimate from a proved S fit, beside lmrob's stored fits of robustbase's data."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import pylqs

STORED = Path(__file__).parents[1] / "tests" / "data" / "lmrob" / "fits.json"


def table() -> Iterator[str]:
    yield "| Data | S fit | our scale / lmrob's | coefficients, in s.e. | s.e., relative |"
    yield "|---|---|---|---|---|"
    for name, theirs in json.loads(STORED.read_text()).items():
        fit = pylqs.lqs(np.array(theirs["x"]), theirs["y"], method="S", time_limit=60)
        ours = fit.mm()
        coef = np.abs((ours.params - theirs["coef"]) / theirs["errors"]).max()
        errors = np.abs(ours.bse / theirs["errors"] - 1).max()
        ratio = ours.scale / theirs["scale"]
        yield f"| {name} | {fit.certificate.status} | {ratio:.6f} | {coef:.0e} | {errors:.0e} |"
