\name{save_proof}
\alias{save_proof}
\alias{verify}
\title{Write and Check a Proof of a Fit's Bounds}
\description{
\code{save_proof} writes the model matrix, the response, the criterion, any weights and constraints, the coefficients,
the bounds and their proof to one file. \code{verify} checks such a file with a small program that shares no code with
the solver and allows no tolerance. From a shell, \command{python -m pylqs verify FILE} does the same.
}
\usage{
save_proof(fit, path, time_limit = NULL)
verify(x, path = NULL, time_limit = NULL)
}
\arguments{
\item{fit}{A fit from \code{\link{lqs}}. One whose proof was not finished gives a file with the bound that it has.}
\item{path}{The name of a file. An existing one is replaced only once the proof is complete.}
\item{x}{The name of a file to check; or a fit. A fit alone has its proof written and checked, and no file is kept. With
  \code{path}, the file must also hold exactly that fit's data, criterion, constraints and coefficients.}
\item{time_limit}{Seconds. Writing is a second search, slower than the fit, and is refused early if it would take longer.}
}
\value{
\code{save_proof} returns \code{path} invisibly. It warns if the file's lower bound is less than the fit's.

\code{verify} returns a list of \code{holds}, \code{lower_bound}, \code{upper_bound} and \code{message}, which says what
was shown or which step fails. A false or damaged file gives \code{holds = FALSE}, not an error.
}
\examples{
\dontshow{if (interactive() || pylqs:::python_ready()) withAutoprint(\{}
  fit <- lqs(dist ~ speed, data = cars)
  path <- save_proof(fit, tempfile(fileext = ".proof"))
  verify(path)
  verify(fit, path)$holds
\dontshow{\})}
}
\keyword{models}
\keyword{robust}
