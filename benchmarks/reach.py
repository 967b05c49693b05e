"""Long proofs: which sizes can be certified, the hardest examples, and a projection to a cluster."""

import heapq
import math
import threading
import time
import warnings
from collections.abc import Iterable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.common import figure, fit_problem, load, megabytes, outcome, problem_of, show, timed
from benchmarks.examples import Example
from pylqs.problem import Method, Problem
from pylqs.solvers.exact.workers import Answer

LONG_SECONDS = 600.0
# What a task costs a Dask cluster beyond its work: a round trip, and a turn of the scheduler.
_LATENCY, _SCHEDULING = 0.010, 0.001


def _typical(n_rows: int, n_coefs: int, method: Method) -> Problem:
    """An intercept, Gaussian regressors, a fifth of the rows shifted, and the default quantile."""
    x, y = Example(n_rows, n_coefs - 1, 0.2, "B").draw()
    return problem_of("y ~ .", {"y": y} | {f"x{j}": column for j, column in enumerate(x.T)}, method=method)


def sizes(limit: float = 10.0) -> None:
    """About five minutes. For each n, p rises until a proof takes over `limit`.

    A proof is dropped as soon as it is forecast to take several times that. The ten-minute figure carries on
    the growth of the last two proofs.
    """

    def seconds_for(problem: Problem) -> float:
        result, seconds = timed(partial(fit_problem, problem, time_limit=0.15 * limit), 1)
        left = result._record.solution.details.get("seconds_left", 0.0)
        if result.certificate.status != "optimal" and seconds < limit and left < 2.5 * limit:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                result, more = timed(partial(result.certify, time_limit=limit - seconds), 1)
            seconds += more
        return seconds if result.certificate.status == "optimal" else math.inf

    def largest(n_rows: int, method: Method) -> str:
        times = {1: 0.0}
        for n_coefs in range(2, n_rows // 2 + 1):
            seconds = seconds_for(_typical(n_rows, n_coefs, method))
            if seconds > limit:
                break
            times[n_coefs] = seconds
        cells = [str(max(p for p, seconds in times.items() if seconds <= most)) for most in (1.0, limit)]
        last = max(times)
        if last == n_rows // 2 or last < 3:
            return " / ".join([*cells, str(last)])
        # Each further coefficient multiplies the time by at least the last factor, and never by less than 4.
        growth = max(times[last] / times[last - 1], 4.0, limit / times[last])
        return " / ".join([*cells, str(last + int(math.log(LONG_SECONDS / times[last], growth)))])

    rows = (
        [f"{n_rows:,}", *(largest(n_rows, method) for method in ("lqs", "lts", "S"))]
        for n_rows in (30, 50, 100, 300, 1000, 10_000, 100_000)
    )
    show("The largest p proved in 1 s / in 10 s / in 10 min (extrapolated)", ["n", "LQS", "LTS", "S"], rows)


def frontier() -> None:
    problems = {
        "Ex-1 type (200, 8, 120)": Example(200, 8, 0.4, "B").problem(),
        "Ex-1 type (200, 14, 120)": Example(200, 14, 0.4, "B").problem(),
        "ex2 (201, 10, 101)": problem_of("y ~ . - 1", load("ex2"), quantile=101),
        "ex4 (501, 10, 301)": problem_of("y ~ . - 1", load("ex4"), quantile=301),
    }

    def rows() -> Iterable[list[str]]:
        for name, problem in problems.items():
            readings, is_done = [], threading.Event()

            def watch(readings: list[float] = readings, is_done: threading.Event = is_done) -> None:
                while not is_done.wait(0.5):
                    readings.append(megabytes("VmRSS"))

            threading.Thread(target=watch, daemon=True).start()
            proof = fit_problem(problem, time_limit=LONG_SECONDS).certificate
            is_done.set()
            tenths = np.array_split(readings if len(readings) >= 10 else [megabytes("VmRSS")] * 10, 10)
            bounds = [f"{proof.upper_bound:.6f}", f"{proof.lower_bound:.6f}"]
            memory = " / ".join(f"{np.median(tenths[k]):.0f}" for k in (1, 5, 9))
            yield [name, *bounds, outcome(proof, proof.seconds), f"{proof.nodes:.1e}", memory]

    header = [
        "Data (n, p, q)",
        "Objective",
        "Lower bound",
        "Proved in",
        "Nodes",
        "MB early / midway / late",
    ]
    show("Ten minutes on the hardest examples", header, rows())


class _VirtualWorkers:
    """Stands in for `Workers`, with workers that exist only as clocks. Each call is run here and timed."""

    def __init__(self, n_workers: int) -> None:
        self.free_at = [0.0] * n_workers
        self.now = self.task_seconds = 0.0
        self.answers: list[tuple[float, Answer]] = []

    def count_threads(self) -> int:
        return len(self.free_at)

    def submit(self, ticket: int, *call: Any) -> None:
        value, seconds = timed(partial(*call), 1)
        self.task_seconds += seconds
        self.now += _SCHEDULING
        done = max(heapq.heappop(self.free_at), self.now + _LATENCY / 2) + seconds
        heapq.heappush(self.free_at, done)
        heapq.heappush(self.answers, (done + _LATENCY / 2, Answer(ticket, value)))

    def next_answer(self) -> Answer:
        arrival, answer = heapq.heappop(self.answers)
        self.now = max(self.now, arrival)
        return answer

    def recall(self) -> None:
        self.answers.clear()

    close = recall


def cluster() -> None:
    """What the client does itself (the first search, forecasts, dealing) is charged in full."""
    from distributed import Client, LocalCluster

    problem = _typical(400, 8, "lqs")
    call = partial(fit_problem, problem, time_limit=math.inf, n_jobs=1)
    alone = timed(call, 1)[1]

    def rows() -> Iterable[list[str]]:
        yield ["One thread", "measured", f"{figure(alone)} s", "1"]
        local = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
        with local, Client(local) as client:
            client.run(partial(fit_problem, Example(50, 3, 0.4, "B").problem(), solver="region"))
            seconds = timed(partial(call, executor=client), 1)[1]
            yield ["2 workers", "measured", f"{figure(seconds)} s", figure(alone / seconds)]
            for n_workers in (2, 10, 100):
                virtual = _VirtualWorkers(n_workers)
                with mock.patch("pylqs.solvers.exact.cluster.Workers", return_value=virtual):
                    started = time.perf_counter()
                    assert call(executor=client).certificate.status == "optimal"
                    seconds = time.perf_counter() - started - virtual.task_seconds + virtual.now
                yield [f"{n_workers} workers", "projected", f"{figure(seconds)} s", figure(alone / seconds)]

    show("An LQS proof with n = 400 and p = 8 on Dask", ["", "", "Time", "Speed-up"], rows())
