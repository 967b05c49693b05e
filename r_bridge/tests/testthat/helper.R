# Tests that fit skip where Python has not been set up. They never set it up, which would take a download.
needs_python <- function() skip_if_not(python_ready(), "needs the Python package pylqs")

# A line with noise, and its first three rows far off.
line_data <- function(n = 30) {
  x <- seq_len(n)
  data.frame(x = x, z = cos(3 * x), y = 2 + x / 2 + sin(x^2) + 40 * (x <= 3))
}

# The criterion, from its definition.
criterion <- function(residuals, method, quantile, p, k0 = 1.548) {
  squares <- unname(sort(residuals^2))
  excess <- function(s) sum(1 - (1 - pmin(squares / (k0 * s)^2, 1))^3) - (length(squares) - p) / 2
  switch(method,
    lts = sum(squares[seq_len(quantile)]),
    S = uniroot(excess, c(1e-6, 1e3), tol = 1e-12)$root,
    squares[[quantile]]
  )
}

# What a new R process prints, errors included. Its exit status is the attribute "status", if not 0.
run_r <- function(code, env = character()) {
  script <- tempfile(fileext = ".R")
  writeLines(c(deparse(call(".libPaths", .libPaths())), deparse(code)), script)
  rscript <- file.path(R.home("bin"), "Rscript")
  suppressWarnings(system2(rscript, shQuote(script), stdout = TRUE, stderr = TRUE, env = c("R_TESTS=", env)))
}

# The operations that `code` sends to a graphics device, by name.
drawn <- function(code) {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  grDevices::dev.control("enable")
  force(code)
  operations <- lapply(grDevices::recordPlot()[[1]], function(entry) as.list(entry[[2]]))
  stats::setNames(lapply(operations, `[`, -1), vapply(operations, function(entry) entry[[1]]$name, ""))
}
