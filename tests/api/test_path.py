"""Fits over a range of quantiles."""

import io

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from reference import load

import pylqs
import pylqs.path

matplotlib.use("agg")


@pytest.mark.parametrize("method", ["lqs", "lts"])
def test_path_holds_the_certified_fit_at_each_quantile(method):
    data = load("stackloss")
    path = pylqs.quantile_path("stack.loss ~ .", data=data, method=method)
    table = path.table
    assert list(path) == list(table.index) == list(range(13 if method == "lqs" else 12, 22))
    assert (table["status"] == "optimal").all() and table["objective"].is_monotonic_increasing
    for quantile in path:
        alone = pylqs.lqs("stack.loss ~ .", data, method=method, quantile=quantile)
        assert table.loc[quantile, "objective"] == pytest.approx(alone.objective, rel=1e-6)
        assert path.params.loc[quantile].equals(path[quantile].params)


def test_objective_jumps_where_the_outliers_enter():
    random = np.random.default_rng(0)
    x = random.normal(size=50)
    path = pylqs.quantile_path(x, x + random.normal(size=50) + 30 * (np.arange(50) < 7))
    assert path.table["objective"].diff().idxmax() == 44
    figure = path.plot()
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), path.table["objective"])
    plt.close(figure)


def test_each_fit_starts_from_the_last_and_an_interrupt_keeps_the_path(monkeypatch):
    starts, solve = [], pylqs.path.solve

    def recording(problem, settings):
        starts.append(settings.start)
        if len(starts) == 3:
            raise KeyboardInterrupt
        return solve(problem, settings)

    monkeypatch.setattr(pylqs.path, "solve", recording)
    with pytest.raises(KeyboardInterrupt) as caught:
        pylqs.quantile_path("stack.loss ~ .", load("stackloss"), quantiles=np.linspace(0.6, 1, 5))
    path = caught.value.result
    assert list(path) == [19, 21] and starts[0] is None
    np.testing.assert_array_equal(starts[1:], path.params[::-1])


def test_unfinished_proofs_give_one_warning():
    with pytest.warns(pylqs.NotCertifiedWarning, match="110, 120") as caught:
        path = pylqs.quantile_path("y ~ .", load("ex2"), quantiles=[120, 110], time_limit=0)
    assert len(caught) == 1 and (path.table["status"] == "time_limit").all()


@pytest.mark.parametrize(
    ("options", "error", "phrase"),
    [
        ({"method": "S"}, ValueError, "no quantile"),
        ({"method": "lms"}, ValueError, "no quantile"),
        ({"quantile": 15}, TypeError, "quantiles"),
        ({"quantiles": 15}, TypeError, "list or range"),
        ({"quantiles": []}, ValueError, "empty"),
        ({"quantiles": [15, 22]}, ValueError, "n = 21"),
    ],
)
def test_bad_options(options, error, phrase):
    with pytest.raises(error, match=phrase):
        pylqs.quantile_path("stack.loss ~ .", load("stackloss"), **options)
