"""Store a fit in the current file format, with what it must give when it is opened.

Run once for each new version of the format, from the project's root: ``python tests/data/saved/make.py``.
Stored files are never written again.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pylqs
from pylqs.results.saved_format import VERSION

HERE = Path(__file__).parent
cars = pd.read_csv(HERE.parent / "mtcars.csv")
cars.index = pd.MultiIndex.from_arrays([list("ab") * 16, pd.date_range("2020", periods=32)], names=["k", "t"])
cars["size"] = np.where(cars["cyl"] > 4, "groß", "small")
cars.iloc[3, cars.columns.get_loc("hp")] = np.nan
stackloss = pylqs.datasets.load("stackloss")
alcohol = pylqs.datasets.load("alcohol")

warnings.simplefilter("ignore")
formulas = {
    "splines": "mpg ~ poly(hp, 2) + bs(wt, df=3) + ns(qsec, df=2) + size + offset(log(disp))",
    "factors": "np.log(mpg) ~ cr(wt, df=3, constraints='center') + scale(hp):size + cut(qsec,2) + C(am,Sum)",
}
fits = {
    "splines": (pylqs.ltsreg(formulas["splines"], cars, quantile=26, cutoff=3, solver="heuristic"), cars),
    "factors": (pylqs.lqs(formulas["factors"], cars, method="S", solver="heuristic"), cars),
    "matrix": (pylqs.lqs(stackloss.iloc[:, :3], stackloss["stack.loss"]), stackloss.iloc[:, :3]),
    "constrained": (
        pylqs.lqs(
            "stack.loss ~ .",
            stackloss,
            constraints="Air.Flow = Water.Temp",
            bounds={"Acid.Conc.": (0.1, None)},
            l1_bound=3,
            time_limit=0,
        ),
        stackloss,
    ),
    "weighted": (
        pylqs.ltsreg(
            "mpg ~ wt + size", cars, weights="qsec", cov_type="cluster", cov_kwds={"groups": cars["carb"]}
        ),
        cars,
    ),
    # The time limit must stop this proof partway, so that the file holds a frontier.
    "frontier": (
        pylqs.ltsreg("logSolubility ~ .", alcohol, solver="region", time_limit=0.1, n_jobs=1),
        alcohol,
    ),
}
assert fits["frontier"][0]._record.solution.frontier
for name, (fit, data) in fits.items():
    path = HERE / f"v{VERSION}-{name}.lqs"
    with path.open("xb") as stream:
        fit.save(stream)
    expected = {
        "params": fit.params.to_dict(),
        "objective": fit.objective,
        "status": fit.certificate.status,
        "lower_bound": fit.certificate.lower_bound,
        "refit_errors": fit.reweighted.bse.tolist(),
        "labels": [str(label) for label in fit.resid.index[[0, -1]]],
        "new": data[4:8].to_dict("list"),
        "predictions": fit.predict(data[4:8]).tolist(),
    }
    path.with_suffix(".json").write_text(json.dumps(expected) + "\n")
