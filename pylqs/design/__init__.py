"""Formulas, frames and arrays, turned into checked arrays.

A formula goes through `tokens` and `syntax` (text to tree), `terms` (R's algebra of terms), `binding` and
`evaluation` (trees to values), `coding` (factors to columns) and `formula` (the whole). The matrix interface
is `matrix`. Both end in a `Design`, whose `encoder` repeats the work on new data.
"""

from pylqs.design.design import Design
from pylqs.design.formula import from_formula
from pylqs.design.matrix import from_matrix, from_model_matrix

__all__ = ["Design", "from_formula", "from_matrix", "from_model_matrix"]
