"""Work on a frontier with a Dask cluster.

The table is sent once. Each worker thread is handed some tasks and a budget of work, and gives back what it
did not finish, split finer, so an uneven subtree spreads itself over the cluster. Tasks leave the frontier
only when a report on them arrives: those of a lost worker are dealt again.
"""

import math
from typing import Any

import numpy as np

from pylqs.problem import Floats
from pylqs.solvers.exact.tasks import AnyJob, Crew, Frontier, Report
from pylqs.solvers.exact.workers import Workers
from pylqs.solvers.run import Run

# Less work than this is done sooner here than a message reaches a worker.
_LOCAL_WORK = 2e6
_LEAST_WORK, _MOST_WORK = 2e7, 3e8
# A spell ends after this much work for each thread, so that the driver can review its plans.
_SPELL_WORK = 2e10
# The parts of a table that are as large as the data.
_LARGE = ("columns", "regressors")


def _work_remotely(large: dict[str, Any], job: AnyJob, tasks: Floats, budget: float) -> Report:
    report = job._replace(table=job.table._replace(**large)).work_on(tasks, budget)
    return report._replace(left=report.left.copy())


class Cluster:
    """Dask workers. The `local` crew takes work that is too short to send, and all of it if they are gone."""

    def __init__(self, run: Run, local: Crew) -> None:
        self._run, self._local, self._workers = run, local, Workers(run)
        self._large: dict[str, Floats] = {}

    def advance(self, job: AnyJob, frontier: Frontier) -> list[Report]:
        """Work until the frontier is empty, a better fit is found, or the work done on it has multiplied."""
        workers = self._workers
        if frontier.work < _LOCAL_WORK or not (n_threads := workers.count_threads()):
            return self._local.advance(job, frontier)
        # One task for each thread, and a quarter more so that none waits for a message.
        n_slots = math.ceil(1.25 * n_threads)
        # A young search may be the wrong one of the two, so its spells are short however many threads wait.
        spell = max(frontier.work, min(8 * _LEAST_WORK * n_slots, 10 * frontier.work))
        until = frontier.work + min(spell, _SPELL_WORK * n_slots)
        light = self._lighten(job)
        # Whenever an interrupt comes, each task is in the frontier or here, and at worst in both.
        hands: dict[int, Floats] = {}
        reports: list[Report] = []
        try:
            while self._run.tick():
                while len(frontier.tasks) and len(hands) < n_slots and frontier.work < until:
                    # Every so-manyth task, so that a hand has both small subtrees and large ones.
                    spacing = max(n_slots - len(hands), min(n_slots, math.isqrt(len(frontier.tasks))))
                    is_dealt = np.arange(len(frontier.tasks))[::-1] % spacing == 0
                    budget = min(job.stretched(max(frontier.work / (8 * n_slots), _LEAST_WORK)), _MOST_WORK)
                    hand = frontier.tasks[is_dealt]
                    hands[id(hand)] = hand
                    frontier.tasks = frontier.tasks[~is_dealt]
                    workers.submit(id(hand), _work_remotely, self._large, light, hand, budget)
                if not hands:
                    break
                if (answer := workers.next_answer()) is not None:
                    report = answer.value or Report(hands[answer.ticket])
                    frontier.replace([Report(frontier.tasks), report])
                    del hands[answer.ticket]
                    reports.append(report._replace(left=frontier.tasks[:0].copy()))
                    if report.point is not None or answer.value is None:
                        until = 0.0
        finally:
            if hands:
                frontier.replace([Report(tasks) for tasks in (frontier.tasks, *hands.values())])
            workers.recall()
        return reports

    def _lighten(self, job: AnyJob) -> AnyJob:
        """`job` without its large arrays. `_large` holds them, and is sent again only if they change."""
        large = {name: getattr(job.table, name) for name in _LARGE if name in job.table._fields}
        if any(array is not self._large.get(name) for name, array in large.items()):
            self._large = large
        empty: dict[str, Any] = dict.fromkeys(large, np.empty((0, 0)))
        return job._replace(table=job.table._replace(**empty))

    def branch(self, job: AnyJob, tasks: Floats) -> Floats:
        return self._local.branch(job, tasks)

    def close(self) -> None:
        self._workers.close()
        self._local.close()
