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
import pandas as pd
import pylqs

def loop(x, y, fits, formula, flags):
    x, y = np.frombuffer(x), np.frombuffer(y)
    arguments = ('y ~ x', pd.DataFrame({'x': x, 'y': y})) if formula else (x, y)
    for _ in range(fits):
        fit = pylqs.lqs(*arguments)
        if flags:
            fit.outliers
")
in_python <- function(formula, flags) {
  function() python$loop(writeBin(x, raw()), writeBin(y, raw()), fits, formula, flags)
}
in_r <- function(fit) function() for (i in seq_len(fits)) fit()

# Each pair is the matrix interface and then the formula interface.
loops <- c(
  in_python(FALSE, FALSE), in_python(TRUE, FALSE),
  in_python(FALSE, TRUE), in_python(TRUE, TRUE),
  in_r(function() lqs(x, y, method = "lqs")), in_r(function() lqs(y ~ x, data, method = "lqs")),
  in_r(function() MASS::lqs(x, y, method = "lqs")), in_r(function() MASS::lqs(y ~ x, data, method = "lqs"))
)
stopifnot(lqs(x, y, method = "lqs")$certificate$status == "optimal")
for (loop in loops) loop()
seconds <- replicate(rounds, vapply(loops, function(loop) system.time(loop())[["elapsed"]], 0))
ms <- matrix(1000 * apply(seconds, 1, median) / fits, ncol = 2, byrow = TRUE)

table <- rbind("Python" = ms[1, ], "Python, with flags and refit" = ms[2, ], "R" = ms[3, ], "MASS" = ms[4, ])
cat("| One fit | Matrix | Formula |\n|---|---:|---:|\n")
cat(sprintf("| %s | %.2f | %.2f |\n", rownames(table), table[, 1], table[, 2]), sep = "")
cat(sprintf(
  "\n%s, reticulate %s; median of %d rounds of %d fits.\n", R.version.string, packageVersion("reticulate"), rounds, fits
))
