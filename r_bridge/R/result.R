# From the solver's reply to a plain list, which needs no Python from then on.

new_fit <- function(reply, x, y, intercept, method) {
  names <- colnames(x)
  rows <- if (is.null(rownames(x))) names(y) else rownames(x)
  figures <- as.list(as_doubles(reply$figures))
  names(figures) <- c(
    "objective", "crit", "lower_bound", "gap", "nodes", "seconds", "quantile", "breakdown", "scale",
    "scale_reweighted", "cutoff", "sigma", "unit_error", "df_residual"
  )
  by_coefficient <- matrix(as_doubles(reply$by_coefficient), ncol(x))
  by_row <- matrix(as_doubles(reply$by_row), nrow(x), dimnames = list(rows, NULL))
  # Residuals keep the response's time base, if it has one.
  per_row <- function(values) if (stats::is.ts(y)) replace(y, TRUE, values) else values
  outliers <- by_row[, 4L] == 1
  free <- by_coefficient[, 3L] == 1
  null <- by_coefficient[, 4L] == 1
  directions <- by_coefficient[, -(1:4), drop = FALSE]

  refit <- list(
    coefficients = structure(replace(by_coefficient[, 2L], free, NA), names = names),
    fitted.values = per_row(as.vector(y) - by_row[, 3L]),
    residuals = per_row(by_row[, 3L]),
    sigma = figures$sigma,
    df.residual = as.integer(figures$df_residual),
    kept = !outliers,
    feasible = reply$feasible,
    intercept = intercept,
    # One solution, the directions in which it is uncertain, each with the standard error `unit`, and those
    # in which the rows leave it free. A covariance matrix would not do: for columns far from zero, the
    # standard errors of predictions cancel to nothing in it.
    span = list(
      solution = by_coefficient[, 2L], root = directions[, !null, drop = FALSE], unit = figures$unit_error,
      null = directions[, null, drop = FALSE]
    )
  )
  class(refit) <- "pylqs_refit"

  trace <- matrix(as_doubles(reply$trace), nrow = 3L)
  certificate <- list(
    status = reply$status, lower_bound = figures$lower_bound, upper_bound = figures$objective, gap = figures$gap,
    scope = reply$scope, solver = reply$solver, nodes = figures$nodes, seconds = figures$seconds,
    trace = list2DF(list(seconds = trace[1L, ], lower_bound = trace[2L, ], upper_bound = trace[3L, ])),
    text = reply$text
  )
  class(certificate) <- "pylqs_certificate"

  # Scripts write fit$coef, fit$res and fit$fit, so no other name may begin like those.
  fit <- list(
    crit = figures$crit,
    sing = reply$sing,
    coefficients = structure(by_coefficient[, 1L], names = names),
    bestone = as.integer(as_doubles(reply$bestone)) + 1L,
    fitted.values = per_row(as.vector(y) - by_row[, 1L]),
    residuals = per_row(by_row[, 1L]),
    scale = if (method == "S") figures$scale else c(figures$scale, figures$scale_reweighted),
    method = method,
    quantile = if (method == "S") NA_integer_ else as.integer(figures$quantile),
    objective = figures$objective,
    breakdown = figures$breakdown,
    certificate = certificate,
    outliers = outliers,
    std.residuals = by_row[, 2L],
    cutoff = figures$cutoff,
    reweighted = refit,
    intercept = intercept
  )
  class(fit) <- c("pylqs", "lqs")
  fit
}

# Signal what the user must know about a finished fit, and return it.
report <- function(fit, reply) {
  if (reply$status == "interrupted") interrupt(fit)
  if (reply$status == "time_limit") {
    advice <- "Give a larger 'time_limit' (Inf runs to the proof), or solver = \"heuristic\" to skip it."
    caution(paste(reply$text, advice), "pylqs_not_certified")
  }
  if (length(reply$undetermined)) {
    free <- quoted(names(fit$coefficients)[as_doubles(reply$undetermined) + 1])
    caution(sprintf("The kept rows do not determine %s: other values fit them as well.", free), "pylqs_undetermined")
  }
  fit
}
