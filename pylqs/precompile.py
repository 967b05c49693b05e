"""``python -m pylqs compile``: fill the cache of kernels, by fitting small problems that call every one."""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from pylqs.api import lqs
from pylqs.criteria import ESTIMATORS
from pylqs.kernels import cache

_N_ROWS, _N_LEVELS = 48, 8
_MOST_SECONDS = 5.0  # Of searching, which the time spent compiling is no part of.


def compile_all() -> None:
    """Compile every kernel that is not in the cache yet, and say where the cache is."""
    folder = next(filter(cache.is_writable, cache.folders()), None)
    if folder is None:
        raise PermissionError(
            f"No compiled kernel can be kept: {' and '.join(map(str, cache.folders()))} cannot be written. "
            "Set NUMBA_CACHE_DIR to a folder that can."
        )
    for method in ESTIMATORS:
        started = time.perf_counter()
        for options in _calls(method):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                lqs(**options, method=method, time_limit=_MOST_SECONDS, progress=False).summary()
        print(f"method={method!r} is ready ({time.perf_counter() - started:.0f} s).", flush=True)
    print(f"The compiled kernels are in {folder}.")


def _calls(method: str) -> Iterator[dict[str, Any]]:
    random = np.random.default_rng(0)
    x, level = random.normal(size=_N_ROWS), np.arange(_N_ROWS) % _N_LEVELS
    data = {"x": x, "g": level.astype(str), "y": x + level + random.normal(size=_N_ROWS)}
    line = {"formula": "y ~ x", "data": data}
    yield line | {"solver": "region"}
    if ESTIMATORS[method].row_search:
        yield line | {"solver": "rows", "subset": np.arange(_N_ROWS) < 12}
    yield line | {"solver": "progress", "nsamp": "exact"}
    yield line | {"solver": "progress", "nsamp": 10}
    for formula in ("y ~ g + x", "y ~ g * x", "y ~ g * x + I(x**2)"):  # Shared slopes, own slopes, and both.
        yield {"formula": formula, "data": data, "gap": 0.5}
    if method == "lqs":
        yield line | {"solver": "subgradient", "solver_options": {"runs": 1}}
