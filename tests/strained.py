"""Seeded small problems that strain floating point, for the exact oracle. Nothing here comes from pylqs.

A family takes a generator, x (ones, then normal columns), noise and a quantile. It changes x in place and
returns the response.
"""

import numpy as np
from oracle import Case

FILL_VALUES = (1e20, 9.97e36, 1e300, -1e100)


def _power(random, lowest, highest):
    return 10.0 ** random.integers(lowest, highest + 1)


def _line(random, x, noise):
    return x @ random.normal(size=x.shape[1]) + noise + 8 * (random.random(len(x)) < 0.15)


def _few(random, x, quantile):
    """Rows that the criterion can all trim."""
    return random.choice(len(x), random.integers(1, max(len(x) - quantile, 1) + 1), replace=False)


def _factor(random, x):
    """Make all columns but the first and last dummies, the first of them rare. Returns the levels."""
    n_levels = max(x.shape[1] - 1, 2)
    levels = random.choice([0, *range(2, n_levels)], len(x))
    levels[: random.integers(1, 3)] = 1
    x[:, 1:n_levels] = levels[:, None] == np.arange(1, n_levels)
    return levels


def decimals(random, x, noise, quantile):
    """Few distinct values, so that rows are dependent as decimals and not as binary numbers."""
    x[:, 1:] = random.integers(1, 5, size=x[:, 1:].shape) / 10
    if random.random() < 0.5:
        _factor(random, x)
    return np.round(_line(random, x, noise), 1)


def collinear(random, x, noise, quantile):
    """Two columns that nearly agree on enough rows to fill the band. Their difference may explain y."""
    count, difference = random.integers(quantile, len(x) + 1), x[:, -1].copy()
    x[:count, -1] = x[:count, -2] + _power(random, -13, -6) * difference[:count]
    if random.random() < 0.5:
        return np.round(3 * difference + 0.1 * noise, 2)
    return _line(random, x, noise)


def last_digit(random, x, noise, quantile):
    """A dependence among many rows that only the rounding of the data breaks."""
    count = random.integers(quantile - 1, len(x))
    x[:count, -1] = 0.1 * x[:count, -2] + 0.3
    return _line(random, x, noise)


def huge_level(random, x, noise, quantile):
    levels = _factor(random, x)
    y = np.round(_line(random, x, noise), 1)
    rows = np.flatnonzero(levels == random.integers(2))[: random.integers(1, 4)]
    y[rows] += _power(random, 8, 19) if random.random() < 0.8 else random.choice(FILL_VALUES)
    return y


def huge_slope(random, x, noise, quantile):
    """A huge entry, whose row another huge coefficient brings into the band."""
    slope, coef = _power(random, 6, 12), np.zeros(x.shape[1])
    x[0, 1:] = 1.0
    x[0, -2] = 8 * slope * random.choice([1, 1, 100])
    coef[-2:] = -slope / x[0, -2], slope
    y = 0.02 * noise
    y[0], y[1:quantile] = 0.0, x[1:quantile] @ coef + 1e-3 * noise[1:quantile]
    return y


def fill_response(random, x, noise, quantile):
    if random.random() < 0.3:
        _factor(random, x)
    y, rows = _line(random, x, noise), _few(random, x, quantile)
    y[rows] = random.choice(FILL_VALUES) * (random.uniform(1, 2, len(rows)) if random.random() < 0.3 else 1)
    return y


def fill_column(random, x, noise, quantile):
    if x.shape[1] > 2 and random.random() < 0.3:
        _factor(random, x)
    y = _line(random, x, noise)
    x[_few(random, x, quantile), -1] = random.choice([*FILL_VALUES, 1e10, 1e13])
    return y


def mixed_scales(random, x, noise, quantile):
    """Columns in odd units, and single entries or whole rows far from the rest."""
    kind = random.integers(3)
    if kind == 0:
        x[:, 1:] *= 10.0 ** (random.integers(-12, 13, x[:, 1:].shape) * (random.random(x[:, 1:].shape) < 0.2))
    elif kind == 1:
        x[_few(random, x, quantile), 1:] *= _power(random, 4, 12)
    y = _line(random, x, noise)
    x[:, 1:] *= 10.0 ** random.integers(-12, 13, x.shape[1] - 1)
    return y * _power(random, -12, 12)


