\name{install_pylqs}
\alias{install_pylqs}
\alias{pylqs-package}
\alias{pylqs}
\title{Set Up Python for pylqs}
\description{
\code{\link{lqs}} builds the model matrix in \R and hands it to the Python package \code{pylqs}. This function installs
that package, from the source that the \R package carries, in a virtual environment named \code{r-pylqs} under
\code{reticulate::virtualenv_root()}. It downloads the Python package's dependencies. Run it once, and again after each
upgrade.
}
\usage{
install_pylqs(python = NULL, compile = TRUE)
}
\arguments{
\item{python}{The path of a Python, 3.11 or later, from which to make the environment anew. By default a working
  environment is kept, and otherwise a Python is searched for.}
\item{compile}{Whether to compile the solver now. Otherwise each part is compiled at its first use.}
}
\details{
Python starts at the first fit, and is the first of these that exists:
\enumerate{
\item The one named by \env{RETICULATE_PYTHON}, \env{RETICULATE_PYTHON_ENV} or \code{reticulate::use_python}.
\item \code{r-pylqs}.
\item \pkg{reticulate}'s own choice. From version 1.41, that is an environment which it builds with \code{pylqs} in it,
  unless it comes across another.
}
If that Python lacks \code{pylqs}, the fit gives an error of class \code{pylqs_no_python}.

A checkout without symbolic links gives an \R package that carries no source. The source is then taken from the clone or
git commit that the package came from. \code{options(pylqs.source = )} names any other folder or URL.
}
\value{The path of the environment's Python, invisibly.}
\examples{
\dontrun{install_pylqs()}
}
\keyword{package}
