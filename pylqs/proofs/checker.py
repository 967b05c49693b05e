"""Check a pylqs proof file: ``python checker.py FILE``. This needs Python 3.11 and NumPy, and nothing else.

A file claims that given coefficients have an objective of at most `upper_bound`, and that none have one below
`lower_bound`. The first is recomputed. The second follows from lemmas, each of which says that no fit holds
`count` rows within `width`. A lemma's tree divides all fits into cases, and each leaf names a rule that
refutes its case. docs/proofs.md has the format, and the argument for each numbered step.

There is no tolerance. The data is prepared in exact arithmetic. The rules work in IEEE doubles, and a value
counts as positive only if it exceeds `rounding` times the sum of its terms' sizes, plus TINY:

- `rounding` is four times the bound on the relative error of the longest chain of operations, so it holds in
  whatever order NumPy or BLAS adds the terms of a sum.
- Forms are below 2**151, hints below 2**128 and boxes wider than 2**-170. So nothing overflows, and underflow
  costs less than TINY. Every rule ends in a strict comparison, which NaN fails.
"""

import argparse
import base64
import functools
import hashlib
import itertools
import json
import math
import os
import sys
import time
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Context
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

Floats = Any  # NumPy arrays, as are the next three.
Ints = Any
Bools = Any
Exact = Any  # Of Python's integers or fractions.
Claim = tuple[int, float, float]  # A lemma's part, count and width.

FORMAT, VERSION = "pylqs proof", 1
MOST_BYTES = 2**28  # For one lemma's unpacked tree, and for any one array.
MOST_FILE_BYTES, MOST_VALUES = 2**26, 1_000_000  # Values are the numbers, lists and objects in the file.
DEFAULT_SECONDS = 3600.0
TINY, FAR = 2.0**-300, 2.0**20
DROPPED, OPEN, KEPT = -1, 0, 1
RULES = QUOTA, CONFLICT, WALL, FLAT, COUNT, SUM = -1, -2, -3, -4, -5, -6
RULE_NAMES = dict(zip(RULES, ("quota", "conflict", "wall", "flat", "count", "sum"), strict=True))
OBJECTIVES = {
    **dict.fromkeys(("lqs", "lms"), "the largest of the {1} smallest absolute {0}residuals"),
    "lts": "the sum of the {1} smallest squared {0}residuals",
    "S": "the biweight scale of the {0}residuals, with k0 = {1}",
}


class Refusal(Exception):
    """Why a file proves nothing."""


@dataclass(frozen=True)
class Verdict:
    """The outcome of a check. If the proof does not hold, the bounds are 0 and infinity."""

    holds: bool
    lower_bound: float
    upper_bound: float
    message: str

    def __bool__(self) -> bool:
        return self.holds

    def __repr__(self) -> str:
        return self.message


def require(condition: Any, otherwise: str) -> None:
    if not condition:
        raise Refusal(otherwise)


def afford(n_bytes: float) -> None:
    require(n_bytes <= MOST_BYTES, f"it needs {n_bytes / 2**20:,.0f} MiB at once, and the limit is 256 MiB")


class Clock:
    """Shows the progress of a long check, and stops one that would pass its time limit."""

    def __init__(self, limit: float = math.inf, shows: Any = False) -> None:
        is_watched = sys.stderr and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        self.limit, self.shows = limit, is_watched if shows is None else shows
        self.started, self.due = time.monotonic(), 2.0

    def tick(self, done: int = 0, total: int = 0, since: float = 0.0) -> None:
        now = time.monotonic()
        spent, left = now - self.started, (now - since) * (total / done - 1) if done else 0.0
        is_hopeless = now - since > 2 and spent + left / 2 > self.limit
        if spent > self.limit or is_hopeless:
            raise Refusal(f"the check would take {spent + left:,.0f} s or more; time_limit is {self.limit:g}")
        if self.shows and done and spent > self.due:
            self.due = spent + 5
            print(f"Checked {done:,} of {total:,} steps, about {left:.0f} s left", file=sys.stderr)


# Reading. Nothing in a file is run, and every value's type, shape and range is checked before it is used.


class Fields(dict):
    def __missing__(self, name: str) -> Any:
        raise Refusal(f"the field {name!r} is missing")

    def numbers(self, name: str, *shape: int, least: float = -math.inf, most: float = math.inf) -> Floats:
        """A field as finite doubles. A first length of -1 stands for any length."""
        level = [self[name]]
        for length in shape:
            is_regular = all(type(item) is list and length in (-1, len(item)) for item in level)
            require(is_regular, f"{name!r} has the wrong shape")
            level = [value for item in level for value in item]
        is_valid = (type(v) in (int, float) and abs(v) <= sys.float_info.max for v in level)
        require(all(is_valid), f"{name!r} holds something other than finite numbers")
        array = np.array(level, dtype=float).reshape((len(self[name]), *shape[1:]) if shape else ())
        require(np.all((least <= array) & (array <= most)), f"{name!r} is outside {least:g} to {most:g}")
        return array

    def counts(self, name: str, *shape: int, least: int = 0, most: int) -> Ints:
        array = self.numbers(name, *shape, least=least, most=most)
        require(np.all(array == np.floor(array)), f"{name!r} must hold whole numbers")
        return array.astype(np.int64)

    def items_of(self, name: str, kind: type) -> list[Any]:
        is_valid = type(self[name]) is list and all(type(item) is kind for item in self[name])
        require(is_valid, f"{name!r} is not a list of the right kind")
        return self[name]

    def packed(self, name: str, kind: str, length: int) -> Any:
        require(type(self[name]) is str, f"{name!r} must be text")
        try:
            stream = zlib.decompressobj()
            raw = stream.decompress(base64.b64decode(self[name], validate=True), 4 * length + 1)
        except (ValueError, zlib.error):
            raise Refusal(f"{name!r} is damaged") from None
        require(stream.eof and not stream.unused_data and len(raw) == 4 * length, f"{name!r} is damaged")
        return np.frombuffer(raw, dtype=kind)


