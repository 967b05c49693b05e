"""The name of a level that inference found in the model matrix."""

import numpy as np

from pylqs.design import Design
from pylqs.messages import listed, shown
from pylqs.problem import Ints


def level_name(design: Design, rows: Ints) -> str:
    """Words for the level whose rows are at the positions `rows`: by the formula, or else by a column."""
    where = f"rows {listed(design.index[rows].tolist(), 4)}"
    example = design.x[rows[0]]
    matches = design.x == example
    shared = matches[rows].all(axis=0)

    info, names, columns = design.design_info, [], np.zeros(example.size, dtype=bool)
    for term, place in info.term_slices.items():
        codings = info.term_codings[term]
        if len(term.factors) == 1 and codings and codings[0].contrast_matrices and shared[place].all():
            ((factor, contrast),) = codings[0].contrast_matrices.items()
            level = np.abs(contrast.matrix - example[place]).sum(axis=1).argmin()
            name = f"{factor.name()} = {shown(info.factor_infos[factor].categories[level])}"
            if np.count_nonzero(matches[:, place].all(axis=1)) == rows.size:
                return f"{name} ({where})"
            names.append(name)
            columns[place] = True
    if np.count_nonzero(matches[:, columns].all(axis=1)) == rows.size:
        return f"{', '.join(names)} ({where})"
    for column in np.flatnonzero(shared & (matches.sum(axis=0) == rows.size)):
        return f"{design.names[column]} = {example[column]:g} ({where})"
    return f"the level of {where}"
