"""Scales, flags and the refit in one call on arrays, which the R package shares."""

from dataclasses import dataclass, replace

import numpy as np

from pylqs.criteria.normal import truncated_variance
from pylqs.inference.covariance import with_covariance
from pylqs.inference.estimate import Estimate
from pylqs.inference.exact_fits import exact_majorities, without_rounding
from pylqs.inference.flagging import standardise
from pylqs.inference.identification import kept_rows
from pylqs.inference.levels import Dispute
from pylqs.inference.refit import refit
from pylqs.inference.scales import TEXTBOOK_CUTOFF, raw_scale, reweighted_scale
from pylqs.problem import Bools, Floats, Problem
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
    refit : Estimate
    feasible : bool
        Whether the refit, which is not constrained, happens to meet the constraints.
    disputes : tuple of Dispute
        The levels of factors that are mostly flagged, or cannot be decided.
    """

    scale: float
    scale_reweighted: float
    cutoff: float
    std_resid: Floats
    outliers: Bools
    refit: Estimate
    feasible: bool
    disputes: tuple[Dispute, ...]

    @property
    def coef(self) -> Floats:
        """(p,): the refit's coefficients, with NaN where its rows do not determine them."""
        return self.refit.determined_coef()


def infer(
    problem: Problem, resid: Floats, objective: float, coef: Floats, options: InferenceOptions
) -> Inference:
    """Flag rows and refit the rest, given the raw fit `coef` with its weighted residuals and objective."""
    cutoff = TEXTBOOK_CUTOFF if options.cutoff is None else float(options.cutoff)
    scale = raw_scale(problem, resid, objective)
    textbook = options.flagging == "textbook"
    disputes: tuple[Dispute, ...] = ()
    with np.errstate(all="ignore"):
        if scale == 0:
            resid = without_rounding(problem, resid, coef)
        second = reweighted_scale(resid, scale, problem.n_coefs)
        # Any p rows lie on some plane, so an exact fit of no more than that says nothing about the others.
        exact = scale == 0 and (textbook or resid.size - np.count_nonzero(resid) > problem.n_coefs)
        if exact and not textbook:
            coef, resid, disputes = exact_majorities(problem, coef, resid)
        if exact or textbook:
            std_resid = np.where(resid == 0, 0.0, resid / scale)
        else:
            std_resid, disputes = standardise(problem, resid, kept_rows(problem, resid, objective), cutoff)
        outliers = ~(np.abs(std_resid) <= cutoff)
        plain = refit(problem, ~outliers, _variance_kept(cutoff, options), coef if exact else None)
        fit = with_covariance(problem, plain, std_resid, cutoff, options)
        feasible = problem.constraints is None or problem.constraints.hold_at(fit.coef)
    return Inference(scale, second, cutoff, std_resid, outliers, fit, feasible, disputes)


def with_options(problem: Problem, inference: Inference, options: InferenceOptions) -> Inference:
    """What `infer` would give for `options`, which differ from its earlier ones only in the covariance."""
    if not inference.refit.sigma > 0:
        return inference
    with np.errstate(all="ignore"):
        plain = refit(problem, ~inference.outliers, _variance_kept(inference.cutoff, options))
        fit = with_covariance(problem, plain, inference.std_resid, inference.cutoff, options)
    return replace(inference, refit=fit)


def _variance_kept(cutoff: float, options: InferenceOptions) -> float:
    return 1.0 if options.flagging == "textbook" else truncated_variance(cutoff)
