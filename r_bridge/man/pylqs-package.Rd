\name{pylqs-package}
\alias{pylqs-package}
\alias{pylqs}
\title{Setting Up Python for pylqs}
\description{
\code{\link{lqs}} builds the model matrix in \R and hands it to the Python package \code{pylqs}, through
\pkg{reticulate}. Python starts at the first fit, not when the package is attached. The first fit after installation
also compiles the solver.
}
\section{Finding Python}{
Python 3.11 or later is needed, with \code{pylqs} from the same release as this package. Any one of these will do:
\itemize{
\item Set the environment variable \env{RETICULATE_PYTHON} to such a Python before the first fit.
\item Install \code{pylqs} in a virtual environment named \code{r-pylqs} under \code{reticulate::virtualenv_root()}.
\item With \pkg{reticulate} 1.41 or later, do nothing. This package declares its requirement with \code{py_require},
  and \pkg{reticulate} builds an environment if it finds no other. The Python package is taken from where this one
  came from: a clone, or a git repository installed with \pkg{remotes}. To name another source, set
  \code{options(pylqs.source = "git+https://...")} before loading this package.
}
Otherwise the first fit gives an error of class \code{pylqs_no_python}, with the commands to run.
}
\keyword{package}