def parse(raw: bytes) -> Fields:
    def distinct(pairs: list[tuple[str, Any]]) -> Fields:
        require(len(fields := Fields(pairs)) == len(pairs), "a field is given twice")
        return fields

    require(len(raw) <= MOST_FILE_BYTES, f"it is over the limit of {MOST_FILE_BYTES >> 20} MiB")
    require(sum(map(raw.count, b",[{")) <= MOST_VALUES, f"it is over the limit of {MOST_VALUES:,} values")
    try:
        file = json.loads(raw, object_pairs_hook=distinct)
    except (ValueError, RecursionError) as error:
        raise Refusal(f"it is damaged, or is not a proof file ({str(error)[:100]})") from None
    require(type(file) is Fields and file.get("format") == FORMAT, "it is not a proof file")
    require(file["version"] == VERSION, f"its version is not the number {VERSION}, which this checker reads")
    return file


# Exact arithmetic.


def integers(values: Any, as_decimals: bool = False) -> tuple[Exact, int]:
    """Floats or fractions, exactly, as integers over one denominator."""
    flat = np.ravel(values).tolist()
    ratios = [(Fraction(repr(value)) if as_decimals else value).as_integer_ratio() for value in flat]
    common = math.lcm(*{below for _, below in ratios})
    afford(len(flat) * (common.bit_length() + max((top.bit_length() for top, _ in ratios), default=0)) / 8)
    whole = np.array([top * (common // below) for top, below in ratios], dtype=object)
    return whole.reshape(np.shape(values)), common


def bits(values: Exact) -> int:
    return int(abs(values).max(initial=0)).bit_length()


def product(left: Exact, right: Exact) -> Exact:
    """``left @ right``, unless it would take too much memory or more than a few seconds."""
    n_entries, n_bytes = len(left) * math.prod(right.shape[1:]), 8 + (bits(left) + bits(right)) / 8
    afford(n_entries * n_bytes * max(len(right) / 4, 1))
    return left @ right


def pivoted(matrix: Exact, row: Exact, column: int, previous: int, clock: Clock) -> Exact:
    """One step of Bareiss's elimination, in which the division leaves no remainder."""
    clock.tick()
    afford(matrix.size * (bits(row) + bits(matrix[:, column])) / 4)
    return (matrix * row[column] - np.outer(matrix[:, column], row)) // previous


def independent(matrix: Exact, clock: Clock) -> list[int]:
    """The columns that are not combinations of those to their left."""
    used = np.flatnonzero((matrix != 0).any(axis=0))
    gram, previous, found = product(matrix[:, used].T, matrix[:, used]), 1, []
    for place, column in enumerate(used.tolist()):
        if pivot := gram[place, place]:
            gram, previous = pivoted(gram, gram[place], place, previous, clock), pivot
            found.append(column)
    return found


def tops_and_belows(fractions: Exact) -> Exact:
    return np.array([value.as_integer_ratio() for value in fractions], dtype=object).reshape(-1, 2).T


def rounded(rows: Exact, scales: Exact) -> Floats:
    """Each row times its fraction, correctly rounded. A huge row is shrunk, which only favours the fit."""
    tops, belows = tops_and_belows(scales)
    rows = rows * tops[:, None]
    return (rows / np.maximum(belows, abs(rows).max(axis=1) >> 150)[:, None]).astype(float)


class Model:
    """The regression. A row (y, -x) of `rows`, times (1, coefficients), is its residual times `unit`."""

    def __init__(self, file: Fields) -> None:
        self.method, self.names = file["method"], file.items_of("names", str)
        require(self.method in list(OBJECTIVES), "the method is unknown")
        require(file["numbers"] in ("binary", "decimal"), "'numbers' must be 'binary' or 'decimal'")
        y, p = file.numbers("y", -1), len(self.names)
        require(0 < p < len(y), "there must be more rows than coefficients")
        self.n_rows, self.is_decimal = len(y), file["numbers"] == "decimal"
        self.root_weights = file.numbers("root_weights", len(y), least=math.ulp(0.0))
        self.k0 = float(file.numbers("k0", least=math.ulp(0.0))) if self.method == "S" else 1.0
        quantile = 0 if self.method == "S" else int(file.counts("quantile", least=1, most=len(y)))
        require(self.method != "lms" or quantile == (len(y) + 1) // 2, "LMS must keep (n + 1) // 2 rows")
        self.need = Fraction(len(y) + p, 2) if self.method == "S" else Fraction(quantile)
        self.l1_columns = np.unique(file.counts("l1_columns", -1, most=p - 1))
        b_ub, b_eq = file.numbers("b_ub", -1), file.numbers("b_eq", -1)
        left = [file.numbers(name, len(b), p) for name, b in (("x", y), ("a_ub", b_ub), ("a_eq", b_eq))]
        right = np.r_[y, b_ub, b_eq, file.numbers("l1_bound", least=0.0)]
        self.given = np.column_stack([right, -np.vstack([*left, np.zeros(p)])]) + 0.0
        table, self.unit = integers(self.given, self.is_decimal)
        self.rows, self.walls, self.equalities = np.split(table[:-1], np.cumsum([len(y), len(b_ub)]))
        self.l1_bound = table[-1, 0]

    def is_feasible(self, point: Exact) -> bool:
        is_capped = abs(point[1 + self.l1_columns]).sum() * self.unit <= self.l1_bound * point[0]
        return is_capped and all(product(self.walls, point) >= 0) and not any(product(self.equalities, point))

    def reaches(self, point: Exact, bound: float) -> bool:
        """Whether the coefficients point[1:] / point[0] have an objective of `bound` or less. Step 1."""
        weights, below = integers(self.root_weights)
        sizes, unit = np.sort(abs(product(self.rows, point)) * weights), self.unit * point[0] * below
        if self.method == "lts":
            return (sizes[: int(self.need)] ** 2).sum() <= Fraction(bound) * unit**2
        if self.method != "S" or bound == 0:
            return sizes[math.ceil(self.need) - 1] <= Fraction(bound) * unit
        band, below = (Fraction(self.k0) * Fraction(bound) * unit).as_integer_ratio()
        return sum(max(band**2 - (size * below) ** 2, 0) ** 3 for size in sizes) >= self.need * band**6


class Table:
    """Some rows of the model and then some inequalities (walls), on independent coefficients. Step 3."""

    def __init__(self, model: Model, rows: Ints, walls: Ints, signs: Ints, blocks: Ints, clock: Clock):
        cuts = np.zeros((len(signs), model.rows.shape[1]), dtype=object)
        cuts[:, 0], cuts[:, 1 + model.l1_columns] = model.l1_bound, -signs.astype(object) * model.unit
        exact, previous = np.vstack([model.rows[rows], model.walls[walls], cuts, model.equalities]), 1
        for _ in model.equalities:
            exact, row = exact[:-1], exact[-1]
            for column in 1 + np.flatnonzero(row[1:] != 0)[:1]:
                row = row if row[column] > 0 else -row
                exact, previous = pivoted(exact, row, column, previous, clock), row[column]
        if len(blocks):
            require(np.all(blocks[blocks] == blocks), "a block is named by a row outside it")
            exact[: len(rows)] = exact[: len(rows)] - exact[blocks]
        self.exact = exact[:, [0, *(1 + column for column in independent(exact[:, 1:], clock))]]
        weights = model.root_weights[rows].tolist()
        self.scales = np.array([Fraction(weight) / (model.unit * previous) for weight in weights])
        self.method, self.blocks, self.clock = model.method, blocks, clock


class Nodes(NamedTuple):
    """Cases, one to a row: a box of (w, w * coordinates), each row's status, and where the quotas start."""

    place: Ints
    mid: Floats
    half: Floats
    status: Ints
    first_group: Ints

    def at(self, chosen: Any) -> "Nodes":
        return Nodes(*(field[chosen] for field in self))


class Lemma:
    """The claim that no fit holds `count` rows of a table within `width`, and the rules that prove it.

    At a point v, ``forms @ v`` is w times the residuals over `width`, and a feasible fit has
    ``walls @ v >= 0``. Each rule says which of some nodes it refutes.
    """

    def __init__(self, table: Table, count: float, width: float, frame: Floats) -> None:
        self.table, self.count, self.is_lts = table, count, table.method == "lts"
        n, k = self.n_rows, self.n_axes = len(table.scales), len(frame)
        afford(8 * len(table.exact) * k**2)
        axes, self.below = integers(frame)
        is_frame = frame[0, 0] == 1 and not frame[0, 1:].any() and len(independent(axes, table.clock)) == k
        require(is_frame, "the frame is not a change of coordinates")
        self.framed = product(table.exact, axes)
        wall_scales = [Fraction(self.below, abs(wall).max() or 1) for wall in self.framed[n:]]
        self.scales = np.array([*(table.scales / Fraction(width)), *wall_scales])
        self.forms, self.walls = np.split(rounded(self.framed, self.scales / self.below), [n])
        self.products = (self.forms[:, :, None] * self.forms[:, None, :]).reshape(n, k * k)
        self.rounding = (len(table.exact) + k + 64) * 2.0**-51
        kinds: dict[Any, int] = {}
        rows = zip(map(tuple, table.exact), table.scales, table.blocks.tolist() or [0] * n, strict=False)
        self.kind = np.array([kinds.setdefault(row, len(kinds)) for row in rows])
        self.bands, self.exact_bands = self.forms, table.exact[:n]
        self.groups, self.shares = np.ones((n, 1)), np.zeros(1, dtype=np.int64)
        self.moved = np.zeros((n + len(self.walls), 0))
        self.is_conflict = functools.lru_cache(1 + 2**21 // len(table.exact))(self.is_exact_conflict)
        self.n_hints = 1 + k + len(table.exact)

    def set_quotas(self, groups: Ints, shares: Ints) -> None:
        require(shares.sum() < self.count, "the shares must add up to less than the count")
        afford(8 * len(groups) * len(shares))
        self.groups, self.shares = (groups[:, None] == np.arange(len(shares))).astype(float), shares

    def add_direction(self, direction: Exact) -> None:
        require(any(direction), "a direction is zero")
        is_enough = self.count >= self.n_axes - 1 + len(set(self.table.blocks))
        require(is_enough or not self.is_lts, "sliding needs as many kept rows as coefficients")
        afford(8 * len(self.moved) * (self.moved.shape[1] + 1))
        slopes = np.vstack([self.exact_bands, self.table.exact[self.n_rows :]])[:, 1:]
        self.moved = np.column_stack([self.moved, product(slopes, direction) != 0])

    def roots(self, has_faces: bool) -> Nodes:
        """Cases that cover every fit: the faces of the box or all of it, with each first group. Step 4."""
        k, n_groups = self.n_axes, len(self.shares)
        afford(2 * k * n_groups * (self.n_rows + 16 * k))
        faces = [(0, 1), *itertools.product(range(1, k), (-1, 1))] if has_faces else []
        mid, half = np.zeros((len(faces) or 1, k)), np.ones((len(faces) or 1, k))
        mid[:, 0] = half[:, 0] = 0.5
        for face, (axis, side) in enumerate(faces):
            mid[face, axis], half[face, axis] = side, 0
        place = np.arange(len(mid) * n_groups)
        status = np.full((len(place), self.n_rows), OPEN, dtype=np.int8)
        return Nodes(place, mid[place // n_groups], half[place // n_groups], status, place % n_groups)

    def children(self, nodes: Nodes, steps: Ints) -> Nodes:
        """Two for each node: the lower and upper half on an axis, or a row kept and dropped."""
        new = nodes.at(np.arange(2 * len(steps)) // 2)
        steps, side = np.repeat(steps, 2), np.tile([-1, 1], len(steps))
        at = np.flatnonzero(steps < self.n_axes)
        mid, half = new.mid[at, steps[at]], new.half[at, steps[at]] / 2
        require(np.all(half >= 2.0**-50 * np.maximum(abs(mid), 2.0**-120)), "a box is too thin to halve")
        new.mid[at, steps[at]], new.half[at, steps[at]] = mid + side[at] * half, half
        at = np.flatnonzero(steps >= self.n_axes)
        row, side = steps[at] - self.n_axes, side[at, None].astype(np.int8)
        require(np.all(new.status[at, row] == OPEN), "a row is decided twice")
        copies = self.kind == self.kind[row, None]
        if self.is_lts:  # Of identical rows, LTS keeps the earlier ones first. The others keep all or none.
            copies &= side * (np.arange(self.n_rows) - row[:, None]) >= 0
        new.status[at] = np.where(copies, -side, new.status[at])
        return new

    def refutes(self, rule: int, nodes: Nodes, hints: Floats) -> Bools:
        return getattr(self, "by_" + RULE_NAMES[rule])(nodes, hints)

    def batch_size(self) -> int:
        """How many nodes to take at once, so that the arrays stay in the processor's cache."""
        corners = len(self.table.blocks) * 2**self.n_axes * (self.table.method in ("lts", "S"))
        return 1 + 2**20 // max(16 * self.n_hints, *self.moved.shape, 4 * self.n_axes**2, 2 * corners)

    def split_hints(self, hints: Floats) -> list[Floats]:
        """Views of the cap, the tangent point, the rows' weights and the walls' multipliers."""
        return np.split(hints, np.cumsum([1, self.n_axes, self.n_rows]), axis=1)

    def enclose(self, forms: Floats, nodes: Nodes) -> tuple[Floats, Floats]:
        """Centres, and radii that hold the forms on each box with room for a few more roundings."""
        reach = nodes.half + self.rounding * (abs(nodes.mid) + nodes.half)
        return nodes.mid @ forms.T, reach @ (abs(forms.T) + TINY)

    def possible(self, nodes: Nodes, centre: Floats, radius: Floats) -> Bools:
        """Which of `bands`, so enclosed, may be those of kept rows."""
        return ~(abs(centre) - radius > (nodes.mid + nodes.half)[:, :1]) & (nodes.status != DROPPED)

    def spare(self, nodes: Nodes, is_counted: Bools) -> Floats:
        """By how much each run of groups, from the node's first, exceeds its shares."""
        circle = (nodes.first_group[:, None] + np.arange(len(self.shares))) % len(self.shares)
        return np.take_along_axis(is_counted @ self.groups - self.shares, circle, axis=1).cumsum(axis=1)

    def by_quota(self, nodes: Nodes, hints: Floats) -> Bools:
        """Rule 1: some run of groups has too few rows left."""
        return (self.spare(nodes, nodes.status != DROPPED) < 1).any(axis=1)

    def by_conflict(self, nodes: Nodes, hints: Floats) -> Bools:
        """Rule 2: a weighted sum of the kept rows' squares is too large at every fit."""
        _, _, weights, multipliers = self.split_hints(hints)
        weights, k = (nodes.status == KEPT) * (1.0 if self.is_lts else weights), self.n_axes
        level = np.ones(len(hints)) if self.is_lts else weights.sum(axis=1)
        matrix, diagonal = (self.products.T @ weights.T).reshape(k, k, -1), (range(k), range(k))
        size = matrix[diagonal] + multipliers.sum(axis=1)
        size[0] += level
        matrix[0, 0] -= level + multipliers @ self.walls[:, 0]
        matrix[1:, 0] -= self.walls[:, 1:].T @ multipliers.T / 2
        matrix[diagonal] -= 2 * k * self.rounding * size + TINY
        holds = np.full(len(hints), len(self.table.blocks) == 0)
        for j in range(k):  # Cholesky's method on the lower triangle.
            holds &= matrix[j, j] > 0
            column = matrix[j + 1 :, j] / np.sqrt(matrix[j, j])
            matrix[j + 1 :, j + 1 :] -= column[:, None] * column
        for node in np.flatnonzero(~holds):
            holds[node] = self.is_conflict(np.r_[weights[node], multipliers[node]].tobytes())
        return holds

    def is_exact_conflict(self, packed: bytes) -> bool:
        """Rule 2 in integers, for rows that leave a direction free or nearly so."""
        used = np.flatnonzero(given := np.frombuffer(packed))
        rows, is_row = self.table.exact[used], used < self.n_rows
        if len(self.table.blocks):  # One more column for each block's intercept.
            blocks = np.r_[self.table.blocks, [-1] * len(self.walls)][used]
            afford(64 * len(blocks) ** 2)
            rows = np.hstack([rows, np.where(blocks[:, None] == np.unique(blocks[is_row]), 1, 0)])
        weights = np.array([Fraction(value) for value in given[used].tolist()], dtype=object)
        scaled = weights * self.scales[used] * np.where(is_row, self.scales[used], 1)
        factors, _ = integers([*scaled, 1 if self.is_lts else weights[is_row].sum()])
        terms, previous = rows * factors[:-1, None], 1
        matrix, pull = 2 * product(rows[is_row].T, terms[is_row]), terms[~is_row].sum(axis=0)
        matrix[0] -= pull
        matrix[:, 0] -= pull
        matrix[0, 0] -= 2 * factors[-1]
        for j in range(len(matrix) - 1, 0, -1):
            matrix, row = matrix[:j], matrix[j, : j + 1]
            if row[j] > 0:
                matrix, previous = pivoted(matrix[:, : j + 1], row, j, previous, self.table.clock), row[j]
            elif any(row):
                return False
        return matrix[0, 0] > 0

    def by_wall(self, nodes: Nodes, hints: Floats) -> Bools:
        """Rule 3: an inequality is broken throughout the box."""
        centre, radius = self.enclose(self.walls, nodes)
        return (centre + radius < 0).any(axis=1)

    def by_flat(self, nodes: Nodes, hints: Floats) -> Bools:
        """Rule 4: a direction moves no row that can be kept, and no inequality that can bind."""
        return (self.present(nodes) @ self.moved < 1).any(axis=1)

    def present(self, nodes: Nodes) -> Bools:
        centre, radius = self.enclose(self.walls, nodes)
        return np.hstack([self.possible(nodes, *self.enclose(self.bands, nodes)), ~(centre > radius)])

    def by_count(self, nodes: Nodes, hints: Floats) -> Bools:
        """Rule 5: too few rows can be in the band, by their count or by the sum of their ramps."""
        centre, radius = self.enclose(self.forms, nodes)
        possible, beyond = self.possible(nodes, centre, radius), abs(centre) - (nodes.mid + nodes.half)[:, :1]
        is_ramp, most = possible & (beyond > 0), np.count_nonzero(possible, axis=1)
        slope = is_ramp / (abs(beyond) + radius)
        ramps = most - np.count_nonzero(is_ramp, axis=1) + np.einsum("ij,ij->i", slope, radius)
        ramps += (abs(np.copysign(slope, centre) @ self.forms) * nodes.half).sum(axis=1)
        size = ramps + (slope @ abs(self.forms) * (abs(nodes.mid) + nodes.half)).sum(axis=1)
        return (most < self.count) | (ramps + self.rounding * size + TINY < self.count)

    def squares(self, nodes: Nodes) -> tuple[Floats, Floats, Floats, Floats]:
        """The range of each (form / W)**2, and W's centre and half-width. W is w or its upper end."""
        w, w_half = nodes.mid[:, :1], nodes.half[:, :1]
        w, w_half = np.where(8 * w_half < w, (w, w_half), (w + w_half, 0 * w))
        centre, radius = self.enclose(self.forms, nodes)
        low, high = np.maximum(abs(centre) - radius, 0) / (w + w_half), (abs(centre) + radius) / (w - w_half)
        return low * low, high * high, w, w_half

    def chords(self, status: Any, low: Floats, high: Floats, cap: Floats) -> tuple[Floats, Floats]:
        """Slopes and a constant such that the fit has ``slopes @ squares + constant <= 0``."""
        if self.is_lts:
            ceiling = np.where(status == KEPT, np.inf, cap) if status.any() else cap
            at_low, at_high = (np.minimum(square, ceiling) - cap for square in (low, high))
            base, size = self.count * cap[:, 0] - 1, 2 * self.n_rows * cap[:, 0] + 1
        else:
            inside_low, inside_high = np.minimum(low, 1) - 1, np.minimum(high, 1) - 1
            at_low, at_high = inside_low * inside_low * inside_low, inside_high * inside_high * inside_high
            base, size = self.count, self.count + self.n_rows
        if status.any():
            at_low, at_high = at_low * (status != DROPPED), at_high * (status != DROPPED)
        slopes = np.clip((at_high - at_low) / (high - low + TINY), 0, 3)
        rise = slopes * high
        constant = base + np.minimum(at_low - slopes * low, at_high - rise).sum(axis=1)
        return slopes, constant - self.rounding * (size + 2 * rise.sum(axis=1)) - TINY

    def by_sum(self, nodes: Nodes, hints: Floats) -> Bools:
        """Rule 6, for LTS and S: a plane under the chords of the rows' losses is positive on the box."""
        require(self.table.method in ("lts", "S"), "the sum rule is for LTS and S")
        low, high, w, w_half = self.squares(nodes)
        slopes, constant = self.chords(nodes.status, low, high, hints[:, :1])
        return self.is_plane_positive(nodes, hints, slopes, constant, w[:, 0], w_half[:, 0])

    def is_plane_positive(
        self, nodes: Nodes, hints: Floats, slopes: Floats, constant: Floats, w: Floats, w_half: Floats
    ) -> Bools:
        _, tangent, _, multipliers = self.split_hints(hints)
        touch = (nodes.mid + (tangent - 1) * nodes.half) @ self.forms.T
        pull = slopes * touch
        gradient = 2 * (pull @ self.forms) - multipliers @ self.walls
        drop = np.einsum("ij,ij->i", pull, touch)
        least = (gradient * nodes.mid).sum(axis=1) - drop + constant * w**2
        least += np.minimum(constant, 0) * w_half**2
        gradient[:, 0] += 2 * constant * w * (w_half > 0)
        least -= (abs(gradient) * nodes.half).sum(axis=1)
        sizes = 2 * (abs(pull) @ abs(self.forms)) + multipliers @ abs(self.walls)
        size = (sizes * (abs(nodes.mid) + nodes.half)).sum(axis=1) + drop + 2 * abs(constant) * w**2
        return least > self.rounding * size + TINY


class BlockLemma(Lemma):
    """A lemma in which each block of rows has a free intercept, which the boxes leave out. Step 6."""

    def __init__(self, table: Table, count: float, width: float, frame: Floats) -> None:
        super().__init__(table, count, width, frame)
        sizes = np.unique(table.blocks, return_counts=True)[1]
        afford((sizes**2).sum() * self.n_axes * (50 + bits(self.framed) + bits(tops_and_belows(self.scales))))
        self.members = np.split(np.argsort(table.blocks, kind="stable"), sizes.cumsum()[:-1])
        pairs = [pair for rows in self.members for pair in itertools.product(rows.tolist(), repeat=2)]
        self.anchor, self.member = np.array(pairs).T
        self.anchor_starts = np.flatnonzero(np.diff(self.anchor, prepend=-1))
        self.block_starts = sizes.cumsum() - sizes
        # A member's form when the intercept puts the anchor on the band's upper edge.
        tops, belows = (side[self.anchor] for side in tops_and_belows(self.scales))
        bands = (self.framed[self.member] - self.framed[self.anchor]) * tops[:, None]
        bands[:, 0] += belows * self.below
        self.bands = rounded(bands, self.scales[self.member] / (tops * self.below))
        self.exact_bands = table.exact[self.member] - table.exact[self.anchor]
        self.moved = np.zeros((len(pairs) + len(self.walls), 0))
        self.ratios, self.means = np.ones(self.n_rows), np.zeros_like(self.forms)
        for rows in self.members:  # Each row's weight over its block's least, and its share of their mean.
            ratios = np.minimum(self.scales[rows] / self.scales[rows].min(), 2**100).astype(float)
            self.ratios[rows] = ratios
            self.means[rows] = np.outer(ratios, ratios @ self.forms[rows] / (ratios @ ratios))

    def possible(self, nodes: Nodes, centre: Floats, radius: Floats) -> Bools:
        is_near, is_left = ~(abs(centre) - radius > (nodes.mid + nodes.half)[:, :1]), nodes.status != DROPPED
        return is_near if is_left.all() else is_near & is_left[:, self.anchor] & is_left[:, self.member]

    def depths(self, possible: Bools) -> Ints:
        """For each anchor, block by block, how many rows may be in the band with it."""
        return np.add.reduceat(possible, self.anchor_starts, axis=1, dtype=np.int32)

    def by_count(self, nodes: Nodes, hints: Floats) -> Bools:
        """Rule 5 for blocks: too few rows, even with the best anchor in each block."""
        depths = self.depths(self.possible(nodes, *self.enclose(self.bands, nodes)))
        return np.maximum.reduceat(depths, self.block_starts, axis=1).sum(axis=1) < self.count

    def by_sum(self, nodes: Nodes, hints: Floats) -> Bools:
        """Rule 6 for blocks: every corner's margin is positive."""
        return self.are_corners_positive(*self.margins(nodes)[:2], hints)

    def are_corners_positive(self, corners: Floats, margins: Floats, hints: Floats) -> Bools:
        multipliers = self.split_hints(hints)[3]
        pull, size = (multipliers @ self.walls)[:, None], (multipliers @ abs(self.walls))[:, None]
        return (margins > (corners * pull + self.rounding * abs(corners) * size).sum(axis=2) + TINY).all(1)

    def margins(self, nodes: Nodes) -> tuple[Floats, Floats, Floats]:
        """The corners, by how much the best fit at each fails (less the curvature), and the precision."""
        is_tame = abs(self.forms).max() < 2.0**149 and self.ratios.max() < 2.0**99
        require(self.table.method in ("lts", "S") and is_tame, "the sum rule does not suit these blocks")
        afford(32 * len(nodes.mid) * self.n_rows * 2**self.n_axes)
        moves = np.array(list(itertools.product((-1.0, 1.0), repeat=self.n_axes))) * nodes.half[:, None]
        corners, centred = nodes.mid[:, None] + moves, self.forms - self.means
        sizes = nodes.half @ (abs(self.forms) + abs(self.means)).T
        bends = (moves @ (centred.T @ centred) * moves).sum(axis=2)
        bends += 4 * self.rounding * (sizes * sizes).sum(axis=1, keepdims=True)
        w = np.ones((len(moves), 1)) if self.is_lts else (nodes.mid + nodes.half)[:, :1]
        bends *= 1 if self.is_lts else 3 / w**2
        points, which = np.unique(np.vstack(corners / w[:, None]), axis=0, return_inverse=True)
        values, errors = self.forms @ points.T, self.rounding * (abs(self.forms) @ abs(points.T)) + TINY
        errors *= abs(values) - errors < FAR * self.ratios[:, None]  # Clipping only draws rows together.
        values, enough = np.clip(values / self.ratios[:, None], -FAR, FAR), np.full(len(points), np.inf)
        np.minimum.at(enough, which.ravel(), (leeway := bends / 16 + 1e-9).ravel() / len(self.members))
        tables = (self.least_losses(values[rows], self.ratios[rows], enough) for rows in self.members)
        if not self.is_lts:
            least = (
                self.count
                + sum(table[0] for table in tables)
                - 2 * errors.sum(axis=0)
                - 4 * self.rounding * self.n_rows
            )
            return corners, least[which.reshape(bends.shape)] - bends * (1 + self.rounding), leeway
        totals = np.zeros((1, len(points)))  # By the count of rows dropped so far.
        for table in tables:
            joined = np.full((len(totals) + len(table), len(points)), np.inf)
            for n_dropped, least in enumerate([*np.maximum(table[::-1], 0), 0.0]):
                window = joined[n_dropped : n_dropped + len(totals)]
                np.minimum(window, totals + least, out=window)
            totals = joined[: max(self.n_rows - int(self.count), 0) + 1]
        root = np.sqrt(totals.min(axis=0)) * (1 - self.rounding) - np.linalg.norm(errors, axis=0)
        least = (np.maximum(root, 0) ** 2)[which.reshape(bends.shape)]
        return corners, least - (bends + corners[:, :, 0] ** 2) * (1 + self.rounding), leeway

    def least_losses(self, values: Floats, ratios: Floats, enough: Floats) -> Floats:
        """For each column, a block's loss at its best intercept, or less. LTS has one for each count."""
        if self.is_lts and np.all(ratios == 1):  # The best rows are then neighbours.
            ordered, sums, squares, table = np.sort(values, axis=0), 0 * values, 0 * values, 0 * values
            for last in range(1, len(values)):
                rise = ordered[last:] - ordered[:-last]
                sums, squares = sums[:-1] + rise, squares[:-1] + rise * rise
                table[last] = (squares * (1 - 2 * self.rounding) - sums * sums / (last + 1)).min(axis=0)
            return table

        def losses(distances: Floats) -> Floats:
            squares = (ratios * distances) ** 2
            if self.is_lts:
                return np.sort(squares, axis=1).cumsum(axis=1) * (1 - self.rounding)
            inside = np.minimum(squares, 1) - 1
            return (inside * inside * inside).sum(axis=1, keepdims=True)

        # Halve intervals of intercepts. Each adds its bound to `table` once that is near enough to `best`.
        column, centre = np.arange(values.shape[1]), np.zeros((values.shape[1], 1))
        half = 2.0 ** math.frexp(abs(values).max() + 1)[1]
        best, table = np.full((2, len(column), len(values) if self.is_lts else 1), np.inf)
        # The bound by `bend` holds in the interval with the best intercept, where the loss has slope 0.
        bend = (1 if self.is_lts else 3) * (ratios @ ratios) * (1 + self.rounding)
        while len(column):
            self.table.clock.tick()
            afford(32 * len(column) * len(values))
            distances = abs(values.T[column] - centre) * (1 - 2.0**-52)
            np.minimum.at(best, column, at_centre := losses(distances))
            least = np.maximum(at_centre - bend * half**2, losses(np.maximum(distances - half, 0)))
            is_open = (least < best[column] - enough[column, None]).any(axis=1) & (half > 2.0**-28)
            np.minimum.at(table, column[~is_open], least[~is_open])
            column, centre, half = np.tile(column[is_open], 2), centre[is_open], half / 2
            centre = np.vstack([centre - half, centre + half])
        return table.T


def check_tree(lemma: Lemma, fields: Fields) -> int:
    """Walk the tree from its roots, and test every leaf. The count of nodes. Step 5."""
    n_steps, n_hints = (int(fields.counts(name, most=MOST_BYTES)) for name in ("n_steps", "n_hints"))
    afford(8 * (n_steps + n_hints))
    steps, lengths = (fields.packed(name, "<i4", n_steps) for name in ("steps", "hint_counts"))
    places = fields.packed("hint_places", "<i4", n_hints)
    values = fields.packed("hint_values", "<f4", n_hints)
    require(np.all((steps >= SUM) & (steps < lemma.n_axes + lemma.n_rows)), "a step is unknown")
    is_valid = np.all((lengths >= 0) & (lengths <= lemma.n_hints)) and lengths.sum(dtype=np.int64) == n_hints
    require(is_valid and np.all((places >= 0) & (places < lemma.n_hints)), "the hints are misplaced")
    require(np.all(np.isfinite(values) & (values >= 0)), "a hint is negative or not finite")
    roots = lemma.roots(bool(fields.counts("faces", most=1)))
    ends = lengths.cumsum(dtype=np.int32)
    second_child = 2 * (steps >= 0).cumsum(dtype=np.int32) + len(roots.place) - 1
    require(n_steps and second_child[-1] == n_steps - 1, "the tree has missing or surplus branches")
    stack, size, done, started = [roots], lemma.batch_size(), 0, time.monotonic()
    while stack:
        lemma.table.clock.tick(done, n_steps, started)
        afford(sum(field.nbytes for waiting in stack for field in waiting))
        nodes = take(stack, size)
        step, length = steps[nodes.place], lengths[nodes.place]
        source = np.repeat(ends[nodes.place] - length.cumsum(), length) + np.arange(length.sum())
        hints = np.zeros((len(step), lemma.n_hints))
        hints[np.repeat(np.arange(len(step)), length), places[source]] = values[source]
        for rule in np.unique(step[step < 0]).tolist():
            holds = lemma.refutes(rule, leaves := nodes.at(step == rule), hints[step == rule])
            require(holds.all(), f"the {RULE_NAMES[rule]} rule fails at step {leaves.place[holds.argmin()]}")
        if (step >= 0).any():
            new = lemma.children(nodes.at(step >= 0), step[step >= 0])
            stack.append(new._replace(place=second_child[new.place] - 1 + np.arange(len(new.place)) % 2))
        done += len(step)
    require(done == n_steps, "the tree has steps that no branch leads to")
    return n_steps


def take(stack: list[Nodes], size: int) -> Nodes:
    """Up to `size` nodes from the top of the stack."""
    taken = []
    while stack and size > 0:
        top = stack.pop()
        taken.append(top.at(slice(size)))
        if (size := size - len(top.place)) < 0:
            stack.append(top.at(np.arange(size, 0)))
    return Nodes(*map(np.concatenate, zip(*taken, strict=True)))


def check_lemma(model: Model, rows: Ints, claim: Claim, fields: Fields, clock: Clock) -> int:
    walls = np.unique(fields.counts("walls", -1, most=len(model.walls) - 1))
    signs = fields.counts("signs", -1, len(model.l1_columns), least=-1, most=1)
    afford(8 * len(signs) * len(model.names))
    blocks = fields.counts("blocks", len(rows) if fields["blocks"] else 0, most=len(rows) - 1)
    table = Table(model, rows, walls, signs, blocks, clock)
    k = table.exact.shape[1]
    lemma = (BlockLemma if len(blocks) else Lemma)(table, *claim[1:], fields.numbers("frame", k, k))
    shares = fields.counts("shares", -1, most=len(rows))
    lemma.set_quotas(fields.counts("groups", len(rows), most=len(shares) - 1), shares)
    for direction in fields.items_of("directions", list):
        clock.tick()
        require(len(direction) == k - 1 and all(type(v) is int for v in direction), "a direction is damaged")
        lemma.add_direction(np.array(direction, dtype=object))
    return check_tree(lemma, fields)


def follows(model: Model, sizes: Ints, claims: list[Claim], bound: float, clock: Clock) -> bool:
    """Whether claims about parts of these sizes give the lower bound. Step 2."""
    if model.method != "lts":
        most: list[Any] = [math.inf if model.method == "S" else size + 1 for size in sizes.tolist()]
        for part, count, width in claims:
            if width >= Fraction(model.k0) * Fraction(bound):
                most[part] = min(most[part], Fraction(count))
        return sum(most) <= model.need if model.method == "S" else sum(most) - len(most) < model.need
    totals, n_left = {0: Fraction(0)}, model.n_rows
    for part, size in enumerate(sizes.tolist()):
        n_left, joined = n_left - size, dict[int, Any]()
        means = {count: Fraction(width) ** 2 / int(count) for at, count, width in claims if at == part}
        mean = Fraction(0)  # The mean of the smallest squares can only grow with their count.
        for count in range(size + 1):
            clock.tick()
            mean = max(mean, means.get(count, mean))
            for before, total in totals.items():
                if model.need - n_left <= before + count <= model.need:
                    joined[before + count] = min(total + mean * count, joined.get(before + count, math.inf))
        totals = joined
    return totals[int(model.need)] >= bound


def check(file: Fields, clock: Clock) -> Verdict:
    model, p = Model(file), len(file["names"])
    lower, upper = (float(file.numbers(name, least=0.0)) for name in ("lower_bound", "upper_bound"))
    require(lower <= upper, "the lower bound is above the upper bound")
    shift, (point, below) = file.items_of("shift", int), integers(np.r_[1.0, file.numbers("coefficients", p)])
    require(len(shift) == p + 1 and shift[0] > 0, "'shift' must be a denominator and a value for each name")
    point = point * shift[0] + np.array([0, *shift[1:]], dtype=object) * below
    require(model.is_feasible(point), "the coefficients break the constraints")
    require(model.reaches(point, upper), "the coefficients' objective is above the upper bound")
    parts, lemmas = file.counts("parts", model.n_rows, most=model.n_rows), file.items_of("lemmas", Fields)
    sizes, claims, n_steps = np.bincount(parts), [], 0
    require(sizes.all(), "a part has no rows")
    for fields in lemmas:
        count = float(fields.numbers("count", least=TINY, most=model.n_rows + 1))
        require(count.is_integer() or model.method == "S", "a lemma's count must be a whole number")
        width = float(fields.numbers("width", least=math.ulp(0.0)))
        claims.append((int(fields.counts("part", most=len(sizes) - 1)), count, width))
    require(not lower or follows(model, sizes, claims, lower, clock), "the lemmas do not give the bound")
    for number, (fields, claim) in enumerate(zip(lemmas, claims, strict=True)):
        try:
            n_steps += check_lemma(model, np.flatnonzero(parts == claim[0]), claim, fields, clock)
        except Refusal as refusal:
            raise Refusal(f"in lemma {number}, {refusal}") from None
    return Verdict(True, lower, upper, describe(file, model, point, lower, upper, n_steps))


def describe(file: Fields, model: Model, point: Exact, lower: float, upper: float, n_steps: int) -> str:
    def digits(value: Any, rounding: str = "ROUND_HALF_EVEN") -> str:
        return f"{Context(prec=9, rounding=rounding).divide(*value.as_integer_ratio()):g}"

    n_constraints = len(model.walls) + len(model.equalities) + (len(model.l1_columns) > 0)
    feasible = f"that meet the file's {n_constraints} constraint(s) " * (n_constraints > 0)
    kinds = f"Constraints: {len(model.walls)} of the form <=, {len(model.equalities)} of the form ="
    kinds += f", and l1_bound on columns {model.l1_columns.tolist()}" * (len(model.l1_columns) > 0) + ".\n"
    weighted = "weighted " * bool((model.root_weights != 1).any())
    objective = OBJECTIVES[model.method].format(weighted, model.k0 if model.method == "S" else model.need)
    digest = hashlib.sha256(np.r_[model.given.ravel(), model.root_weights].astype("<f8").tobytes())
    labels = [repr(text[:200] if type(text) is str else "") for text in (file["response"], file["formula"])]
    values = [digits(Fraction(value, point[0])) for value in point[1:]]
    named = ", ".join(f"{name[:200]!r} = {value}" for name, value in zip(model.names, values, strict=True))
    return (
        f"The proof holds. No coefficients {feasible}give an objective below {digits(lower, 'ROUND_FLOOR')}, "
        f"and those in the file give at most {digits(upper, 'ROUND_CEILING')}.\n"
        f"Gap: {100 * (1 - lower / upper if upper else 0):.4f}%, after checking {n_steps:,} steps.\n"
        f"Objective ({model.method}): {objective}.\n"
        f"Data: {model.n_rows:,} rows of exact {file['numbers']} numbers, digest {digest.hexdigest()[:32]}.\n"
        f"{kinds if n_constraints else ''}"
        f"Labels, which are not checked: response {labels[0]}, formula {labels[1]}.\n"
        f"Coefficients{', moved onto the constraints' * any(file['shift'][1:])}: {named}."
    )


def verify(path: Any, *, time_limit: float | None = None, progress: Any = None, first: Any = bool) -> Verdict:
    """Check a proof file. A damaged or false one gives a verdict that does not hold, and says why.

    `first` may look at the file's fields before the check, and raise a `Refusal`.
    """
    try:
        require(math.ulp(0.0) * np.ones(1)[0] > 0, "this process flushes tiny numbers to zero")
        with open(os.path.expanduser(path), "rb") as stream:
            first(file := parse(stream.read(MOST_FILE_BYTES + 1)))
        with np.errstate(all="ignore"):
            return check(file, Clock(DEFAULT_SECONDS if time_limit is None else time_limit, progress))
    except (Refusal, MemoryError) as reason:
        return Verdict(False, 0.0, math.inf, f"The proof is not accepted: {str(reason) or 'out of memory'}.")


def main(argv: Sequence[str] | None = None) -> int:
    """The command line. The exit status is 0 only if the proof holds."""
    parser = argparse.ArgumentParser(description="Check a pylqs proof file.")
    parser.add_argument("file")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="by default, one hour")
    arguments = parser.parse_args(argv)
    try:
        verdict = verify(arguments.file, time_limit=arguments.time_limit, progress=True)
    except OSError as error:
        parser.error(f"cannot read {arguments.file}: {error.strerror}")
    encoding = sys.stdout.encoding or "utf-8"
    print(verdict.message.encode(encoding, "backslashreplace").decode(encoding))
    return 0 if verdict.holds else 1


if __name__ == "__main__":
    sys.exit(main())
