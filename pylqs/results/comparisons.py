"""Comparing two refits, which means something only if they kept the same rows."""

import sys
from types import FrameType
from typing import Any

import numpy as np
from statsmodels.stats.anova import anova_lm

from pylqs.problem import Floats

ADVICE = (
    "Test the extra terms within the larger model instead, with its f_test or wald_test_terms, or with "
    "anova_lm(larger, typ=2)."
)


def restriction(larger: Any, smaller: Any) -> Floats:
    """The rows R for which ``R @ params == 0`` turns the model `larger` into `smaller`.

    Raises ValueError unless both have the same rows, response and weights, and one is nested in the other.
    """
    if not (np.array_equal(larger.endog, smaller.endog) and np.array_equal(larger.wendog, smaller.wendog)):
        raise ValueError(
            "These refits cannot be compared: they are on different rows, as each fit flags its own, or they "
            f"differ in their response or weights. {ADVICE}"
        )
    inner = smaller.wexog
    embedding = larger.pinv_wexog @ inner
    embedding += larger.pinv_wexog @ (inner - larger.wexog @ embedding)
    misfit = np.abs(inner - larger.wexog @ embedding).max(axis=0)
    rounding = (np.abs(larger.wexog) @ np.abs(embedding)).max(axis=0)
    if inner.shape[1] >= len(embedding) or (misfit > 1e-8 * np.ptp(inner, axis=0) + 1e-13 * rounding).any():
        raise ValueError("These refits cannot be compared: the restricted model is not nested in the other.")
    # In units of the standard errors, so that the columns' own units do not decide what is rounding.
    units = np.sqrt(np.diag(larger.normalized_cov_params))
    complement = np.linalg.qr(embedding / units[:, None], mode="complete")[0][:, inner.shape[1] :]
    return complement.T / units


def compared_by_anova() -> tuple[Any, ...]:
    """The results that a running call of `anova_lm` compares, if it has several.

    That function reads `ssr`, `df_resid` and `scale` from each, checks nothing, and offers no hook. Looking
    for it among the callers is the only way to keep it from testing refits on different rows.
    """
    frame: FrameType | None = sys._getframe(1)
    for _ in range(5):  # The property, statsmodels' wrapper and a comprehension lie between.
        if frame is None:
            break
        if frame.f_code is anova_lm.__code__:
            compared = frame.f_locals.get("args", ())
            return compared if len(compared) > 1 else ()
        frame = frame.f_back
    return ()
