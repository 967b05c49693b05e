"""Coordinates in which a tree is small. Any frame is valid, so nothing here needs to be accurate."""

import math
from fractions import Fraction

import numpy as np
from scipy.linalg import solve_triangular

from pylqs.problem import Floats
from pylqs.proofs.checker import Table, integers, rounded

# The face w = 1 reaches about this many bands from the fit, along each axis. With blocks it reaches
# further, because on the other faces a huge response spoils the sum rule.
_REACH, _REACH_WITH_BLOCKS = 4.0, 32.0
_MOST_SHEARED_ROWS, _MOST_SHEARED_AXES = 400, 12


def edge_of(method: str, count: float) -> float:
    """About how large the last kept residual is, in units of the width."""
    return min(1.0, math.sqrt(3 / count)) if method == "lts" else 1.0


def frame_for(table: Table, count: float, width: float, resid: Floats) -> Floats:
    """A frame centred on the fit with these weighted residuals, in which the rows' forms are short."""
    n_rows, edge = len(resid), edge_of(table.method, count)
    scales = table.scales / Fraction(width)
    is_inside = np.abs(resid) <= np.sort(np.abs(resid))[min(math.ceil(count), n_rows) - 1]
    wanted = np.where(is_inside, resid / width, 0.0)
    frame = np.diag([1.0, *(_unit(column, scales[0]) for column in table.exact.T[1:])])
    reach = _REACH_WITH_BLOCKS if len(table.blocks) else _REACH * edge
    if len(frame) == 1:
        return frame
    for _ in range(3):  # Each pass gains the digits that the last one's rounding cost.
        axes, below = integers(frame)
        framed = table.exact @ axes
        forms = rounded(framed[:n_rows], scales / below)
        walls = rounded(framed[n_rows:], [Fraction(1, abs(wall[1:]).max() or 1) for wall in framed[n_rows:]])
        forms[:, 0] -= wanted
        forms = _centred(forms, table.blocks, is_inside)
        lengths = np.linalg.norm(forms[:, 1:], axis=1)
        usual = np.median(lengths[lengths > 0]) if lengths.any() else 1.0
        forms /= np.maximum(lengths / (3 * usual), 1.0)[:, None]
        step = np.linalg.lstsq(forms[is_inside, 1:], -forms[is_inside, 0], rcond=1e-13)[0]
        slopes = forms[:, 1:] * np.where(is_inside, 1.0, 0.3)[:, None]
        faint = usual * np.vstack([1e-3 * walls[:, 1:], 1e-14 * np.eye(len(step))])
        root = np.linalg.qr(np.vstack([slopes, faint]))[1] / (reach * math.sqrt(count))
        whitening = solve_triangular(root, np.eye(len(root)), check_finite=False)
        frame[:, 0] += frame[:, 1:] @ step
        frame[:, 1:] = frame[:, 1:] @ whitening
        if not np.isfinite(frame).all():
            raise np.linalg.LinAlgError("The frame is beyond the range of floating point.")
    frame[:, 1:] = frame[:, 1:] @ _shears(slopes @ whitening)
    return frame


def _unit(column: np.ndarray, scale: Fraction) -> float:
    """A power of two that brings the column's usual entry near 1."""
    bits = np.median([abs(value).bit_length() for value in column if value])
    power = scale.denominator.bit_length() - scale.numerator.bit_length() - int(bits)
    return 2.0 ** min(max(power, -1000), 1000)


def _centred(forms: Floats, blocks: np.ndarray, is_inside: np.ndarray) -> Floats:
    for block in np.unique(blocks):
        rows = blocks == block
        inside = rows & is_inside
        forms[rows] -= forms[inside if inside.any() else rows].mean(axis=0)
    return forms


def _shears(slopes: Floats) -> Floats:
    """A change of axes that keeps volumes and lowers the sum of the entries' sizes, which sets the radii."""
    n_axes = slopes.shape[1]
    slopes, change = slopes[:: 1 + len(slopes) // _MOST_SHEARED_ROWS].copy(), np.eye(n_axes)
    for _ in range(3 if n_axes <= _MOST_SHEARED_AXES else 0):
        for source in range(n_axes):
            sizes = np.abs(slopes[:, source])
            if not (is_used := sizes > 1e-9 * sizes.max()).any():
                continue
            ratios = slopes[is_used] / slopes[is_used, source, None]
            order = np.argsort(ratios, axis=0)
            middle = (sizes[is_used][order].cumsum(axis=0) < sizes.sum() / 2).sum(axis=0)
            medians = ratios[order[middle, range(n_axes)], range(n_axes)]
            medians[source] = 0.0
            slopes -= np.outer(slopes[:, source], medians)
            change -= np.outer(change[:, source], medians)
    return change
