"""Summaries and plots."""

import io
import re
import sys
from html.parser import HTMLParser

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from reference import load
from stated import stated

import pylqs
from pylqs.inference.distance import continuous_columns, robust_distances

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("error")

HOSTILE = "<script>a&b</script> $\\frac{ 5% #_^~"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def rendered(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure


def hostile_fit():
    data = load("starsCYG").rename(columns={"log.Te": HOSTILE, "log.light": "y"})
    data.index = [f"[{i}] <b>$\\x$" for i in range(47)]
    return pylqs.lqs(data[[HOSTILE]], data["y"].rename("a\nb<i>"))


def test_summary_says_what_was_fitted_proved_flagged_and_dropped():
    data = load("hbk").set_axis(range(1, 76))
    data.loc[40, "X2"] = np.nan
    fit = pylqs.ltsreg("Y ~ .", data)
    text = fit.summary().as_text()
    assert max(map(len, text.splitlines())) <= 80
    words = " ".join(text.split())
    for phrase in (
        "Least trimmed squares",
        "Quantile: 39 of 74",
        "Breakdown point: 48.6%",
        "Dropped (missing): 1",
        "Proved globally optimal",
        ": 1, 2, 3, 4, 5, 6, 7, 8, 9, 10.",
        "missing values: 40.",
    ):
        assert phrase in words
    refit = fit.reweighted
    expected = [fit.params, refit.params, refit.bse, refit.tvalues, refit.pvalues, *refit.conf_int().T.values]
    shown = [line.split()[1:] for line in text.splitlines() if re.match(r"Intercept|X\d", line)]
    np.testing.assert_allclose(np.array(shown, dtype=float).T, expected, rtol=5e-3, atol=5e-3)
    assert "[0.05 0.95]" in " ".join(str(fit.summary(alpha=0.1)).split())


def test_box_scope_is_said_in_every_display():
    fit = stated("y ~ 1", {"y": [0, 1, 4.0]}, [0.5], status="optimal", scope="box", lower_bound=None)
    summary = fit.summary()
    for text in (summary.as_text(), summary.as_html(), summary.as_latex(), fit._repr_html_()):
        assert "only inside a box" in " ".join(text.split()) and "globally" not in text
    assert (
        repr(fit)
        == "<LQSResults method='lqs', nobs=3, quantile=2, objective=0.5, status='optimal', scope='box'>"
    )


def test_names_stay_text_in_html():
    class Reader(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.add(tag)

        def handle_data(self, data):
            texts.append(data)

    fit = hostile_fit()
    for markup in (fit.summary().as_html(), fit._repr_html_()):
        tags, texts = set(), []
        Reader().feed(markup)
        assert tags == {"div", "p", "strong", "table", "tr", "th", "td"}
        assert HOSTILE in texts


def test_names_stay_text_in_latex():
    latex = hostile_fit().summary().as_latex()
    assert (
        r"a\&b\textless{}/script\textgreater{} \$\textbackslash{}frac\{ 5\% \#\_\textasciicircum{}" in latex
    )
    bare = re.sub(r"\\[&%$#_{}\\]", "", latex)
    assert not set("%$#_^~<>|") & set(bare) and bare.count("{") == bare.count("}")
    assert {name for name in re.findall(r"\\([a-z]+)", bare) if not name.startswith("text")} == {
        "begin", "end", "hline", "noindent"
    }  # fmt: skip


def test_names_stay_text_in_plots():
    assert rendered(hostile_fit().plot()).axes[0].get_xlabel() == HOSTILE.replace("$", r"\$")


def test_fit_plot_draws_the_fit_its_band_and_least_squares():
    data = load("starsCYG")
    fit = pylqs.lqs("log.light ~ log.Te", data)
    _, ax = plt.subplots()
    assert fit.plot("fit", ax=ax) is ax.figure
    robust, ordinary = (np.polyfit(*line.get_data(), 1) for line in ax.lines)
    np.testing.assert_allclose(robust, fit.params[::-1])
    np.testing.assert_allclose(ordinary, np.polyfit(data["log.Te"], data["log.light"], 1))
    x, y = ax.collections[0].get_paths()[0].vertices.T
    np.testing.assert_allclose(np.abs(y - np.polyval(robust, x)), fit.objective)


def test_residual_plot_labels_flagged_rows():
    fit = pylqs.lqs("y ~ .", load("wood").set_axis(range(1, 21)))
    (ax,) = fit.plot("residuals").axes
    assert sorted(int(text.get_text()) for text in ax.texts) == [4, 6, 8, 19]


def test_robust_distances_unmask_hbk():
    distances, far = robust_distances(continuous_columns(load("hbk").drop(columns="Y").to_numpy()))
    assert np.flatnonzero(distances > far).tolist() == list(range(14))


def test_bounds_plot_follows_the_trace():
    fit = pylqs.lqs("Y ~ .", load("coleman"))
    upper, lower = fit.plot("bounds").axes[0].lines
    np.testing.assert_array_equal(lower.get_xydata(), fit.certificate.trace[["seconds", "lower_bound"]])
    assert upper.get_ydata()[-1] == fit.objective


def awkward_fits():
    random = np.random.default_rng(0)
    x = random.normal(size=30)
    y = 5 * x + random.normal(size=30)
    wild = np.where(np.arange(30) < 3, [1e300, -1e300, 1e12] * 10, 0)
    yield "wild response", "y ~ x", {"x": x, "y": y + wild}, 4
    yield "wild regressor", "y ~ x", {"x": x + wild, "y": y}, 4
    yield "exact", "y ~ x", {"x": x, "y": np.where(wild, y, 2 * x)}, 4
    yield "zero", "y ~ x - 1", {"x": x, "y": 0 * y}, 4
    yield "location", "y ~ 1", {"y": y}, 3
    yield "factor", "y ~ g", {"g": list("abc") * 10, "y": y}, 3


@pytest.mark.parametrize("case", list(awkward_fits()), ids=lambda case: case[0])
def test_awkward_fits_draw_every_row_within_the_axes(case):
    _, formula, data, n_panels = case
    axes = rendered(pylqs.lqs(formula, pd.DataFrame(data), solver="heuristic").plot()).axes
    assert len(axes) == n_panels
    points = np.vstack([collection.get_offsets() for collection in axes[1].collections])
    bottom, top = axes[1].get_ylim()
    assert len(points) == 30 and bottom < points[:, 1].min() <= points[:, 1].max() < top < 1e3


def test_plot_errors(monkeypatch):
    fit = stated("y ~ 1", {"y": [0, 1, 4.0]}, [0.5])
    with pytest.raises(ValueError, match="'outlier_map'"):
        fit.plot("qq")
    with pytest.raises(ValueError, match="continuous regressor"):
        fit.plot("outlier_map")
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        fit.plot()
