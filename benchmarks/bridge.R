# The timing loops of bridge.py.

arguments <- commandArgs(trailingOnly = TRUE)
library(pylqs, lib.loc = arguments[[1]])
fits <- as.integer(arguments[[2]])
rounds <- as.integer(arguments[[3]])

set.seed(1)
x <- rnorm(30)
y <- 1 + x + rnorm(30) + 10 * (1:30 <= 5)
data <- data.frame(x, y)

python <- reticulate::py_run_string("
import numpy as np
import pylqs

def loop(x, y, fits, flags):
    x, y = np.frombuffer(x), np.frombuffer(y)
    for _ in range(fits):
        fit = pylqs.lqs(x, y)
        if flags:
            fit.outliers
")
in_python <- function(flags) function() python$loop(writeBin(x, raw()), writeBin(y, raw()), fits, flags)
in_r <- function(fit) function() for (i in seq_len(fits)) fit()

loops <- list(
  "Python, `lqs(x, y)`" = in_python(FALSE),
  "Python, `lqs(x, y).outliers`" = in_python(TRUE),
  "R, `lqs(x, y)`" = in_r(function() lqs(x, y, method = "lqs")),
  "R, `lqs(y ~ x, data)`" = in_r(function() lqs(y ~ x, data, method = "lqs")),
  "R, `MASS::lqs(x, y)`" = in_r(function() MASS::lqs(x, y, method = "lqs")),
  "R, `MASS::lqs(y ~ x, data)`" = in_r(function() MASS::lqs(y ~ x, data, method = "lqs"))
)
stopifnot(lqs(x, y, method = "lqs")$certificate$status == "optimal")
for (loop in loops) loop()
seconds <- replicate(rounds, vapply(loops, function(loop) system.time(loop())[["elapsed"]], 0))
ms <- 1000 * apply(seconds, 1, median) / fits

cat("| Call | ms per fit | Added to the Python fit, ms | Ratio to MASS |\n|---|---:|---:|---:|\n")
added <- replace(sprintf("%.2f", ms - ms[[1]]), c(1, 5, 6), "")
cat(sprintf("| %s | %.2f | %s | %.1f |\n", names(ms), ms, added, ms / ms[c(5, 5, 5, 6, 5, 6)]), sep = "")
cat(sprintf("\n%s, reticulate %s; median of %d rounds of %d fits.\n", R.version.string, packageVersion("reticulate"), rounds, fits))
