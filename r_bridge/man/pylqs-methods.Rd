\name{pylqs-methods}
\alias{pylqs-methods}
\alias{predict.pylqs}
\alias{summary.pylqs}
\alias{vcov.pylqs}
\alias{confint.pylqs}
\alias{plot.pylqs}
\alias{tidy.pylqs}
\alias{glance.pylqs}
\alias{augment.pylqs}
\title{Predictions, Inference, Plots and Tables for a Fit}
\description{
A fit from \code{\link{lqs}} holds two sets of coefficients. The \emph{raw} ones minimise the criterion; \code{coef},
\code{fitted}, \code{residuals}, \code{abline} and plain \code{predict} use them. They have no usable standard errors,
so \code{vcov}, \code{confint}, \code{sigma} and all intervals describe the \emph{refit}: least squares on the rows not flagged as
outliers, with its variance corrected for the trimming. None of these methods needs Python.
}
\usage{
\method{predict}{pylqs}(object, newdata, na.action = stats::na.pass, ...,
        interval = c("none", "confidence", "prediction"), level = 0.95,
        se.fit = FALSE)
\method{summary}{pylqs}(object, ...)
\method{vcov}{pylqs}(object, ...)
\method{confint}{pylqs}(object, parm, level = 0.95, ...)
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
\item{level, conf.level}{The coverage of the intervals.}
\item{parm}{Names or positions of coefficients. The default is all.}
\item{which}{Any of \code{"fit"} (the line beside least squares; the default for one regressor), \code{"residuals"}
  (standardised, with flagged rows labelled; the default otherwise) and \code{"bounds"} (the proof over time).}
\item{conf.int}{Whether to add confidence limits.}
\item{data}{The data of the fit, with or without the rows dropped as missing. The default is the model frame.}
\item{\dots}{For \code{plot}, graphical parameters. Otherwise ignored.}
}
\details{
\code{fit$reweighted} is the refit as an object of its own. It answers to \code{print}, \code{summary}, \code{coef},
\code{vcov}, \code{confint}, \code{predict}, \code{fitted}, \code{residuals}, \code{sigma}, \code{df.residual},
\code{nobs} and \code{tidy}. Pass it, not the fit, to any function that combines \code{coef} with \code{vcov}. Its
fitted values and residuals cover the flagged rows too. Whatever the unflagged rows do not determine is \code{NA}.

The refit does not impose constraints. If it breaks them, its component \code{feasible} is \code{FALSE} and its
printouts say so.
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
if (reticulate::py_module_available("pylqs.r")) withAutoprint({
  fit <- lqs(dist ~ speed, data = cars)
  summary(fit)
  confint(fit)
  predict(fit, data.frame(speed = c(10, 20)), interval = "prediction")
  plot(fit)
})
}
\keyword{models}
\keyword{robust}
