"""Sandwich covariances of the refit that allow for its trimming.

The refit solves sum(x psi(r)) = 0, where psi(r) is r up to the cutoff c and 0 beyond. The sandwich's meat is
the usual one on the kept rows. Its bread is the derivative of that sum: the kept rows' x'x, less a term for
the rows that cross the cutoff as the fit moves, sum(c f(c) x x'), where f is the density of a row's
|residual|. Under equal normal errors that leaves the share v of x'x, as in `refit`. But noisy rows reach the
cutoff far more often than others, so the term is estimated from the rows near the cutoff, with a kernel.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pylqs.criteria.normal import truncated_variance
from pylqs.inference.basis import coordinates_on, weighted
from pylqs.inference.estimate import Estimate, matrix_root
from pylqs.inference.refit import widening
from pylqs.problem import Bools, Floats, Ints, Problem
from pylqs.settings import InferenceOptions

# Chosen by simulation: `python -m benchmarks.inference errors --set NAME=VALUE` shows what a change would do.
BANDWIDTH = 1.5  # Over the fifth root of n, in standardised residuals.
LEAST_BREAD = 0.3  # As a share of v. A few rows at the cutoff would otherwise leave none.

_LEVERAGE_POWERS = {"HC2": 0.5, "HC3": 1.0}


def with_covariance(
    problem: Problem, fit: Estimate, std_resid: Floats, cutoff: float, options: InferenceOptions
) -> Estimate:
    """The refit `fit`, as `refit` gave it, with the covariance that `options` ask for."""
    if options.cov_type == "nonrobust" or not fit.sigma > 0:
        return fit
    kept = np.abs(std_resid) <= cutoff
    coordinates = coordinates_on(problem, kept, fit.basis)
    resid = weighted(problem.y - problem.x @ fit.coef, problem.root_weights)[kept] / fit.sigma
    if power := _LEVERAGE_POWERS.get(options.cov_type):
        spare = 1 - np.einsum("ij,ij->i", coordinates, coordinates)
        # A row that is fitted exactly says nothing of its own variance, and takes the common one.
        resid = np.where(spare > 1e-9, resid / np.maximum(spare, 1e-9) ** power, 1.0)
    meat, df_tests = sum_of_squares(coordinates * resid[:, None], kept, options.cov_type, options.cov_kwds)
    shape = inverse_bread(problem, fit, std_resid, cutoff, options) @ matrix_root(meat)
    return replace(fit, unit_error=fit.sigma if df_tests else math.nan, shape=shape, df_tests=df_tests)


def inverse_bread(
    problem: Problem, fit: Estimate, std_resid: Floats, cutoff: float, options: InferenceOptions
) -> Floats:
    """(rank, rank): the sandwich's outer factor, in coordinates in which the kept rows' x'x is the identity.

    It is never less than under equal normal errors, and includes the widening for a small sample.
    """
    if options.flagging == "textbook" or not fit.sigma > 0:
        return np.eye(fit.basis.rank)
    variance_kept = truncated_variance(cutoff)
    shares, axes = np.linalg.eigh(_bread(problem, fit, std_resid, cutoff))
    shares = np.clip(shares, LEAST_BREAD * variance_kept, variance_kept)
    return widening(variance_kept, fit.df_resid) * (axes / shares) @ axes.T


def _bread(problem: Problem, fit: Estimate, std_resid: Floats, cutoff: float) -> Floats:
    bandwidth = BANDWIDTH * problem.n_rows**-0.2 * min(cutoff / 2.5, 1.0)
    distance = (np.abs(std_resid) - cutoff) / bandwidth
    near = np.abs(distance) < 5
    coordinates = coordinates_on(problem, near, fit.basis)
    crossing = cutoff * np.exp(-(distance[near] ** 2) / 2) / (bandwidth * math.sqrt(2 * math.pi))
    # A flagged row counts with the leverage that it would have inside the fit.
    crossing /= 1 + np.where(distance[near] > 0, np.einsum("ij,ij->i", coordinates, coordinates), 0.0)
    return np.eye(fit.basis.rank) - (coordinates.T * crossing) @ coordinates


def sum_of_squares(
    scores: Floats, rows: Bools, cov_type: str, cov_kwds: Mapping[str, Any]
) -> tuple[Floats, int]:
    """The covariance of the sum of `scores`, and the degrees of freedom for tests.

    `scores` has one row for each of `rows` that is true. The corrections for small samples are statsmodels'.
    """
    n_rows, rank = scores.shape
    df_resid = n_rows - rank
    if cov_type == "cluster":
        ways = list(np.asarray(cov_kwds["groups"], dtype=np.int64).reshape(rows.size, -1)[rows].T)
        fewest = min(np.unique(way).size for way in ways)
        corrected = cov_kwds.get("use_correction", True)
        total = sum(_by_groups(scores, way, corrected) for way in ways)
        if len(ways) == 2:  # Rows that share both groups were counted twice.
            total -= _by_groups(scores, ways[0] * (ways[1].max() + 1) + ways[1], corrected)
        return np.asarray(total), fewest - 1 if cov_kwds.get(
            "df_correction", True
        ) or fewest < 2 else df_resid
    total = scores.T @ scores
    if cov_type == "HAC":
        series = np.zeros((rows.size, rank))  # A flagged row keeps its place in time.
        series[rows] = scores
        n_lags = cov_kwds["maxlags"]
        for lag in range(1, n_lags + 1):
            product = series[lag:].T @ series[:-lag]
            taper = 1.0 if cov_kwds.get("kernel") == "uniform" else 1 - lag / (n_lags + 1)
            total += taper * (product + product.T)
    if cov_type == "HC1" or cov_kwds.get("use_correction"):
        total *= n_rows / df_resid
    return total, df_resid


def _by_groups(scores: Floats, groups: Ints, corrected: bool) -> Floats:
    n_rows, rank = scores.shape
    labels, codes = np.unique(groups, return_inverse=True)
    sums = np.zeros((labels.size, rank))
    np.add.at(sums, codes, scores)
    correction = labels.size / max(labels.size - 1, 1) * (n_rows - 1) / (n_rows - rank) if corrected else 1.0
    return correction * (sums.T @ sums)
