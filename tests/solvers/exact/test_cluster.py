"""Proofs on a Dask cluster on this machine's loopback address."""

import numpy as np
import pytest
from distributed import Client, LocalCluster
from solving import assert_certified, contaminated, fit, unaided

from pylqs.solvers.exact.cluster import Cluster


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=60, **settings)
    with cluster, Client(cluster) as connection:
        yield connection


@pytest.mark.parametrize(("method", "solver"), [("lqs", "region"), ("lts", "rows")])
def test_workers_find_and_prove_the_optimum(client, method, solver):
    x, y = contaminated(40, 10 if solver == "rows" else 6, seed=0)
    optimum = fit(x, y, method, solver=solver).objective
    assert_certified(fit(x, y, method, solver=solver, executor=client, **unaided(x)), optimum)


def test_an_executor_is_refused_where_it_would_be_idle(client):
    with pytest.raises(ValueError, match="cannot use an executor"):
        fit(*contaminated(20, 2, seed=0), solver="heuristic", executor=client)


def test_losing_a_worker_changes_nothing(client, monkeypatch):
    x, y = contaminated(70, 7, seed=0)
    local = fit(x, y, solver="region")
    before, submit, tables = set(client.nthreads()), Cluster._submit, []

    def submit_and_end_a_worker(crew, *arguments):
        future = submit(crew, *arguments)
        tables.append(crew._sent.key)
        if len(tables) == 8:
            client.run(
                lambda dask_worker: dask_worker.loop.call_later(0.005, _die) and None, workers=[min(before)]
            )
        return future

    def _die():
        import os

        os._exit(1)

    monkeypatch.setattr(Cluster, "_submit", submit_and_end_a_worker)
    remote = fit(x, y, solver="region", executor=client)
    assert len(tables) > 12
    assert len(set(tables)) == 1
    assert min(before) not in client.nthreads()
    assert remote.certificate.status == "optimal"
    assert remote.certificate.lower_bound == local.certificate.lower_bound
    np.testing.assert_array_equal(remote.params, local.params)
