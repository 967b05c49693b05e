"""The compiled calls through which the searches reach a criterion. Each runs the body in its record."""

from typing import Any

from pylqs.criteria.box import Box
from pylqs.criteria.estimator import Criterion
from pylqs.criteria.methods import BY_CRITERION
from pylqs.kernels.jit import hook
from pylqs.kernels.memory import Pointer
from pylqs.kernels.table import Rows
from pylqs.kernels.tableau import Shape

_KERNELS = {kind: estimator.kernels for kind, estimator in BY_CRITERION.items()}
_ROW_KERNELS = {
    kind: estimator.row_search.kernels for kind, estimator in BY_CRITERION.items() if estimator.row_search
}


def _from(records: dict[type, Any]) -> Any:
    """A hook whose bodies are the fields of `records` that have its name."""
    return lambda declaration: hook(
        {kind: getattr(record, declaration.__name__) for kind, record in records.items()}
    )(declaration)


@_from(_KERNELS)
def width(criterion: Criterion, resid: Pointer, count: int, room: Pointer) -> Any:
    """The width of `count` residuals. Both columns are padded, and `room` is overwritten."""


@_from(_KERNELS)
def weigh(criterion: Criterion, rows: Rows, resid: Pointer, out: Pointer) -> Any:
    """Put the weights of a least-squares step in `out`. Returns the width, and what that step lowers."""


@_from(_KERNELS)
def refine(criterion: Criterion, rows: Rows, point: Pointer, effort: int, random: Pointer) -> Any:
    """Search near `point`, which is concentrated, and move it. Returns its width if it moved, or inf."""


@_from(_KERNELS)
def majorise(criterion: Criterion, rows: Rows, box: Box, need: float, band: float, lookup: Pointer) -> Any:
    """A `box.Majorant` of the soft count less `need`, on an enclosed box. `lookup` is the record's table."""


@_from(_KERNELS)
def limits(criterion: Criterion, box: Box, band: float) -> Any:
    """Two sizes, for a majorised box. Its halves can do without the rows that stay beyond the second.

    Rows that stay within the first are counted if `only_counts`, and otherwise folded into one quadratic.
    """


@_from(_KERNELS)
def is_no_wider(criterion: Criterion, rows: Rows, sizes: Pointer, need: float, band: float) -> Any:
    """Whether absolute residuals, of which `need` are within `band`, have at most that width."""


@_from(_KERNELS)
def only_counts(criterion: Criterion) -> Any:
    """Whether a row that is surely in the band matters only as a count."""


# The rest serve the row search, which S does not have.


@_from(_ROW_KERNELS)
def loose_rows(criterion: Criterion, rows: Rows, box: Box, need: float, band: float, task: Pointer) -> Any:
    """Rewrite a box's rows, and write a row-search `task` on them whose refutation refutes the box.

    `rows` has room for `n_terms` more. Returns their new count, and the band to refute.
    """


@_from(_ROW_KERNELS)
def copies_to_keep(criterion: Criterion, left: float, spare: float) -> Any:
    """How many of a row's `left` copies one branch keeps, when `spare` more rows may be dropped."""


@_from(_ROW_KERNELS)
def keep(criterion: Criterion, tableau: Pointer, shape: Shape, row: int, copies: float, band: float) -> Any:
    """Update the tableau for a row that is now kept, and say whether the kept rows are wider than `band`."""


@_from(_ROW_KERNELS)
def screen(criterion: Criterion, tableau: Pointer, shape: Shape, band: float) -> Any:
    """Drop hopeless rows and set `SCORE` and `SPARE`. Says if the kept rows' fit seems to be in the band."""


@_from(_ROW_KERNELS)
def fit_kept(
    criterion: Criterion, rows: Rows, tableau: Pointer, shape: Shape, band: float, point: Pointer
) -> Any:
    """Move `point` from the origin to the fit that `screen` saw."""
