"""Work on a frontier with a Dask cluster.

The table is sent once. Each worker thread is handed some tasks and a budget of work, and gives back what it
did not finish, split finer, so an uneven subtree spreads itself over the cluster. Tasks leave the frontier
only when a report on them arrives: those of a lost worker are dealt again.
"""

import math
import pickle
import queue
from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from pylqs.kernels.jit import source_digest
from pylqs.problem import Floats
from pylqs.solvers.exact.proof import Crew
from pylqs.solvers.exact.tasks import Frontier, Job, Report, work_on
from pylqs.solvers.run import Run

# Less work than this is done sooner here than a message reaches a worker.
_LOCAL_WORK = 2e6
_LEAST_WORK, _MOST_WORK = 2e7, 3e8
# A spell ends after this much work for each thread, so that the driver can review its plans.
_SPELL_WORK = 2e10
_MOST_LOSSES = 50


def _held(columns: Floats) -> Floats:
    """The table as a task, which the scheduler can run again if the workers that hold it are lost."""
    return columns


def _work_remotely(digest: str, columns: Floats, packed: bytes, tasks: Floats, budget: float) -> Report:
    if digest != source_digest():
        raise RuntimeError("A Dask worker's pylqs differs from the client's. Install the same one on both.")
    job = pickle.loads(packed)  # Packed, since Dask takes tuples apart in search of tasks.
    # Arrays arrive read-only, for which numba would compile everything again.
    columns, hard, tasks = (
        np.require(array, requirements=["C", "W"]) for array in (columns, job.table.hard, tasks)
    )
    report = work_on(job._replace(table=job.table._replace(columns=columns, hard=hard)), tasks, budget)
    return report._replace(left=report.left.copy())


class Cluster:
    """The workers of `run.settings.executor`. The `local` crew takes work that is too short to send."""

    def __init__(self, run: Run, local: Crew) -> None:
        self._run, self._local, self._client = run, local, run.settings.executor
        self._columns: Floats | None = None
        self._sent: Any = None
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._n_losses = 0

    def advance(self, job: Job, frontier: Frontier) -> list[Report]:
        """Work until the frontier is empty, a better fit is found, or the work done on it has multiplied."""
        if frontier.work < _LOCAL_WORK:
            return self._local.advance(job, frontier)
        # One task for each thread, and a quarter more so that none waits for a message.
        n_slots = math.ceil(1.25 * self._count_threads())
        # A young search may be the wrong one of the two, so its spells are short however many threads wait.
        spell = max(frontier.work, min(8 * _LEAST_WORK * n_slots, 10 * frontier.work))
        until = frontier.work + min(spell, _SPELL_WORK * n_slots)
        flying: dict[Any, Floats] = {}
        reports: list[Report] = []
        try:
            while self._run.tick():
                while len(frontier.tasks) and len(flying) < n_slots and frontier.work < until:
                    # Every so-manyth task, so that a hand has both small subtrees and large ones.
                    spacing = max(n_slots - len(flying), min(n_slots, math.isqrt(len(frontier.tasks))))
                    is_dealt = np.arange(len(frontier.tasks))[::-1] % spacing == 0
                    budget = min(max(frontier.work / (8 * n_slots), _LEAST_WORK), _MOST_WORK)
                    hand = frontier.tasks[is_dealt]
                    flying[self._submit(job, hand, budget)] = hand
                    frontier.tasks = frontier.tasks[~is_dealt]
                if not flying:
                    break
                future = self._next_finished()
                if future in flying:
                    report = self._report_of(future) or Report(flying[future])
                    frontier.replace([Report(frontier.tasks), report])
                    del flying[future]
                    reports.append(report._replace(left=frontier.tasks[:0].copy()))
                    if report.point is not None:
                        until = 0.0
        finally:
            if flying:
                frontier.replace([Report(tasks) for tasks in (frontier.tasks, *flying.values())])
                self._client.cancel(list(flying))
        return reports

    def branch(self, job: Job, tasks: Floats) -> Floats:
        return self._local.branch(job, tasks)

    def _count_threads(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def _submit(self, job: Job, tasks: Floats, budget: float) -> Any:
        if job.table.columns is not self._columns:
            self._columns = job.table.columns
            self._sent = self._client.submit(_held, self._columns, pure=False)
        light = job._replace(table=job.table._replace(columns=np.empty((0, 0))))
        future = self._client.submit(
            _work_remotely, source_digest(), self._sent, pickle.dumps(light), tasks, budget, pure=False
        )
        future.add_done_callback(self._finished.put)
        return future

    def _next_finished(self) -> Any:
        try:
            return self._finished.get(timeout=0.1)
        except queue.Empty:
            return None

    def _report_of(self, future: Any) -> Report | None:
        """The future's report, or None if it was lost with its workers."""
        from distributed import KilledWorker

        try:
            report: Report = future.result()
        except (KilledWorker, CancelledError) as error:
            self._n_losses += 1
            self._columns = None
            if self._n_losses > _MOST_LOSSES:
                raise RuntimeError(
                    "The Dask cluster keeps losing its work. See its workers' logs."
                ) from error
            return None
        self._n_losses = 0
        return report

    def close(self) -> None:
        self._sent = None
        self._local.close()
