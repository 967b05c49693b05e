"""PROGRESS: fit many small subsets of rows and keep the best fit, with the controls of MASS::lqs."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pylqs.criteria import estimator_of, evaluate
from pylqs.problem import EPS, Floats, Ints
from pylqs.solvers.centring import centre_columns
from pylqs.solvers.heuristic import subset_fits, weighted_shifts
from pylqs.solvers.run import Run

# nsamp="best" tries every subset when there are fewer than this.
_FEW_SUBSETS = 5000

# The work between two looks at the clock, in residuals or in steps of a subset's factorisation.
_BATCH_WORK = 1 << 17

_MAX_REWEIGHTINGS = 500


def solve_progress(run: Run) -> None:
    """Resample as MASS::lqs does. For S, reweight the best fit to convergence."""
    search = _Resampling(run)
    finished = search.scan(reserve=0.0)
    if not finished:
        run.obstacle = (
            f"Time ran out after {search.n_tried:,} subsets. Pass time_limit=math.inf to try all that "
            "nsamp asks for."
        )
        if run.settings.time_limit is None:
            warnings.warn(run.obstacle, stacklevel=2)
    if search.coef is None:
        if finished:
            raise ValueError(
                f"None of the {search.n_tried:,} subsets of {search.size} rows gave a fit: "
                f"{search.n_singular:,} were singular. Raise nsamp or psamp, or use solver='auto', "
                "which does not depend on lucky subsets."
            )
        run.offer(search.uncentre(np.zeros(run.problem.n_coefs)))
    elif search.scoring == "scale":
        run.details["crit"] = search.score
        _reweight(run, search, search.coef)


def offer_resampled(run: Run) -> None:
    """Offer `run` the best resampled fit that meets its constraints, if any, in at most half of its time."""
    remaining = run.remaining()
    _Resampling(run).scan(reserve=remaining / 2 if remaining < math.inf else 0.0)


class _Resampling:
    """One pass over the subsets. `coef` is its best fit, for the centred columns `x` and response `y`."""

    def __init__(self, run: Run) -> None:
        problem, settings = run.problem, run.settings
        self.run = run
        self.scoring = estimator_of(problem).resampling_score
        self.size = problem.n_coefs if settings.psamp is None else settings.psamp
        self.adjusts = settings.adjust is not False and problem.intercept is not None
        self.x, self._x_centre = centre_columns(problem.x, problem.intercept)
        self._y_centre = 0.0 if problem.intercept is None else float(np.median(problem.y))
        self.y = problem.y - self._y_centre
        weighted = replace(problem, x=self.x, y=self.y).unweighted()
        self.weighted_x, self.weighted_y = weighted.x, weighted.y
        self.coef: Floats | None = None
        self.score = math.inf
        self.n_tried = self.n_singular = 0

    def uncentre(self, coef: Floats) -> Floats:
        """The same fit for the problem's own columns."""
        coef = coef.copy()
        if self.run.problem.intercept is not None:
            coef[self.run.problem.intercept] += self._y_centre - self._x_centre @ coef
        return coef

    def scan(self, reserve: float) -> bool:
        """Try the subsets until only `reserve` seconds are left, and say whether all were tried."""
        run = self.run
        # A fit through p rows does not depend on their weights, which could only make it look singular.
        is_exact = self.size == run.problem.n_coefs
        x, y = (self.x, self.y) if is_exact else (self.weighted_x, self.weighted_y)
        for subsets in self._batches():
            if self.n_tried and not (run.tick() and run.remaining() > reserve):
                return False
            coefs = np.empty((len(subsets), run.problem.n_coefs))
            regular = np.empty(len(subsets), dtype=np.bool_)
            subset_fits.fit_subsets(x, y, subsets, coefs, regular)
            self.n_tried += len(subsets)
            self.n_singular += len(subsets) - int(regular.sum())
            run.details.update(n_subsets=self.n_tried, n_singular=self.n_singular, subset_size=self.size)
            # A fit through a wild row may overflow. Its score is then infinite or NaN, and never the best.
            with np.errstate(over="ignore", invalid="ignore"):
                pick = self._pick_by_scale if self.scoring == "scale" else self._pick_by_order
                pick(coefs[regular], subsets[regular])
        return True

    def _batches(self) -> Iterator[Ints]:
        problem, nsamp = self.run.problem, self.run.settings.nsamp
        # Past this many choices the count is beyond any budget, and costly to compute.
        choices = min(self.size, problem.n_rows - self.size, 64)
        n_possible = math.comb(problem.n_rows, choices)
        if isinstance(nsamp, str | None):
            lists_all = nsamp == "exact" or (nsamp != "sample" and n_possible < _FEW_SUBSETS)
            n_drawn = min(500 * self.size, 3000)
        else:
            lists_all, n_drawn = nsamp >= n_possible, nsamp
        n_wanted = n_possible if lists_all else n_drawn

        random = np.random.default_rng(self.run.settings.seed)
        rows = np.arange(self.size if lists_all else problem.n_rows, dtype=np.int64)
        batch = max(1, _BATCH_WORK // max(problem.n_rows, self.size * problem.n_coefs))
        for done in range(0, n_wanted, batch):
            subsets = np.empty((min(batch, n_wanted - done), self.size), dtype=np.int64)
            if lists_all:
                subset_fits.list_subsets(rows, problem.n_rows, subsets)
            else:
                subset_fits.draw_subsets(random.random(subsets.shape), rows, subsets)
            yield subsets

    def _pick_by_order(self, coefs: Floats, subsets: Ints) -> None:
        problem, are_squares = self.run.problem, self.scoring == "squares"
        if self.adjusts:
            scores = self._adjust(coefs, are_squares)
        else:
            scores = weighted_shifts.scores_of(self._residuals(coefs), problem.quantile, are_squares)
        winner = None
        for k in np.flatnonzero(scores < self.score):
            if scores[k] < self.score * (1 - subset_fits.TIE) and self._is_feasible(coefs[k]):
                winner, self.score = k, float(scores[k])
        if winner is not None:
            self._keep(coefs[winner], subsets[winner])

    def _adjust(self, coefs: Floats, are_squares: bool) -> Floats:
        """Give each fit the intercept that suits its slopes, and return the scores."""
        problem = self.run.problem
        quantile, roots = problem.quantile, problem.root_weights
        # The intercept of a fit through a wild row would round every other residual to one value.
        own, coefs[:, problem.intercept] = coefs[:, problem.intercept].copy(), 0
        resid = self.y - coefs @ self.x.T
        scores, shifts = np.empty(len(coefs)), np.empty(len(coefs))
        windows = subset_fits.tightest_windows if are_squares else subset_fits.narrowest_windows
        windows(np.sort(resid, axis=1), quantile, scores, shifts)
        if roots is not None and are_squares:
            scores, shifts = weighted_shifts.tightest(resid, roots, quantile, [shifts, own])
        elif roots is not None:
            scores, shifts = weighted_shifts.narrowest(resid, roots, quantile, [shifts, own], self.score)
        coefs[:, problem.intercept] = shifts
        # So can a wild slope, where x is tied. No window counts as narrower than its rounding error.
        rounding = 4 * EPS * np.abs(shifts) * (1.0 if roots is None else roots.min())
        return np.maximum(scores, quantile * rounding**2 if are_squares else rounding)

    def _residuals(self, coefs: Floats) -> Floats:
        """One row of weighted residuals for each fit."""
        return self.weighted_y - coefs @ self.weighted_x.T

    def _pick_by_scale(self, coefs: Floats, subsets: Ints) -> None:
        """A fit has a smaller scale than the best one exactly when its chi sum there is under the target."""
        problem = self.run.problem
        resid = self._residuals(coefs)
        target = (problem.n_rows - problem.n_coefs) / 2
        scores = np.empty(len(coefs))
        first = 0
        while first < len(coefs) and self.score > 0:
            subset_fits.sum_chi(resid[first:], problem.k0 * self.score, scores[first:])
            for k in first + np.flatnonzero(scores[first:] < target * (1 - subset_fits.TIE)):
                if self._is_feasible(coefs[k]):
                    scale = evaluate(problem, self.uncentre(coefs[k]))[1]
                    if scale < self.score:
                        self.score, first = scale, int(k) + 1
                        self._keep(coefs[k], subsets[k])
                        break
            else:
                return

    def _is_feasible(self, coef: Floats) -> bool:
        constraints = self.run.problem.constraints
        coef = self.uncentre(coef)
        return bool(np.isfinite(coef).all()) and (constraints is None or constraints.hold_at(coef))

    def _keep(self, coef: Floats, subset: Ints) -> None:
        self.coef = coef.copy()
        self.run.details["best_subset"] = sorted(subset.tolist())
        self.run.offer(self.uncentre(coef))


def _reweight(run: Run, search: _Resampling, coef: Floats) -> None:
    """Weighted least squares steps from `coef`, each of which lowers the S scale."""
    resid, scale = evaluate(run.problem, search.uncentre(coef))
    for _ in range(_MAX_REWEIGHTINGS):
        if scale == 0 or not run.tick():
            return
        cutoff = run.problem.k0 * scale
        rows = np.flatnonzero(np.abs(resid) < cutoff)
        root_weight = 1 - (resid[rows] / cutoff) ** 2
        weighted = search.weighted_x[rows] * root_weight[:, None]
        units = np.abs(weighted).max(axis=0)
        units[units == 0] = 1
        coef = coef + np.linalg.lstsq(weighted / units, resid[rows] * root_weight, rcond=None)[0] / units
        before = scale
        resid, scale = evaluate(run.problem, search.uncentre(coef))
        run.offer(search.uncentre(coef))
        if not scale < before * (1 - 1e-13):
            return