def timestamps(random, x, noise, quantile):
    origin, step = [(1.7e9, 1), (1.7e9, 3600), (1.7e12, 1000), (1.7e15, 1e6), (1.7e15, 1e3)][
        random.integers(5)
    ]
    x[:, 1] = random.permutation(3 * len(x))[: len(x)]
    y = _line(random, x, noise * _power(random, -6, 0))
    if random.random() < 0.3:
        return origin + np.round(step * y)
    x[:, 1] = origin + step * x[:, 1]
    return y


def polynomial(random, x, noise, quantile):
    steps = np.round(random.uniform(0, 20, len(x)), random.integers(2))
    x[:] = np.vander(random.choice([0, 100, 2000, 1e4]) + steps, x.shape[1], increasing=True)
    return 0.05 * (steps - 8) ** 2 + noise


def nearly_exact(random, x, noise, quantile):
    """Just enough rows, or a few more, lie on a plane to within 1e-17 to 1e-5."""
    noise[: quantile + random.integers(-1, 2)] *= _power(random, -17, -5)
    return x @ random.normal(size=x.shape[1]) + noise


def _constrained(random, case):
    """One or two constraints that cut near a fit through p rows, each in a scale of its own."""
    x, y, count = case.x, case.y, random.integers(1, 3)
    sizes = np.abs(x).max(axis=0)
    inside = np.linalg.lstsq(x / sizes, y + random.normal(size=len(y)) * y.std(), rcond=1e-15)[0] / sizes
    if random.random() < 0.25:  # Or both ends of a range for one coefficient.
        axis = np.eye(x.shape[1])[random.integers(x.shape[1])]
        ends = np.sort(axis @ inside * random.uniform(-1, 2, 2))
        return case._replace(a=np.array([-axis, axis]), b=ends * [-1, 1])
    a = x[random.choice(len(x), count, replace=False)]
    if random.random() < 0.5:
        a = np.round(random.normal(size=a.shape), 1) * sizes + (np.arange(x.shape[1]) == 0) / 20
    a = a * random.choice([-1, 1], (count, 1)) * 10.0 ** random.integers(-9, 10, (count, 1))
    b = a @ inside
    b[1:] += 1e-3 * np.abs(b[1:]) + 1e-13 * np.abs(a[1:]) @ np.abs(inside)
    if random.random() < 0.3:
        a, b = np.vstack([a, -a[0]]), np.append(b, -b[0])
    return case._replace(a=a, b=b)


def constraints(random, x, noise, quantile):
    """The data of another family. `draw` adds the constraints."""
    return (decimals, timestamps, polynomial, mixed_scales)[random.integers(4)](random, x, noise, quantile)


FAMILIES = {
    family.__name__: family
    for family in (
        decimals,
        collinear,
        last_digit,
        huge_level,
        huge_slope,
        fill_response,
        fill_column,
        mixed_scales,
        timestamps,
        polynomial,
        nearly_exact,
        constraints,
    )
}


def draw(family, seed, most_rows=9, most_coefs=4):
    """A `Case` of full rank, whose first column is ones in most families. A quarter of them have weights."""
    random = np.random.default_rng([list(FAMILIES).index(family), seed])
    while True:
        n_coefs = int(random.integers(2, most_coefs + 1))
        n_rows = int(random.integers(max(n_coefs + 3, most_rows - 2), most_rows + 1))
        x, noise = random.normal(size=(n_rows, n_coefs)), random.normal(size=n_rows)
        if random.random() < 0.5:
            x = np.round(x, 1)
        x[:, 0] = 1.0
        quantile = (n_rows + n_coefs + 1) // 2
        y = FAMILIES[family](random, x, noise, quantile)
        if _has_full_rank(x):
            break
    case = Case(x, y, quantile)
    if random.random() < 0.25:
        case = case._replace(
            root_weights=np.sqrt(10.0 ** (random.choice([1, 6]) * random.uniform(-1, 1, n_rows)))
        )
    return _constrained(random, case) if family == "constraints" else case


def _has_full_rank(x):
    """Beyond the last digits, once the columns are centred and the rows and columns are of like size."""
    centred = np.column_stack([x[:, 0], x[:, 1:] - np.median(x[:, 1:], axis=0) * (x[:, 0] == 1).all()])
    typical = np.sort(np.abs(x), axis=0)[len(x) // 3]
    centred /= np.where(typical > 0, typical, 1.0)
    centred /= np.abs(centred).max(axis=1, keepdims=True)
    return np.linalg.svd(centred, compute_uv=False)[-1] > 2e-14
