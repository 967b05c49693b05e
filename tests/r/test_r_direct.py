"""The Python module, called through reticulate without the R package."""

import pytest
from r_support import run

pytestmark = pytest.mark.r

SCRIPT = """
pylqs <- reticulate::import("pylqs")
fit <- pylqs$lqs("logSolubility ~ .", data = robustbase::alcohol, quantile = 31)
cat(format(fit$objective, digits = 12), fit$certificate$status, "\\n")
cat(pylqs$lqs("Ozone ~ Temp", data = airquality)$nobs, "\\n")
cat(pylqs$lqs("breaks ~ tension", data = warpbreaks)$summary()$as_text())
"""


@pytest.fixture(scope="module")
def lines(tmp_path_factory):
    script = tmp_path_factory.mktemp("direct") / "script.R"
    script.write_text(SCRIPT)
    return run(["Rscript", script]).splitlines()


def test_a_data_frame_is_fitted_and_certified(lines):
    objective, status = lines[0].split()
    assert float(objective) == pytest.approx(0.155625459, rel=1e-6)
    assert status == "optimal"


def test_an_integer_na_is_missing(lines):
    assert int(lines[1]) == 116


def test_a_factor_keeps_its_order_of_levels(lines):
    text = "\n".join(lines[2:])
    assert text.index("tension[T.M]") < text.index("tension[T.H]")
