"""What the plots share: matplotlib's import, colours, and scatter plots that survive wild values."""

from __future__ import annotations

import itertools
import math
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
_MOST_LABELS = 20
_LONGEST_LABEL = 24
_ANGLES = np.radians([0, 180, 45, 135, -45, -135, 90, -90, 20, -20, -70, -110]).tolist()


def panels(n_rows: int, n_columns: int) -> tuple[Any, list[Axes]]:
    """A new figure and its axes."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Plots need matplotlib. Install it with: pip install matplotlib") from error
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
    """Label the rows of highest positive `priority`, each at the nearest place that covers nothing."""
    count = np.count_nonzero(priority > 0)
    if count > 8 * _MOST_LABELS:  # A few labels among so many rows would seem to single them out.
        return
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    rows = np.argsort(-priority, kind="stable")[:count]
    xs, ys = (across[rows] - left) / (right - left), (up[rows] - bottom) / (top - bottom)
    # Boxes, as a centre and a half-width in shares of the axes.
    taken = [(x, y, 0.006) for x, y in zip(xs, ys, strict=True)]
    for row, x, y in zip(rows[:_MOST_LABELS], xs, ys, strict=False):
        text = str(index[row : row + 1].tolist()[0])[:_LONGEST_LABEL]
        half = 0.008 * len(text) + 0.002
        for reach, angle in itertools.product((0.012, 0.04, 0.07, 0.1, 0.14), _ANGLES):
            u, v = x + (reach + half) * math.cos(angle), y + (1.3 * reach + 0.02) * math.sin(angle)
            inside = half < u < 1 - half and 0.02 < v < 0.98
            if inside and all(abs(u - a) > half + size or abs(v - b) > 0.034 for a, b, size in taken):
                taken.append((u, v, half))
                line = (
                    {"arrowstyle": "-", "linewidth": 0.4, "color": GREY, "shrinkA": 0}
                    if reach > 0.02
                    else None
                )
                style: dict[str, Any] = {"fontsize": 8, "ha": "center", "va": "center", "arrowprops": line}
                ax.annotate(
                    literal(text), (across[row], up[row]), (u, v), textcoords="axes fraction", **style
                )
                break
