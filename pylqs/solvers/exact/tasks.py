"""The unfinished part of one search, and the unit of work that threads and Dask workers take from it."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from pylqs.criteria.estimator import Criterion
from pylqs.criteria.methods import BY_CRITERION
from pylqs.kernels.table import WEIGHT, Table
from pylqs.problem import Floats
from pylqs.solvers.exact.box_tasks import faces
from pylqs.solvers.exact.quotas import cases
from pylqs.solvers.exact.region_search import search_boxes
from pylqs.solvers.exact.row_search import search_rows
from pylqs.solvers.exact.tally import (
    DEPTH,
    FOUND,
    HOPE,
    MAX_LEVELS,
    N_LEFT,
    NODES,
    OUTCOME,
    POINT,
    WARY,
    WORK,
)


class Report(NamedTuple):
    """What became of some tasks. `point` is a better fit, or the place where rounding stopped the search."""

    left: Floats
    nodes: int = 0
    work: float = 0.0
    point: Floats | None = None


class AnyJob(Protocol):
    """Everything about a search but its tasks. It is a named tuple, and so is its `table` of data."""

    @property
    def table(self) -> Any: ...

    def work_on(self, tasks: Floats, budget: float) -> Report:
        """Do about `budget` work on `tasks`, taken in order. With a budget of 0, branch each of them once."""

    def stretched(self, budget: float) -> float:
        """The budget to give a hand in place of this one, if starting a hand loses something."""

    def _replace(self, *, table: Any) -> "AnyJob": ...


class Job(NamedTuple):
    """A region or row search, which is to show that no fit in `table` is within `band`."""

    engine: str
    criterion: Criterion
    table: Table
    band: float
    hope: float
    may_slide: bool
    is_wary: bool = False

    def stretched(self, budget: float) -> float:
        return budget

    def work_on(self, tasks: Floats, budget: float) -> Report:
        engine, criterion, table, band, *_ = self
        out = np.empty((len(tasks) * (1 if budget else 2) + MAX_LEVELS, tasks.shape[1]))
        tally = np.zeros(POINT + table.constraints.shape[1])
        tally[HOPE], tally[WARY], tally[POINT] = self.hope, self.is_wary, 1.0
        if engine == "rows":
            search_rows(criterion, table, band, tasks, budget, out, tally)
        else:
            lookup = BY_CRITERION[type(criterion)].lookup()
            search_boxes(criterion, table, band, tasks, budget, out, tally, self.may_slide, lookup)
        counts = tally.tolist()
        point = tally[POINT:] if counts[OUTCOME] >= FOUND else None
        return Report(out[: int(counts[N_LEFT])], int(counts[NODES]), counts[WORK], point)


@dataclass
class Frontier:
    """The tasks that are left of a search, with the nodes and work spent on it."""

    engine: str
    tasks: Floats
    nodes: int = 0
    work: float = 0.0

    @classmethod
    def whole(cls, engine: str, criterion: Criterion, table: Table) -> "Frontier":
        n_terms = table.constraints.shape[1]
        if engine == "region":
            return cls(engine, faces(n_terms))
        weights = table.columns[n_terms + WEIGHT, : table.n_rows]
        root = np.concatenate([[0.0, criterion.need], np.zeros(table.n_rows), weights])
        quotas = cases(table.columns[0, : table.n_rows], weights, criterion.need)
        return cls(engine, np.hstack([np.tile(root, (len(quotas), 1)), quotas]))

    def replace(self, reports: list[Report]) -> None:
        """Take `reports`, which account for every task, as the new state. The deepest tasks go first.

        That order keeps the frontier as small as a depth-first stack, however long the search runs.
        """
        tasks = reports[0].left
        if len(reports) > 1 or len(tasks) > 1:
            tasks = np.concatenate([report.left for report in reports])
            tasks = tasks[np.argsort(-tasks[:, DEPTH], kind="stable")]
        self.tasks = tasks
        for report in reports:
            self.nodes += report.nodes
            self.work += report.work


class Crew(Protocol):
    """Threads, or a Dask cluster."""

    def advance(self, job: AnyJob, frontier: Frontier) -> list[Report]: ...

    def branch(self, job: AnyJob, tasks: Floats) -> Floats: ...

    def close(self) -> None: ...
