\name{lqs}
\alias{lqs}
\alias{lqs.formula}
\alias{lqs.default}
\alias{lmsreg}
\alias{ltsreg}
\title{Robust Regression with a Proof of Optimality}
\description{
Fits a regression that up to half the rows can be wrong without spoiling, and proves that no other coefficients
do better. If the proof does not finish in time, the result is the best fit found, with a bound on its distance
from the optimum. Calls written for \code{MASS::lqs} run unchanged. \code{lmsreg} and \code{ltsreg} fix
\code{method} at \code{"lms"} and \code{"lts"}.
}
\usage{
lqs(x, ...)

\method{lqs}{formula}(formula, data, ...,
    method = c("lts", "lqs", "lms", "S", "model.frame"),
    subset, na.action, model = TRUE, x.ret = FALSE, y.ret = FALSE,
    contrasts = NULL, weights, offset, cov_kwds = NULL)

\method{lqs}{default}(x, y, intercept = TRUE, method = c("lts", "lqs", "lms", "S"),
    quantile, control = lqs.control(...), k0 = 1.548, seed, ...,
    time_limit = NULL, gap = NULL, solver = NULL, solver_options = NULL,
    constraints = NULL, bounds = NULL, l1_bound = NULL, start = NULL,
    cutoff = NULL, flagging = NULL, n_jobs = NULL, progress = NULL,
    weights = NULL, cov_type = NULL, cov_kwds = NULL)

lmsreg(...)
ltsreg(...)
}
\arguments{
\item{formula, data, subset, na.action, contrasts, offset}{As in \code{\link{lm}}. Unused factor levels are dropped.}
\item{weights}{Precision weights, 1 / variance, as in \code{lm}. The criterion applies to \code{sqrt(weights)} times the
  residuals. A row of weight zero keeps its fitted value and residual, and counts for nothing else.}
\item{cov_type}{The refit's covariance: \code{"nonrobust"} (the default); \code{"HC0"} to \code{"HC3"} for unequal
  variances; \code{"cluster"}; or \code{"HAC"} for a series, in the order of the rows. Each allows for the trimming.}
\item{cov_kwds}{For \code{"cluster"}, \code{list(groups = ~firm)}, with one or two variables; a vector with a label for
  every row will also do. For \code{"HAC"}, \code{list(maxlags = 4)}.}
\item{model, x.ret, y.ret}{Whether to keep the model frame, the model matrix without its intercept, and the
  response.}
\item{x, y}{The regressors, as a numeric vector, matrix or data frame, and the response. Neither may hold
  \code{NA}.}
\item{intercept}{Whether to add an intercept to \code{x}.}
\item{method}{What to minimise: see \sQuote{Methods}. \code{"model.frame"} returns the frame without fitting.}
\item{quantile}{The count of rows that the criterion keeps, up to \eqn{n} and rounded down; or a share strictly between 0 and 1,
  which is rounded up. For \code{"lms"} and \code{"S"} it is ignored with a warning.}
\item{control}{A list with any of \code{nsamp} (a count, \code{"best"}, \code{"exact"} or \code{"sample"}),
  \code{psamp} and \code{adjust}, which may also be given directly. They steer the sampling that supplies starting
  points. With \code{solver = "progress"} that sampling is the whole search, as in \pkg{MASS}.}
\item{k0}{The tuning constant of \code{"S"}.}
\item{seed}{A whole number, or a saved \code{.Random.seed}. The default is fixed: \code{set.seed} has no effect on
  a fit, and a fit draws nothing from \R's generator.}
\item{time_limit}{Seconds. \code{Inf} runs to the proof. The default is about 10, or less when a proof is plainly
  out of reach.}
\item{gap}{The relative gap between the bounds at which a fit counts as optimal. The default is \code{1e-6}.}
\item{solver}{\code{"auto"} (the default); the built-in proofs \code{"region"} and \code{"rows"}; the mixed-integer
  programs \code{"gurobi"} and \code{"highs"}; or, with no proof, \code{"heuristic"}, \code{"sequential_lp"},
  \code{"subgradient"}, \code{"hybrid"} and \code{"progress"}.}
\item{solver_options}{A named list of the chosen solver's own settings.}
\item{constraints}{Linear constraints on the coefficients: text such as \code{c("x1 >= 0", "x1 + x2 = 1")}, in the
  names that \code{coef} shows; or \code{list(A, b)} for \code{A \%*\% beta <= b}, where \code{A} has a column for
  each coefficient, the intercept first. The text is never evaluated as code.}
\item{bounds}{A named list of lower and upper limits, such as \code{list(x1 = c(0, Inf))}. \code{NA} is no limit.}
\item{l1_bound}{A cap on the sum of the absolute coefficients other than the intercept.}
\item{start}{Coefficients, or an earlier fit, to start from.}
\item{cutoff}{The size of standardised residual past which a row is flagged. The default is 2.5.}
\item{flagging}{\code{"calibrated"} (the default) standardises residuals so that small samples do not lose many good
  rows. \code{"textbook"} divides the raw residuals by \code{scale[1]}, and leaves the refit's standard errors
  uncorrected.}
\item{n_jobs}{The number of threads. The default is one for each core.}
\item{progress}{Whether to show the bounds during a long proof. By default they appear on a terminal.}
\item{\dots}{Any argument of the default method, and \code{nsamp}, \code{psamp} or \code{adjust}.}
}
\section{Methods}{
With \eqn{n} rows, \eqn{p} coefficients and \eqn{q} for \code{quantile}:
\tabular{lll}{
\code{method} \tab \code{objective} \tab Default \eqn{q} \cr
\code{"lts"} \tab the sum of the \eqn{q} smallest squared residuals \tab \code{n \%/\% 2 + (p + 1) \%/\% 2} \cr
\code{"lqs"} \tab the \eqn{q}th smallest absolute residual \tab \code{(n + p + 1) \%/\% 2} \cr
\code{"lms"} \tab the same \tab \code{(n + 1) \%/\% 2} \cr
\code{"S"} \tab the biweight scale of the residuals \tab none
}
The default is \code{"lts"}, as in \pkg{MASS}. The Python function's default is \code{"lqs"}.
}
\value{
A list of class \code{c("pylqs", "lqs")}. It holds nothing from Python, so it can be saved, or sent to another
process, and used without Python. These components are those of \pkg{MASS}:
\item{coefficients, fitted.values, residuals}{Of the raw fit. Fitted values include any offset.}
\item{crit}{\code{objective}, squared for \code{"lqs"} and \code{"lms"}. For \code{"S"} with
  \code{solver = "progress"}, the best sample's scale before refinement.}
\item{scale}{The scale estimated from the criterion and, except for \code{"S"}, from the residuals within 2.5 times
  that.}
\item{bestone}{Positions among the rows used: the \eqn{p} rows nearest the fit that determine every coefficient.
  With \code{solver = "progress"}, the best sample.}
\item{sing}{A sentence that counts the singular samples of \code{solver = "progress"}. For other solvers its counts
  are 0.}
\item{call, terms, xlevels, contrasts, na.action, model, x, y}{Where they apply. A matrix fit always has \code{call},
  \code{x} and \code{y}; its \code{call} is not among its \code{names}.}
These are added:
\item{method, quantile, objective, intercept, offset, weights}{What was fitted. The objective is recomputed from the
  coefficients.}
\item{breakdown}{The smallest share of rows that can carry the fit away.}
\item{certificate}{A list: \code{status} (\code{"optimal"}, \code{"time_limit"}, \code{"interrupted"} or
  \code{"heuristic"}); \code{lower_bound} and \code{upper_bound}, in the units of \code{objective}; \code{gap}, their
  difference over the upper bound; \code{scope} (\code{"global"}, or \code{"box"} if the bound holds only in a box of
  coefficients); \code{solver}; \code{nodes}; \code{seconds}; \code{trace}, a data frame of the bounds over time; and
  \code{text}, the verdict in words.}
\item{outliers, std.residuals, cutoff}{A row is an outlier if its standardised residual exceeds the cutoff in size.
  Like \code{residuals}, these have one entry for each row used.}
\item{reweighted}{Least squares on the other rows, which has the coefficients to report. See \link{pylqs-methods}.}
\item{notes}{What \code{summary} says about the data: unequal variances, ties, and levels without a majority.}
}
\section{Conditions}{
Bad input, whether \R or Python finds it, gives an error of class \code{pylqs_error}. Warnings have the class
\code{pylqs_warning}, and also \code{pylqs_not_certified} for an unfinished proof, or \code{pylqs_undetermined} when
the kept rows leave a coefficient free. A fit also warns if it is exact only because of tied responses, or if most rows
of a factor's level are flagged.

An interrupt returns to the prompt. To keep the best fit so far, with its bound, write
\code{tryCatch(lqs(...), interrupt = function(i) i$result)}.
}
\section{Using MASS as well}{
Attach \pkg{pylqs} after \pkg{MASS}, or write \code{pylqs::lqs}: both export these three names, and the later one masks
the other. Each package's fits keep their own methods, and \code{MASS::rlm} still calls \code{MASS::lqs} unless it is
given a fit as \code{init}.
}
\references{
Bertsimas, D. and Mazumder, R. (2014) Least quantile regression via modern optimization.
\emph{Annals of Statistics} \bold{42}(6).
}
\seealso{\link{pylqs-methods} for what to do with a fit, \code{\link{mm}}, \code{\link{save_proof}}, and
\code{\link{install_pylqs}} for setting up Python.}
\examples{
\dontshow{if (interactive() || pylqs:::python_ready()) withAutoprint(\{}
  fit <- lqs(stack.loss ~ ., data = stackloss)
  fit
  which(fit$outliers)

  lqs(stack.x, stack.loss, method = "lqs", quantile = 15)$certificate

  summary(lqs(dist ~ speed, data = cars, weights = 1 / speed))

  coef(update(fit, bounds = list(Acid.Conc. = c(0, Inf))))
\dontshow{\})}
}
\keyword{models}
\keyword{robust}
