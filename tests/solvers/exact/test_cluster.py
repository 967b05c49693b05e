"""Proofs on a Dask cluster on this machine's loopback address."""

import asyncio
from contextlib import contextmanager, nullcontext

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster
from solving import assert_certified, contaminated, fit, unaided

import pylqs
from pylqs.solvers.exact import workers
from pylqs.solvers.exact.workers import Workers


@contextmanager
def connected(**options):
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    cluster = LocalCluster(threads_per_worker=1, silence_logs=60, **settings, **options)
    with cluster, Client(cluster, timeout=10) as connection:
        yield connection


@pytest.fixture(autouse=True)
def small_hands(monkeypatch):
    """So that a short proof makes many calls."""
    for name in ("_LOCAL_WORK", "_LEAST_WORK", "_MOST_WORK"):
        monkeypatch.setattr(f"pylqs.solvers.exact.cluster.{name}", 1e6)


@pytest.fixture(scope="module")
def client():
    with connected(n_workers=2) as connection:
        yield connection


@pytest.mark.parametrize(("method", "solver"), [("lqs", "region"), ("lts", "rows")])
def test_workers_find_and_prove_the_optimum(client, method, solver):
    x, y = contaminated(40, 10 if solver == "rows" else 6, seed=0)
    optimum = fit(x, y, method, solver=solver).objective
    assert_certified(fit(x, y, method, solver=solver, executor=client, time_limit=120, **unaided(x)), optimum)


def test_an_executor_is_refused_where_it_would_be_idle(client):
    with pytest.raises(ValueError, match="cannot use an executor"):
        fit(*contaminated(20, 2, seed=0), solver="heuristic", executor=client)


def test_losing_a_worker_changes_nothing(client, monkeypatch):
    x, y = contaminated(70, 7, seed=0)
    local = fit(x, y, solver="region")
    before, submit, tables = set(client.nthreads()), Workers.submit, []

    def submit_and_end_a_worker(crew, *arguments):
        submit(crew, *arguments)
        tables.append(crew._sent.key)
        if len(tables) == 8:
            client.run(
                lambda dask_worker: dask_worker.loop.call_later(0.005, _die) and None, workers=[min(before)]
            )

    def _die():
        import os

        os._exit(1)

    monkeypatch.setattr(Workers, "submit", submit_and_end_a_worker)
    remote = fit(x, y, solver="region", executor=client, time_limit=120)
    assert len(tables) > 12
    assert len(set(tables)) == 1
    assert min(before) not in client.nthreads()
    assert remote.certificate.status == "optimal"
    assert remote.certificate.lower_bound == local.certificate.lower_bound
    np.testing.assert_array_equal(remote.params, local.params)


def _silence(client):
    async def never(**_):
        await asyncio.sleep(60)

    client.cluster.scheduler.handlers.update(ncores=never, gather=never)


MISHAPS = {
    "client closed": (lambda client, _: client.close(), "client is clos"),
    "cluster closed": (lambda client, _: client.cluster.close(), "client is"),
    "scheduler closed": (lambda client, _: client.sync(client.cluster.scheduler.close), "cannot be used"),
    "scheduler silent": (lambda client, _: _silence(client), "does not answer"),
    "no workers left": (lambda client, _: client.sync(client.cluster.workers[0].close), None),
    "other source": (lambda _, patch: patch.setattr(workers, "source_digest", object), "differs"),
}


@pytest.mark.parametrize("mishap", MISHAPS)
def test_a_proof_outlives_its_cluster(mishap, monkeypatch):
    x, y = contaminated(50, 7, seed=0)
    (befall, cause), submit, n_calls = MISHAPS[mishap], Workers.submit, []
    monkeypatch.setattr(workers, "_ANSWER_SECONDS", 30.0 if "client" in mishap or "source" in mishap else 4.0)
    options = {"solver": "region", "time_limit": 120, "n_jobs": 1}
    hurried = dask.config.set({"distributed.comm.timeouts.connect": "3s"})  # For closing what is gone.
    with hurried, connected(n_workers=1, processes=False, protocol="tcp://") as client:

        def submit_and_befall(*arguments):
            submit(*arguments)
            n_calls.append(1)
            if len(n_calls) == 3:
                befall(client, monkeypatch)

        monkeypatch.setattr(Workers, "submit", submit_and_befall)
        with pytest.warns(UserWarning, match=cause) if cause else nullcontext():
            remote = pylqs.lqs(x, y, intercept=False, method="lqs", **options, executor=client)
    assert len(n_calls) >= 3
    assert_certified(remote, fit(x, y, solver="region").objective)
