"""Scales, flags and the refit in one call on arrays, which the R package shares."""

from dataclasses import dataclass

import numpy as np

from pylqs.criteria.normal import truncated_variance
from pylqs.inference.flagging import standardise
from pylqs.inference.identification import kept_rows
from pylqs.inference.refit import Refit, refit
from pylqs.inference.scales import TEXTBOOK_CUTOFF, raw_scale, reweighted_scale
from pylqs.problem import EPS, Bools, Floats, Problem
from pylqs.settings import InferenceOptions


@dataclass(frozen=True)
class Inference:
    """What follows from a raw fit.

    Attributes
    ----------
    scale, scale_reweighted : float
        MASS's two estimates.
    std_resid : (n,) ndarray
        A row is flagged where this exceeds `cutoff` in size. Infinite off an exact fit.
    outliers : (n,) ndarray of bool
    refit : Refit
    feasible : bool
        Whether the refit, which is not constrained, happens to meet the constraints.
    """

    scale: float
    scale_reweighted: float
    cutoff: float
    std_resid: Floats
    outliers: Bools
    refit: Refit
    feasible: bool

    @property
    def coef(self) -> Floats:
        """(p,): the refit's coefficients, with NaN where its rows do not determine them."""
        return np.where(self.refit.free, np.nan, self.refit.coef)

    @property
    def cov(self) -> Floats:
        """(p, p): their covariance."""
        with np.errstate(all="ignore"):
            root = self.refit.root() * self.refit.unit_error
            cov = root @ root.T
        cov[self.refit.free] = cov[:, self.refit.free] = np.nan
        return cov

    @property
    def sigma(self) -> float:
        return self.refit.sigma

    @property
    def df_resid(self) -> int:
        return self.refit.df_resid


def infer(
    problem: Problem, resid: Floats, objective: float, coef: Floats, options: InferenceOptions
) -> Inference:
    """Flag rows and refit the rest, given the raw fit `coef` with its residuals and objective."""
    cutoff = TEXTBOOK_CUTOFF if options.cutoff is None else float(options.cutoff)
    scale = raw_scale(problem, resid, objective)
    textbook = options.flagging == "textbook"
    with np.errstate(all="ignore"):
        if scale == 0:
            resid = _without_rounding(problem, resid, coef)
        # Any p rows lie on some plane, so an exact fit of no more than that says nothing about the others.
        exact = scale == 0 and (textbook or resid.size - np.count_nonzero(resid) > problem.n_coefs)
        if exact or textbook:
            std_resid = np.where(resid == 0, 0.0, resid / scale)
        else:
            std_resid = standardise(problem, resid, kept_rows(problem, resid, objective), cutoff)
        outliers = ~(np.abs(std_resid) <= cutoff)
        variance_kept = 1.0 if textbook else truncated_variance(cutoff)
        fit = refit(problem, ~outliers, variance_kept, coef if exact else None)
        feasible = problem.constraints is None or problem.constraints.hold_at(fit.coef)
    second = reweighted_scale(resid, scale, problem.n_coefs)
    return Inference(scale, second, cutoff, std_resid, outliers, fit, feasible)


def _without_rounding(problem: Problem, resid: Floats, coef: Floats) -> Floats:
    """Zero for the rows that miss an exact fit only by the rounding that its own rows put into `coef`."""
    terms = np.abs(problem.y) + np.abs(problem.x) @ np.abs(coef)
    typical = np.median(terms[np.abs(resid) <= np.abs(resid).min()])
    return np.where(np.abs(resid) < np.minimum(64 * EPS * (terms + typical), 1e300), 0.0, resid)
