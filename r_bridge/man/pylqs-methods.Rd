\name{pylqs-methods}
\alias{pylqs-methods}
\alias{predict.pylqs}
\alias{summary.pylqs}
\alias{vcov.pylqs}
\alias{confint.pylqs}
\alias{anova.pylqs}
\alias{weights.pylqs}
\alias{plot.pylqs}
\alias{tidy.pylqs}
\alias{glance.pylqs}
\alias{augment.pylqs}
\title{Predictions, Inference, Plots and Tables for a Fit}
\description{
A fit from \code{\link{lqs}} holds two sets of coefficients. The \emph{raw} ones minimise the criterion; \code{coef},
\code{fitted}, \code{residuals}, \code{abline} and plain \code{predict} use them. They have no usable standard errors,
so \code{vcov}, \code{confint}, \code{sigma} and all intervals describe the \emph{refit}: least squares on the rows not flagged as
outliers, with its variance corrected for the trimming. Report the refit's coefficients. None of these methods needs Python.
}
\usage{
\method{predict}{pylqs}(object, newdata, na.action = stats::na.pass, ...,
        interval = c("none", "confidence", "prediction"), level = 0.95,
        se.fit = FALSE, weights = NULL)
\method{summary}{pylqs}(object, ...)
\method{vcov}{pylqs}(object, ...)
\method{confint}{pylqs}(object, parm, level = 0.95, ...)
\method{anova}{pylqs}(object, ..., test = "F")
\method{weights}{pylqs}(object, type = c("prior", "robustness"), ...)
\method{plot}{pylqs}(x, which = NULL, ...)
\method{tidy}{pylqs}(x, conf.int = FALSE, conf.level = 0.95, ...)
\method{glance}{pylqs}(x, ...)
\method{augment}{pylqs}(x, data = NULL, newdata = NULL, ...)
}
\arguments{
\item{object, x}{A fit from \code{\link{lqs}}.}
\item{newdata}{The rows to predict. For a matrix fit, columns are matched by name if all are there, and otherwise by
  position; a vector is one row, or one column if there is one regressor.}
\item{na.action}{What to do about missing values in \code{newdata}. The default predicts \code{NA}.}
\item{interval, se.fit}{As in \code{\link{predict.lm}}. Asking for either switches the whole prediction, its centre
  included, to the refit.}
\item{weights}{For prediction intervals, the weights of the rows: numbers, or a formula such as \code{~ 1 / x}. The
  default is the fit's own weights, or 1 for \code{newdata}.}
\item{test}{Only \code{"F"}.}
\item{type}{\code{"prior"} for the weights given to \code{lqs}; \code{"robustness"} for 0 on flagged rows and 1 on others.}
\item{level, conf.level}{The coverage of the intervals.}
\item{parm}{Names or positions of coefficients. The default is all.}
\item{which}{Any of \code{"fit"} (the line beside least squares; the default for one regressor), \code{"residuals"}
  (standardised, with flagged rows labelled; the default otherwise) and \code{"bounds"} (the proof over time).}
\item{conf.int}{Whether to add confidence limits.}
\item{data}{The data of the fit, with or without the rows dropped as missing. The default is the model frame.}
\item{\dots}{For \code{plot}, graphical parameters. For \code{anova}, more fits. Otherwise ignored.}
}
\details{
\code{fit$reweighted} is the refit as an object of its own, with all of these methods but \code{plot}, \code{glance} and
\code{augment}. Its fitted values and residuals cover the flagged rows too. Whatever the unflagged rows do not determine
is \code{NA}.

\code{anova} makes Wald tests with the refit's covariance: of one fit's terms in order, or of nested fits. Since each fit
flags its own rows, nested fits are all tested within the refit of the largest.

The refit does not impose constraints. If it breaks them, its component \code{feasible} is \code{FALSE} and its
printouts say so.
}
\section{Other packages}{
These describe the refit, whether they are given it or the fit.
\describe{
\item{\pkg{car}}{\code{Anova} and \code{linearHypothesis}, with F tests by default; \code{deltaMethod}, \code{Confint},
  \code{vif} and \code{confidenceEllipse}.}
\item{\pkg{emmeans}}{Everything. The reference grid comes from the unflagged rows.}
\item{\pkg{lmtest}}{\code{coeftest} and \code{coefci}.}
\item{\pkg{sandwich}}{\code{vcovHC}, \code{vcovCL}, \code{vcovHAC} and the others that rest on \code{estfun} and
  \code{bread}. They allow for the trimming, as \code{cov_type} does. Give clusters for all rows, flagged or not.}
}
Those of their functions that would mix the two sets of coefficients, or refit the outliers, give an error. Pass
\code{fit$reweighted} to any other function that combines \code{coef} with \code{vcov}.
}
\value{
\code{predict} returns what \code{\link{predict.lm}} would. \code{vcov} and \code{confint} return matrices, whose
attribute \code{"of"} names the refit. \code{summary} returns a list in which \code{raw} is the raw coefficients and
\code{coefficients} is the refit's table. \code{plot} returns the fit invisibly.

\code{tidy}, \code{glance} and \code{augment} are \pkg{broom}'s generics, and return tibbles. \code{tidy} has
\code{term} and the raw \code{estimate}, then the refit's columns under names that begin \code{refit.}. \code{glance}
has the criterion and the certificate. \code{augment} adds \code{.fitted}, \code{.resid}, \code{.std.resid} and
\code{.outlier}, or for \code{newdata} only the first.
}
\examples{
\dontshow{if (interactive() || pylqs:::python_ready()) withAutoprint(\{}
  fit <- lqs(dist ~ speed, data = cars)
  summary(fit)
  confint(fit)
  anova(fit, update(fit, . ~ . + I(speed^2)))
  predict(fit, data.frame(speed = c(10, 20)), interval = "prediction")
  plot(fit)
\dontshow{\})}
}
\keyword{models}
\keyword{robust}
