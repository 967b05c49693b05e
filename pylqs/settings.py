"""How a problem is to be solved, and what is to be inferred from its solution."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pylqs.problem import Floats


@dataclass(frozen=True)
class Settings:
    """Checked options, with the meanings given in the reference.

    `None` in `nsamp`, `psamp` or `adjust` means that the caller gave no value. `n_jobs` is a positive
    count, or `None` for every core. `progress=None` shows the display on a terminal or notebook only.
    """

    solver: str = "auto"
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    gap: float = 1e-6
    time_limit: float | None = None
    start: Floats | None = None
    seed: int = 0
    nsamp: int | str | None = None
    psamp: int | None = None
    adjust: bool | None = None
    n_jobs: int | None = None
    executor: Any = None
    progress: bool | None = None


@dataclass(frozen=True)
class InferenceOptions:
    """How rows are flagged, and the refit's covariance. `cutoff=None` means the textbook's 2.5.

    `cov_kwds` holds only JSON's types and arrays of numbers, with one entry for each row used.
    """

    cutoff: float | None = None
    flagging: str = "calibrated"
    cov_type: str = "nonrobust"
    cov_kwds: Mapping[str, Any] = field(default_factory=dict)
