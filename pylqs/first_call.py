"""During a first fit, compile the kernels that it will call later on the cores that would be idle."""

import importlib
import inspect
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pylqs.criteria import criterion_of, estimator_of
from pylqs.kernels import cache
from pylqs.kernels.helpers import Helper, Order, can_help
from pylqs.problem import Bools, Floats, Ints, Problem
from pylqs.settings import Settings
from pylqs.solvers.exact.threads import usable_cores

_IMPROVE = "solvers.heuristic.steps.improve"
_SEARCHES = {
    "rows": "solvers.exact.row_search.search_rows",
    "region": "solvers.exact.region_search.search_boxes",
}
# Small kernels that come late in a fit. They are compiled instead of waiting for a helper.
_FILLERS = (
    "kernels.dependence.merge_copies",
    "kernels.accurate.locate",
    "inference.identification._near_rows_span",
    "inference.subsets._orthogonalise",
)
# Annotations give an array's type but not its dimensions. These arguments and fields have two.
_MATRICES = {
    "axes",
    "columns",
    "constraints",
    "frame",
    "normals",
    "out",
    "pool",
    "regressors",
    "table",
    "tasks",
    "x",
}
_ELEMENTS = {Floats: np.float64, Ints: np.int64, Bools: np.bool_}


@contextmanager
def compiling_ahead(problem: Problem, settings: Settings) -> Iterator[None]:
    """If a kernel has to be compiled meanwhile, start on the later ones too, within `settings.n_jobs`."""
    plan = _Plan(problem, settings)
    previous = cache.on_miss.set(plan.wait_for)
    try:
        yield
    finally:
        cache.on_miss.reset(previous)
        for helper in plan.helpers:
            helper.stop()


class _Plan:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem, self._settings = problem, settings
        self.helpers: list[Helper] = []
        self._fillers: list[Order] = []
        self._has_started = False

    def wait_for(self, file_name: str) -> None:
        """Return when no helper is about to write this file. An error here only ends the wait."""
        if not self._has_started:
            self._has_started = True
            self._start(file_name)
        while any(helper.is_working_on(file_name) for helper in self.helpers):
            if self._fillers:
                self._fillers.pop(0).fill()
            else:
                time.sleep(0.02)

    def _start(self, begun: str) -> None:
        n_spare = min(self._settings.n_jobs or math.inf, usable_cores()) - 1
        if n_spare and can_help():
            large, self._fillers = orders_for(self._problem, self._settings)
            names = {order: order.file_name() for order in large}
            missing = [order for order, name in names.items() if name != begun and not cache.holds(name)]
            n_helpers = int(min(n_spare, len(missing)))
            self.helpers.extend(Helper(missing[first::n_helpers]) for first in range(n_helpers))


def orders_for(problem: Problem, settings: Settings) -> tuple[list[Order], list[Order]]:
    """The large kernels that a fit is likely to call after its first few, in order; and the small ones."""
    row_search = estimator_of(problem).row_search
    engines = [settings.solver] if settings.solver in _SEARCHES else []
    if settings.solver == "auto":
        suits_rows = row_search and problem.n_rows <= row_search.rows_per_axis * problem.n_coefs
        engines = ["rows", "region"] if suits_rows else ["region", "rows"] if row_search else ["region"]
    large = (
        [_IMPROVE, *map(_SEARCHES.__getitem__, engines)] if engines or settings.solver == "heuristic" else []
    )
    criterion = criterion_of(problem)
    return [_order(path, criterion) for path in large], [_order(path, criterion) for path in _FILLERS]


def _order(path: str, criterion: Any) -> Order:
    module, _, name = f"pylqs.{path}".rpartition(".")
    kernel = getattr(importlib.import_module(module), name)
    return Order(module, name, tuple(map(kernel.typeof_pyval, _examples(kernel.py_func, criterion))))


def _examples(function: Callable[..., Any], criterion: Any) -> Iterator[Any]:
    """A value of the annotated type for each argument of a kernel, or each field of a record."""
    for name, kind in inspect.get_annotations(function, eval_str=True).items():
        if name == "criterion":
            yield criterion
        elif kind in _ELEMENTS:
            yield np.empty((2, 2) if name in _MATRICES else 2, _ELEMENTS[kind])
        elif name != "return":
            yield kind(*_examples(kind, criterion)) if hasattr(kind, "_fields") else kind()
