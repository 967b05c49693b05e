"""Write one small proof file of each kind, in the current version of the format. Existing files are kept."""

from pathlib import Path

import numpy as np
import pandas as pd

import pylqs
from pylqs.proofs.checker import VERSION

HERE = Path(__file__).parent
stackloss, stars = pylqs.datasets.load("stackloss"), pylqs.datasets.load("starsCYG")
warpbreaks = pd.read_csv(HERE.parent / "warpbreaks.csv")
random = np.random.default_rng(0)
panel = pd.DataFrame({"x": random.normal(size=24).round(1), "g": list("abc") * 8, "w": [1, 2, 3, 5] * 6})
panel["y"] = (panel.x + np.tile([0, 3, -2], 8) + random.normal(size=24) + 9 * (np.arange(24) < 3)).round(1)
# The second regressor is zero in most rows, which leaves its slope free.
sparse = panel.assign(z=np.r_[random.normal(size=5).round(1), np.zeros(19)])
line = "log.light ~ log.Te"

FITS = {
    "rows-lqs": ("stack.loss ~ .", stackloss, {}),
    "rows-lts-constrained": (
        "stack.loss ~ .",
        stackloss,
        {"method": "lts", "constraints": "Air.Flow = 3 * Water.Temp", "l1_bound": 0.8},
    ),
    "boxes-lms": (line, stars, {"method": "lms"}),
    "boxes-lts-weighted": (line, stars, {"method": "lts", "weights": 1 + np.arange(47) % 3}),
    "boxes-S-bounded": (line, stars, {"method": "S", "bounds": {"log.Te": (0, 2)}}),
    "boxes-S-free": ("y ~ z", sparse, {"method": "S"}),
    "blocks-lqs-free": ("y ~ z + g", sparse, {}),
    "blocks-lqs": ("breaks ~ wool + tension", warpbreaks, {}),
    "blocks-lts": ("y ~ x + g", panel, {"method": "lts", "bounds": {"x": (None, 0.3)}}),
    "blocks-lts-weighted": ("y ~ x + g", panel, {"method": "lts", "weights": "w"}),
    "blocks-S": ("y ~ x + g", panel, {"method": "S"}),
    "parts-lqs": ("y ~ x * g", panel, {}),
    "parts-lts": ("y ~ x * g", panel[panel.g != "c"], {"method": "lts"}),
    "parts-S": ("y ~ g", panel, {"method": "S"}),
}

for name, (formula, data, options) in FITS.items():
    if not (path := HERE / f"v{VERSION}-{name}.proof").exists():
        pylqs.lqs(formula, data, time_limit=60, n_jobs=1, **options).save_proof(path)
