"""What the plots share: matplotlib's import, colours, and scatter plots that survive wild values."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pylqs.problem import Bools, Floats
from pylqs.results.display import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE, RED, GREY = "#0072B2", "#D55E00", "#555555"
_MOST_POINTS = 20_000
_MOST_LABELS = 15
_LONGEST_LABEL = 24


def panels(n_rows: int, n_columns: int) -> tuple[Any, list[Axes]]:
    """A new figure and its axes."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Plots need matplotlib. Install it with: pip install 'pylqs[plot]'") from error
    figure, axes = plt.subplots(
        n_rows, n_columns, figsize=(5.2 * n_columns, 3.9 * n_rows), squeeze=False, layout="constrained"
    )
    return figure, list(axes.flat)


def literal(label: object) -> str:
    """`label` such that matplotlib does not read dollar signs in it as mathematics."""
    return printable(label).replace("$", r"\$")


def limits(values: Floats, flagged: Bools, include: float = 0.0) -> tuple[float, float]:
    """A range that shows every row, but for flagged ones so far out that they would flatten the rest."""
    values = np.clip(values, -1e300, 1e300)
    usual = values if flagged.all() else values[~flagged]
    low, high = float(usual.min()), float(usual.max())
    if include:
        low, high = min(low, -include), max(high, include)
    width = high - low or max(abs(high), 1.0)
    shown = values[(values >= low - 20 * width) & (values <= high + 20 * width)]
    low, high = min(low, float(shown.min())), max(high, float(shown.max()))
    margin = 0.06 * (high - low or width)
    return low - margin * (4 if values.min() < low else 1), high + margin * (4 if values.max() > high else 1)


def scatter(ax: Axes, across: Floats, up: Floats, flagged: Bools) -> tuple[Floats, Floats]:
    """Draw the rows within the axes' limits, those beyond them at the edge, and return where each went."""
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    beyond = (across < left) | (across > right) | (up < bottom) | (up > top)
    across = np.clip(across, left + 0.02 * (right - left), right - 0.02 * (right - left))
    up = np.clip(up, bottom + 0.02 * (top - bottom), top - 0.02 * (top - bottom))
    stride = up.size // _MOST_POINTS + 1
    many = up.size > 2000
    for rows, colour, marker, label in (
        (~flagged & ~beyond, GREY, "o", "not flagged"),
        (flagged & ~beyond, RED, "x", "flagged"),
        (beyond, RED, "D", "off the scale"),
    ):
        chosen = np.flatnonzero(rows)
        # Large groups are thinned alike, and small ones are drawn whole.
        chosen = chosen[::stride] if chosen.size > 1000 else chosen
        if chosen.size:
            size, alpha = (3, 0.3) if many else (20, 0.8)
            ax.scatter(
                across[chosen],
                up[chosen],
                size,
                colour,
                marker=marker,
                alpha=alpha,
                linewidths=1.2 * (marker == "x"),
                label=label,
                rasterized=many,
            )
    return across, up


def name_rows(ax: Axes, across: Floats, up: Floats, index: pd.Index, priority: Floats) -> None:
    """Label the rows of highest positive `priority`, leaving out a label that would cover another."""
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    taken: list[tuple[float, float, float]] = []
    for row in np.argsort(-priority, kind="stable")[: min(np.count_nonzero(priority > 0), 4 * _MOST_LABELS)]:
        text = str(index[row : row + 1].tolist()[0])[:_LONGEST_LABEL]
        x, y = (across[row] - left) / (right - left), (up[row] - bottom) / (top - bottom)
        width = 0.016 * len(text) + 0.004
        for side in (1, -1):
            start = x + 0.012 if side == 1 else x - 0.012 - width
            clash = any(
                abs(y - height) < 0.035 and start < end and begin < start + width
                for begin, end, height in taken
            )
            if not clash and 0 <= start <= 1 - width and len(taken) < _MOST_LABELS:
                taken.append((start, start + width, y))
                ax.annotate(
                    literal(text),
                    (across[row], up[row]),
                    (4 * side, 1),
                    textcoords="offset points",
                    fontsize=8,
                    ha="left" if side == 1 else "right",
                )
                break
