# From the solver's reply to a plain list, which needs no Python from then on.

new_fit <- function(reply, x, y, used, intercept, method) {
  rows <- if (is.null(rownames(x))) names(y) else rownames(x)
  figures <- as.list(as_doubles(reply$figures))
  names(figures) <- c("objective", "crit", "lower_bound", "gap", "nodes", "seconds", "quantile", "breakdown")
  coefficients <- structure(as_doubles(reply$coef), names = colnames(x))
  fitted <- linear_predictor(list(x = x), coefficients)
  # Python's residuals are free of rounding, where y - fitted is not.
  residuals <- replace(as.vector(y) - fitted, used, as_doubles(reply$resid))
  outliers <- on_all_rows(as_doubles(reply$outliers), used, 0, rows) == 1

  trace <- matrix(as_doubles(reply$trace), nrow = 3L)
  certificate <- list(
    status = reply$status, lower_bound = figures$lower_bound, upper_bound = figures$objective, gap = figures$gap,
    scope = reply$scope, solver = reply$solver, nodes = figures$nodes, seconds = figures$seconds,
    trace = list2DF(list(seconds = trace[1L, ], lower_bound = trace[2L, ], upper_bound = trace[3L, ])),
    text = reply$text
  )
  # With "list", packages that convert by class, such as jsonlite, know what to do.
  class(certificate) <- c("pylqs_certificate", "list")

  # Scripts write fit$coef, fit$res and fit$fit, so no other name may begin like those.
  fit <- list(
    crit = figures$crit,
    sing = reply$sing,
    coefficients = coefficients,
    bestone = which(used)[as_doubles(reply$bestone) + 1],
    fitted.values = like_response(fitted, y, rows),
    residuals = like_response(residuals, y, rows),
    scale = as_doubles(reply$scales)[if (method == "S") 1L else 1:2],
    method = method,
    quantile = if (method == "S") NA_integer_ else as.integer(figures$quantile),
    objective = figures$objective,
    breakdown = figures$breakdown,
    certificate = certificate,
    outliers = outliers,
    std.residuals = on_all_rows(as_doubles(reply$std_resid), used, NA, rows),
    cutoff = reply$cutoff,
    reweighted = new_refit(reply$refit, x, y, used & !outliers),
    intercept = intercept
  )
  class(fit) <- c("pylqs", "lqs")
  fit
}

# `y` is the response less any `offset`, and `kept` marks the rows that the estimate rests on.
new_refit <- function(reply, x, y, kept, offset = NULL) {
  figures <- as.list(as_doubles(reply$figures))
  names(figures) <- c("sigma", "unit_error", "df_resid", "df_tests")
  by_coefficient <- matrix(as_doubles(reply$by_coefficient), ncol(x))
  null <- by_coefficient[, 3L] == 1
  directions <- by_coefficient[, -(1:3), drop = FALSE]
  square <- function(bytes) matrix(as_doubles(bytes), sum(!null), sum(!null), byrow = TRUE)
  # One solution; the directions in which it is uncertain, which the kept rows make orthonormal; their standard error
  # `unit`, or under a sandwich a root of their covariance; and the directions in which the rows leave it free. A
  # covariance matrix would not do: for columns far from zero, the standard errors of predictions cancel in it.
  span <- list(
    solution = by_coefficient[, 1L], root = directions[, !null, drop = FALSE],
    unit = if (is.null(reply$shape)) figures$unit_error else figures$unit_error * square(reply$shape),
    null = directions[, null, drop = FALSE]
  )
  if (!is.null(reply$inverse_bread)) span$inverse_bread <- square(reply$inverse_bread)
  fitted <- refit_predictor(list(x = x), span)
  refit <- list(
    coefficients = structure(replace(span$solution, by_coefficient[, 2L] == 1, NA), names = colnames(x)),
    fitted.values = like_response(if (is.null(offset)) fitted else fitted + offset, y, names(kept)),
    residuals = like_response(as.vector(y) - fitted, y, names(kept)),
    sigma = figures$sigma,
    # Other packages take this for their tests, and clusters lower it.
    df.residual = as.integer(figures$df_tests),
    sigma_df = as.integer(figures$df_resid),
    cov_type = reply$cov_type,
    kept = kept,
    feasible = reply$feasible,
    span = span
  )
  class(refit) <- c("pylqs_refit", "list")
  refit
}

# Python does not see the rows of weight zero.
on_all_rows <- function(values, used, otherwise, rows) {
  structure(replace(rep(otherwise, length(used)), used, values), names = rows)
}

# Values for each row keep the response's time base, if it has one.
like_response <- function(values, y, rows) {
  if (stats::is.ts(y)) replace(y, TRUE, values) else structure(as.vector(values), names = rows)
}
