"""Which search "auto" ends on. The choice rests on counted work, so it does not depend on the machine."""

import pytest
from solving import fit

from benchmarks.examples import Example


@pytest.mark.parametrize(
    ("method", "example", "engine"),
    [
        ("lqs", Example(120, 10, 0.49, "B"), "rows"),
        ("lts", Example(100, 9, 0.49, "B"), "rows"),
        ("lts", Example(120, 7, 0.45, "A"), "region"),
    ],
)
def test_a_long_proof_goes_to_the_row_search_if_all_trimmed_rows_are_far(method, example, engine):
    certificate = fit(*example.draw(3), method, example.quantile, time_limit=120).certificate
    assert (certificate.status, certificate.solver) == ("optimal", engine)
