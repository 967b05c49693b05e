\name{mm}
\alias{mm}
\title{The MM Estimate from a Fit}
\description{
Descends from a raw fit to the bisquare MM estimate, which is nearly as precise as least squares on clean data and gives
doubtful rows a weight between 0 and 1. It is the estimate of \code{robustbase::lmrob}, and from a certified fit with
\code{method = "S"} its start is proved to be the best. From another method, the scale is the M-scale of that fit's
residuals.
}
\usage{
mm(fit, efficiency = 0.95)
}
\arguments{
\item{fit}{A fit from \code{\link{lqs}}. Its weights carry over, and so does a \code{cov_type} of \code{"cluster"} or
  \code{"HAC"}. Its constraints are not imposed.}
\item{efficiency}{The precision under normal errors, as a share of that of least squares.}
}
\value{
A list of class \code{pylqs_mm}, with \code{coefficients}, \code{fitted.values}, \code{residuals}, \code{scale}, the
robustness weights \code{rweights}, and \code{converged}. It has the methods of the refit in \link{pylqs-methods}, but for
\pkg{sandwich}'s: its standard errors already allow for unequal variances.
}
\examples{
\dontshow{if (interactive() || pylqs:::python_ready()) withAutoprint(\{}
  estimate <- mm(lqs(stack.loss ~ ., data = stackloss, method = "S"))
  summary(estimate)
  round(weights(estimate, "robustness"), 2)
\dontshow{\})}
}
\keyword{models}
\keyword{robust}
