"""Store what release 0.1.0 wrote: its pickles, and saved fits whose certificates were false.

This ran once, with 0.1.0 on the path. Stored files are never written again.
"""

import json
import pickle
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import pylqs
from pylqs.sklearn import LQSRegressor

assert pylqs.__version__ == "0.1.0"
warnings.simplefilter("ignore")
HERE = Path(__file__).parent / "first_release"
HERE.mkdir()


def twice(values):
    return 2 * values


cars = pd.read_csv(HERE.parents[1] / "mtcars.csv")
cars["size"] = np.where(cars["cyl"] > 4, "large", "small")
cars.loc[3, "hp"] = np.nan
formula = "mpg ~ poly(hp, 2) + bs(wt, df=3) + size + C(am, Sum) + twice(qsec) + offset(log(disp))"
fit = pylqs.ltsreg(formula, cars, quantile=27, cutoff=3, solver="heuristic")
stackloss = pylqs.datasets.load("stackloss")
x, y = stackloss.iloc[:, :3], stackloss["stack.loss"]
regressor = LQSRegressor(method="lts").fit(x, y)
held = {
    "fit": fit,
    "refit": fit.reweighted,
    "constrained": pylqs.lqs(x, y, constraints="Air.Flow = Water.Temp", flagging="textbook"),
    "unfinished": pylqs.ltsreg(
        "logSolubility ~ .", pylqs.datasets.load("alcohol"), solver="region", time_limit=0.3, n_jobs=1
    ),
    "model": pylqs.LQS.from_formula("stack.loss ~ .", stackloss, method="lts"),
    "path": pylqs.quantile_path("stack.loss ~ .", stackloss, quantiles=[13, 17]),
    "certificate": fit.certificate,
}
assert held["unfinished"]._record.solution.frontier
for name, value in held.items():
    (HERE / f"{name}.pickle").write_bytes(pickle.dumps(value))
joblib.dump(regressor, HERE / "regressor.joblib")
expected = {
    "params": fit.params.to_dict(),
    "new": cars[4:8].to_dict("list"),
    "predictions": fit.predict(cars[4:8]).tolist(),
    "refit_predictions": fit.reweighted.predict(cars[4:8]).tolist(),
    "regressor_predictions": regressor.predict(x[:3]).tolist(),
}
(HERE / "expected.json").write_text(json.dumps(expected) + "\n")

t, noise = np.arange(30.0), np.random.default_rng(0).normal(size=30)
level = np.array([1, 0, 0, 2, 2, 0, 0, 2, 0])
seconds, drift = 1.7e9 + t, 5 + t + 0.1 * noise
false = {
    "false-zero": pylqs.lqs(t, 1.7e15 + 1000 * t + np.round(3 * noise)),
    "false-bound": pylqs.ltsreg(
        np.c_[level == 1, level == 2, [0, 0.6, 0.2, -0.9, 0.4, -1.7, -0.6, -0.2, -0.5]],
        np.array([1e17, 0.1, 0.1, 0.9, 1, 0.1, 0.5, 2.9, 0]),
        quantile=7,
    ),
    "infeasible": pylqs.lqs(
        seconds, drift, constraints=([[1, 1.7e9]], [3.0]), start=pylqs.lqs(seconds, drift)
    ),
}
for name, value in false.items():
    assert value.certificate.status == "optimal"
    value.save(HERE / f"{name}.lqs")
(HERE / "false-zero.pickle").write_bytes(pickle.dumps(false["false-zero"]))
