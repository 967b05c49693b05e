"""Formulas, frames and arrays, turned into checked arrays.

A formula goes through `tokens` and `syntax` (text to trees), `terms` (R's algebra, to a `patsy.ModelDesc` of
`expressions`), `binding` and `evaluation` (trees to values), and `coding` (to a `patsy.DesignInfo` of
`variables`), from which patsy builds the matrix. `formula` runs these steps, and `matrix` the last of them
for the matrix interface. Both end in a `Design`, whose `encoder` repeats the work on new data and whose
`recipe` is saved.
"""

from pylqs.design.design import Design
from pylqs.design.formula import from_formula
from pylqs.design.matrix import from_matrix, from_model_matrix

__all__ = ["Design", "from_formula", "from_matrix", "from_model_matrix"]
