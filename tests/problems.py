"""Seeded small problems of the kinds that searches get wrong."""

import numpy as np

KINDS = ("continuous", "heavy", "integer", "dummy", "duplicated")
HARD_KINDS = ("collinear", "huge_response", "bad_leverage", "good_leverage", "tiny_noise", "offset", "units")


def draw(kind, seed, most_rows=13, most_coefs=4):
    """x (with a first column of ones in most draws), y, and a quantile."""
    random = np.random.default_rng([KINDS.index(kind), seed])
    while True:
        n_coefs = int(random.integers(1, most_coefs + 1))
        n_rows = int(random.integers(n_coefs + 2, most_rows + 1))
        x, noise = random.normal(size=(n_rows, n_coefs)), random.normal(size=n_rows)
        if kind == "heavy":
            x, noise = random.standard_cauchy(x.shape), random.standard_cauchy(n_rows)
        elif kind == "integer":
            x = np.round(1.5 * x)
        elif kind == "dummy":
            levels = random.integers(n_coefs, size=n_rows)
            is_dummy = random.random(n_coefs) < 0.8
            x = np.where(is_dummy, levels[:, None] == np.arange(n_coefs), np.round(x, 1))
        if random.random() < 0.75:
            x[:, 0] = 1.0
        y = x @ random.normal(size=n_coefs) + noise + 20 * (random.random(n_rows) < 0.2)
        if kind == "integer" or (kind == "dummy" and seed % 2):
            y = np.round(y)
        if kind == "duplicated":
            copies = random.integers(max(n_coefs + 1, 2 * n_rows // 3), size=n_rows)
            x, y = x[copies], y[copies]
        if np.linalg.matrix_rank(x) == n_coefs:
            usual = (n_rows + n_coefs + 1) // 2
            return x, y, usual if seed % 3 else int(random.integers(n_coefs + 1, n_rows + 1))


def draw_hard(kind, seed, n_rows=9, n_coefs=3):
    """x with a first column of ones, y, and the usual quantile, on data that strains floating point."""
    random = np.random.default_rng([HARD_KINDS.index(kind), seed])
    x, noise = random.normal(size=(n_rows, n_coefs)), random.normal(size=n_rows)
    x[:, 0] = 1.0
    coef, quantile = random.normal(size=n_coefs), (n_rows + n_coefs + 1) // 2
    bad = random.choice(n_rows, random.integers(1, n_rows - quantile + 1), replace=False)
    huge = (1e12, 1e300, -1e100)[seed % 3] * (random.uniform(1, 2, len(bad)) if seed % 2 else 1.0)
    if kind == "collinear":
        x[:, -1] = x[:, 1] + 10.0 ** -random.integers(5, 11) * x[:, -1]
    elif kind == "good_leverage":
        x[bad[: 1 + seed % 2], 1] *= 1e12
    elif kind == "tiny_noise":
        noise *= 10.0 ** -random.integers(7, 17)
    y = x @ coef + noise
    if kind == "huge_response":
        y[bad] = huge
    elif kind == "bad_leverage":
        x[bad, random.integers(1, n_coefs, len(bad))] = huge
    elif kind == "offset":
        x[:, 1] = 1.7e9 + np.round(3 * x[:, 1])
    elif kind == "units":
        x[:, 1] *= 1e-9
        x[:, -1] *= 1e9
    return x, y, quantile
