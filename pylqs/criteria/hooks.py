"""What a criterion gives the searches.

Every criterion measures a fit by a width, which scales like a residual, and has a count `need`: a fit of
width b has at least `need` rows with |residual| <= b. A new criterion is a named tuple with that one field,
and an entry in each table here.
"""

from typing import Any

from pylqs.criteria import quantile, quantile_rows, smooth, trimmed, trimmed_rows, trimming
from pylqs.criteria.box import Box
from pylqs.criteria.quantile import Quantile
from pylqs.criteria.smooth import Smooth
from pylqs.criteria.trimmed import Trimmed
from pylqs.jit import hook
from pylqs.kernels.memory import Pointer
from pylqs.kernels.table import Rows
from pylqs.kernels.tableau import Shape

Criterion = Quantile | Trimmed | Smooth


@hook({Quantile: quantile.width, Trimmed: trimmed.width, Smooth: smooth.width})
def width(criterion: Criterion, resid: Pointer, count: int, room: Pointer) -> Any:
    """The width of `count` residuals. Both columns are padded, and `room` is overwritten."""


@hook({Quantile: quantile.weigh, Trimmed: trimmed.weigh, Smooth: smooth.weigh})
def weigh(criterion: Criterion, rows: Rows, resid: Pointer, out: Pointer) -> Any:
    """Put the weights of a least-squares step in `out`. Returns the width, and what that step lowers."""


@hook({Quantile: quantile.refine, Trimmed: trimmed.refine, Smooth: smooth.refine})
def refine(criterion: Criterion, rows: Rows, point: Pointer, effort: int, random: Pointer) -> Any:
    """Search near `point`, which is concentrated, and move it. Returns its width if it moved, or inf."""


@hook({Quantile: quantile.refutes, Trimmed: trimmed.refutes, Smooth: smooth.refutes})
def refutes(criterion: Criterion, rows: Rows, box: Box, need: float, band: float) -> Any:
    """Whether every fit in the box is wider than `band`, given that `need` rows can be within it."""


@hook({Quantile: quantile.only_counts, Trimmed: trimming.weighs_sizes, Smooth: trimming.weighs_sizes})
def only_counts(criterion: Criterion) -> Any:
    """Whether a row that is surely in the band matters only as a count."""


# The rest serve the row search, which S does not have.


@hook({Quantile: quantile_rows.loose_rows, Trimmed: trimmed_rows.loose_rows})
def loose_rows(criterion: Criterion, rows: Rows, box: Box, need: float, band: float, task: Pointer) -> Any:
    """Rewrite a box's rows, and write a row-search `task` on them whose refutation refutes the box.

    `rows` has room for `n_terms` more. Returns their new count, and the band to refute.
    """


@hook({Quantile: quantile_rows.copies_to_keep, Trimmed: trimmed_rows.copies_to_keep})
def copies_to_keep(criterion: Criterion, left: float, spare: float) -> Any:
    """How many of a row's `left` copies one branch keeps, when `spare` more rows may be dropped."""


@hook({Quantile: quantile_rows.keep, Trimmed: trimmed_rows.keep})
def keep(criterion: Criterion, tableau: Pointer, shape: Shape, row: int, copies: float, band: float) -> Any:
    """Update the tableau for a row that is now kept, and say whether the kept rows are wider than `band`."""


@hook({Quantile: quantile_rows.screen, Trimmed: trimmed_rows.screen})
def screen(criterion: Criterion, tableau: Pointer, shape: Shape, band: float) -> Any:
    """Drop hopeless rows and set `SCORE` and `SPARE`. Says if the kept rows' fit seems to be in the band."""


@hook({Quantile: quantile_rows.fit_kept, Trimmed: trimmed_rows.fit_kept})
def fit_kept(
    criterion: Criterion, rows: Rows, tableau: Pointer, shape: Shape, band: float, point: Pointer
) -> Any:
    """Move `point` from the origin to the fit that `screen` saw."""
