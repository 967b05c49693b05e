# Fit one problem with one peer, once for each seed. benchmarks/peers.py writes the input and reads the output.
folder <- commandArgs(trailingOnly = TRUE)[1]
job <- jsonlite::fromJSON(file.path(folder, "job.json"))
doubles <- function(name, count) readBin(file.path(folder, name), "double", count)
x <- matrix(doubles("x", job$n * job$p), job$n, byrow = TRUE)
y <- doubles("y", job$n)

# MASS::lqs and ltsReg add the column of ones themselves, and put it first.
intercept <- !is.null(job$intercept)
order <- c(job$intercept, setdiff(seq_len(job$p), job$intercept))
slopes <- if (intercept) x[, -job$intercept, drop = FALSE] else x
in_column_order <- function(coef) replace(numeric(job$p), order, coef)

mass <- function() {
  arguments <- c(list(slopes, y, intercept = intercept, method = job$method, k0 = job$k0), job$options)
  if (job$method %in% c("lqs", "lts")) arguments$quantile <- job$quantile
  lqs <- MASS::lqs
  list(fit = function() do.call(lqs, arguments), read = function(fit) {
    list(coef = in_column_order(fit$coefficients), quantile = job$quantile)
  })
}

lts_reg <- function() {
  # ltsReg takes a share, and keeps floor(2 * least - n + 2 * (n - least) * alpha) rows.
  least <- (job$n + job$p + 1) %/% 2
  alpha <- (job$quantile + 0.25 - 2 * least + job$n) / (2 * (job$n - least))
  alpha <- if (job$quantile <= least) 0.5 else min(alpha, 1)
  arguments <- c(list(slopes, y, intercept = intercept, alpha = alpha, mcd = FALSE), job$options)
  ltsReg <- robustbase::ltsReg
  list(fit = function() do.call(ltsReg, arguments), read = function(fit) {
    list(coef = in_column_order(fit$raw.coefficients), quantile = fit$quan)
  })
}

lmrob_s <- function() {
  control <- do.call(
    robustbase::lmrob.control, c(list(psi = "bisquare", tuning.chi = job$k0, bb = 0.5), job$options)
  )
  list(fit = function() robustbase::lmrob.S(x, y, control), read = function(fit) {
    list(coef = unname(fit$coefficients), quantile = 0)
  })
}

peer <- switch(job$peer, MASS = mass(), ltsReg = lts_reg(), lmrob.S = lmrob_s())
# A first call pays for loading and byte-compiling, which only matters when the fit itself is quick.
if (job$n <= 1000) invisible(suppressWarnings(peer$fit()))

answers <- lapply(job$seeds, function(seed) {
  set.seed(seed)
  cpu <- proc.time()
  clock <- Sys.time()
  suppressWarnings(for (turn in seq_len(job$repeats)) fit <- peer$fit())
  seconds <- as.numeric(Sys.time() - clock, units = "secs")
  cpu <- proc.time() - cpu
  answer <- peer$read(fit)
  c(seconds / job$repeats, (cpu[[1]] + cpu[[2]]) / job$repeats, answer$quantile, answer$coef)
})
writeBin(as.double(unlist(answers)), file.path(folder, "answers"))
