# Flags and 95% intervals of robustbase's estimators on the draws that benchmarks/inference_peers.py wrote.
# Arguments: a folder, lmrob's setting, then n, p and the count of draws.
# Each draw is n rows of p - 1 regressors and a response.
suppressPackageStartupMessages(library(robustbase))
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[1]
control <- if (arguments[2] == "default") lmrob.control() else lmrob.control(setting = arguments[2])
size <- as.integer(arguments[-(1:2)])
n <- size[1]
p <- size[2]
draws <- array(readBin(file.path(folder, "draws"), "double", prod(size)), c(p, n, size[3]))

answer <- function(flagged, table, df) c(flagged, table[, 1], table[, 2] * qt(0.975, df))
peers <- list(
  ltsReg = function(x, y) {
    fit <- ltsReg(x, y, mcd = FALSE)
    answer(fit$lts.wt == 0, coef(summary(fit)), sum(fit$raw.weights) - p)
  },
  lmrob = function(x, y) {
    fit <- lmrob(y ~ x, control = control)
    answer(abs(residuals(fit)) > 2.5 * fit$scale, coef(summary(fit)), n - p)
  }
)

set.seed(1)
for (name in names(peers)) {
  answers <- apply(draws, 3, function(draw) {
    found <- tryCatch(
      suppressWarnings(peers[[name]](t(draw[-p, , drop = FALSE]), draw[p, ])),
      error = function(error) NULL
    )
    if (length(found) == n + 2 * p) found else rep(NaN, n + 2 * p)
  })
  writeBin(as.double(answers), file.path(folder, name))
}
