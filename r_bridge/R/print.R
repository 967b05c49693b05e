# Printouts and summaries.

print.pylqs <- function(x, digits = max(3L, getOption("digits") - 3L), ...) {
  print_heading(x$call, describe_method(x))
  cat("\nCoefficients:\n")
  print(format(x$coefficients, digits = digits), print.gap = 2L, quote = FALSE)
  cat("\nScale estimates ", paste(format(x$scale, digits = digits), collapse = " "), "\n", sep = "")
  say(c(x$certificate$text, "These are the raw coefficients. For those to report, see summary()."))
  invisible(x)
}

print.pylqs_certificate <- function(x, ...) {
  say(x$text)
  say(sprintf(
    "Status \"%s\", scope \"%s\"; solver \"%s\", %.0f nodes, %.3g s.", x$status, x$scope, x$solver, x$nodes, x$seconds
  ))
  invisible(x)
}

summary.pylqs <- function(object, ...) {
  refit <- summary.pylqs_refit(object$reweighted)
  summary <- c(
    list(call = object$call),
    object[c("method", "quantile", "objective", "breakdown", "scale", "certificate", "cutoff")],
    list(
      description = describe_method(object), raw = object$coefficients, coefficients = refit$coefficients,
      reweighted = refit, flagged = row_labels(object)[object$outliers], dropped = names(object[["na.action"]]),
      notes = object[["notes"]]
    )
  )
  structure(summary, class = "summary.pylqs")
}

print.summary.pylqs <- function(x, digits = max(3L, getOption("digits") - 3L), ...) {
  print_heading(x$call, x$description)
  say(sprintf(
    "Objective %.7g; scale estimates %s; breakdown point %.0f%%.",
    x$objective, paste(format(x$scale, digits = digits), collapse = " "), 100 * x$breakdown
  ))
  say(x$certificate$text)
  cat("\nRaw coefficients:\n")
  print(format(x$raw, digits = digits), print.gap = 2L, quote = FALSE)
  cat("\n")
  print.summary.pylqs_refit(x$reweighted, digits, ...)
  cat("\n")
  say("Report the refit's coefficients, coef(fit$reweighted). The raw ones serve to find the outliers, and are noisy.")
  say(sprintf("Rows flagged at cutoff %g: %s", x$cutoff, list_rows(x$flagged)))
  if (length(x$dropped)) say(paste("Rows dropped as missing:", list_rows(x$dropped)))
  say(x[["notes"]])
  invisible(x)
}

print.pylqs_refit <- function(x, digits = max(3L, getOption("digits") - 3L), ...) {
  say(refit_heading(x))
  print(format(x$coefficients, digits = digits), print.gap = 2L, quote = FALSE)
  invisible(x)
}

summary.pylqs_refit <- function(object, ...) {
  summary <- c(
    list(coefficients = coefficient_table(object), nobs = nobs.pylqs_refit(object), heading = refit_heading(object)),
    object[intersect(c("sigma", "df.residual", "sigma_df", "cov_type", "feasible", "start"), names(object))]
  )
  if (inherits(object, "pylqs_mm")) {
    summary$rejected <- row_labels(object)[!object$kept & prior_weights(object) > 0]
  }
  structure(summary, class = "summary.pylqs_refit")
}

print.summary.pylqs_refit <- function(x, digits = max(3L, getOption("digits") - 3L), ...) {
  say(x[["heading"]])
  stats::printCoefmat(x$coefficients, digits = digits, ...)
  is_mm <- !is.null(x[["rejected"]])
  say(sprintf(
    "%s %s on %d degrees of freedom.", if (is_mm) "Robust scale" else "Residual standard error",
    format(x$sigma, digits = digits), c(x[["sigma_df"]], x$df.residual)[[1L]]
  ))
  if (isTRUE(x[["cov_type"]] != "nonrobust")) {
    say(sprintf("Covariance type: %s, with tests on %d degrees of freedom.", x$cov_type, x$df.residual))
  }
  if (is_mm) say(c(paste("Rows with robustness weight 0:", list_rows(x$rejected)), x$start))
  invisible(x)
}

print_heading <- function(call, description) {
  # do.call() leaves the data itself in the call.
  lines <- deparse(call, nlines = 7L)
  if (length(lines) == 7L) lines[[7L]] <- "    ...)"
  cat("Call:", lines, "", description, sep = "\n")
}

refit_heading <- function(refit) {
  c(
    if (isFALSE(refit$feasible)) "The refit does not impose the constraints, and breaks them.",
    if (is.na(refit$feasible)) "The refit does not impose the constraints.",
    paste0(sub("^the (.)", "\\U\\1", describe_refit(refit), perl = TRUE), ":")
  )
}

describe_method <- function(fit) {
  n_rows <- nobs.pylqs(fit)
  if (fit$method == "S") {
    return(sprintf("S-estimator (method \"S\") on %d rows.", n_rows))
  }
  titles <- c(lts = "Least trimmed squares", lqs = "Least quantile of squares", lms = "Least median of squares")
  sprintf("%s (method \"%s\"), quantile %d of %d rows.", titles[[fit$method]], fit$method, fit$quantile, n_rows)
}

row_labels <- function(object) {
  kept <- (if (inherits(object, "pylqs")) object$reweighted else object)$kept
  if (is.null(names(kept))) as.character(seq_along(kept)) else names(kept)
}

list_rows <- function(labels, most = 30L) {
  if (!length(labels)) {
    return("none")
  }
  shown <- paste(utils::head(labels, most), collapse = ", ")
  if (length(labels) > most) sprintf("%s and %d more", shown, length(labels) - most) else shown
}

say <- function(text) writeLines(strwrap(text, getOption("width")))
