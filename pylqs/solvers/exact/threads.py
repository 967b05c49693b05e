"""Work on a frontier with threads, in a way that does not depend on their number.

A round deals the tasks into hands and gives each hand a fixed budget of work. Threads take hands as they
come free, and the reports are merged in the order of the hands. So the search, and which of several tied
optima it meets first, is the same on every run.
"""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from pylqs.problem import Floats
from pylqs.solvers.exact.tasks import AnyJob, Frontier, Report
from pylqs.solvers.run import Run

# Less work than this is done before a thread has started.
_SOLO_WORK = 5e5
_MOST_WORK = 6e6
# Passes over fewer table entries than this are not worth a hand of their own.
_HAND_SIZE = 20_000
# A hand cannot be stopped, so none makes passes over many more entries than this.
_LONG_HAND = 10_000_000


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Threads:
    """The calling thread and, from the first round that needs them, its helpers."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._pool: ThreadPoolExecutor | None = None

    def advance(self, job: AnyJob, frontier: Frontier) -> list[Report]:
        """Run one round, and return its reports. An interrupt leaves the frontier as it was."""
        # Starting a task costs a few passes over the whole table, which its budget must repay.
        least = 100.0 * job.table.columns.size
        if frontier.work < _SOLO_WORK:
            reports = [job.work_on(frontier.tasks, job.stretched(_SOLO_WORK + min(least, _MOST_WORK)))]
        else:
            most_hands = 4 if frontier.tasks.shape[1] > 4000 else 32 if frontier.work < 1e10 else 128
            budget = job.stretched(max(min(frontier.work / 48, _MOST_WORK), 2e5, min(least, 5e7)))
            # A round at most doubles the work so far, so that no decision waits long for its end.
            n_hands = min(len(frontier.tasks), most_hands, max(int(frontier.work / budget), 4))
            reports = self._play(job, [frontier.tasks[hand::n_hands] for hand in range(n_hands)], budget)
        frontier.replace(reports)
        return reports

    def branch(self, job: AnyJob, tasks: Floats) -> Floats:
        """What is left when each of `tasks` is branched once."""
        size = len(tasks) * job.table.columns.size
        is_costly = job.stretched(0.0) > _MOST_WORK  # Its tasks take far more than a pass over the table.
        n_hands = min(len(tasks) if is_costly else 1 + size // _HAND_SIZE, len(tasks), 4 + size // _LONG_HAND)
        if n_hands == 1:
            return job.work_on(tasks, 0.0).left
        return np.concatenate(
            [report.left for report in self._play(job, np.array_split(tasks, n_hands), 0.0)]
        )

    def _play(self, job: AnyJob, hands: list[np.ndarray], budget: float) -> list[Report]:
        reports = [Report(hand) for hand in hands]
        unplayed = list(range(len(hands)))

        def play() -> None:
            while self._run.remaining() > 0:
                try:
                    hand = unplayed.pop()
                except IndexError:
                    return
                reports[hand] = job.work_on(np.ascontiguousarray(hands[hand]), budget)

        n_helpers = (self._run.settings.n_jobs or usable_cores()) - 1
        if n_helpers and self._pool is None:
            self._pool = ThreadPoolExecutor(n_helpers, thread_name_prefix="pylqs")
        try:
            helpers = (
                [self._pool.submit(play) for _ in range(min(n_helpers, len(hands) - 1))] if self._pool else []
            )
            play()
        finally:
            unplayed.clear()
        for helper in helpers:
            helper.result()
        return reports

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()
