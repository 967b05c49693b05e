"""The R package's functions, defined in the embedded R."""

from functools import cache
from pathlib import Path
from typing import Any

from pylqs.r import bridge, session


def expose() -> None:
    """Define `lqs`, `lmsreg` and `ltsreg` in the global environment of rpy2's R, with all their methods.

    They are the R package's own functions, but they call the solver in this process, so neither that package
    nor reticulate need be installed. Being global, they mask MASS's whenever it is attached, and they
    replace any global objects of the same names. `mm`, `save_proof` and `verify` are put on the search path.

    Raises
    ------
    ImportError
        If rpy2 is missing or cannot start R.

    Examples
    --------
    >>> pylqs.r.expose()  # doctest: +SKIP
    >>> rpy2.robjects.r("lqs(stack.loss ~ ., stackloss)$certificate$status")[0]  # doctest: +SKIP
    'optimal'
    """
    session.call("expose", [str(file) for file in source_files()], _solver())


def source_files() -> list[Path]:
    """The R package's source. A wheel holds r_bridge/R as `_source`; a checkout has only the original."""
    here = Path(__file__).resolve().parent
    for folder in (here / "_source", here.parents[1] / "r_bridge" / "R"):
        if files := sorted(folder.glob("*.R")):
            return files
    raise ImportError("This installation of pylqs lacks its R source. Install pylqs again.")


@cache  # R holds only a pointer to the function, so it must be kept alive here.
def _solver() -> Any:
    def answer(*request: Any) -> Any:
        return session.to_r(bridge.answer(*map(session.from_r, request)))

    return session.start().rternalize(answer)
