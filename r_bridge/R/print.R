# Printouts and summaries.

print.pylqs <- function(x, digits = max(3L, getOption("digits") - 3L), ...) {
  print_heading(x$call, describe_method(x))
  cat("\nCoefficients:\n")
  print(format(x$coefficients, digits = digits), print.gap = 2L, quote = FALSE)
  cat("\nScale estimates ", paste(format(x$scale, digits = digits), collapse = " "), "\n", sep = "")
  say(x$certificate$text)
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
    object[c("call", "method", "quantile", "objective", "breakdown", "scale", "certificate", "cutoff")],
    list(
      description = describe_method(object), raw = object$coefficients, coefficients = refit$coefficients,
      reweighted = refit, flagged = row_labels(object)[object$outliers], dropped = names(object[["na.action"]])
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
  say(sprintf("Rows flagged at cutoff %g: %s", x$cutoff, list_rows(x$flagged)))
  if (length(x$dropped)) say(paste("Rows dropped as missing:", list_rows(x$dropped)))
  invisible(x)
}

print.pylqs_refit <- function(x, digits = max(3L, getOption("digits") - 3L), ...) {
  print_refit_heading(sum(x$kept), x$feasible)
  print(format(x$coefficients, digits = digits), print.gap = 2L, quote = FALSE)
  invisible(x)
}

summary.pylqs_refit <- function(object, ...) {
  summary <- c(
    list(coefficients = coefficient_table(object), nobs = sum(object$kept)),
    object[c("sigma", "df.residual", "feasible")]
  )
  structure(summary, class = "summary.pylqs_refit")
}

print.summary.pylqs_refit <- function(x, digits = max(3L, getOption("digits") - 3L), ...) {
  print_refit_heading(x$nobs, x$feasible)
  stats::printCoefmat(x$coefficients, digits = digits, ...)
  say(sprintf("Residual standard error %s on %d degrees of freedom.", format(x$sigma, digits = digits), x$df.residual))
  invisible(x)
}

print_heading <- function(call, description) {
  # do.call() leaves the data itself in the call.
  lines <- deparse(call, nlines = 7L)
  if (length(lines) == 7L) lines[[7L]] <- "    ...)"
  cat("Call:", lines, "", description, sep = "\n")
}

print_refit_heading <- function(n_rows, feasible) {
  if (!feasible) say("The refit does not impose the constraints, and breaks them.")
  say(sprintf("Least-squares refit on the %d unflagged rows:", n_rows))
}

describe_method <- function(fit) {
  n_rows <- length(fit$residuals)
  if (fit$method == "S") {
    return(sprintf("S-estimator (method \"S\") on %d rows.", n_rows))
  }
  titles <- c(lts = "Least trimmed squares", lqs = "Least quantile of squares", lms = "Least median of squares")
  sprintf("%s (method \"%s\"), quantile %d of %d rows.", titles[[fit$method]], fit$method, fit$quantile, n_rows)
}

row_labels <- function(fit) {
  if (is.null(names(fit$outliers))) as.character(seq_along(fit$outliers)) else names(fit$outliers)
}

list_rows <- function(labels, most = 30L) {
  if (!length(labels)) {
    return("none")
  }
  shown <- paste(utils::head(labels, most), collapse = ", ")
  if (length(labels) > most) sprintf("%s and %d more", shown, length(labels) - most) else shown
}

say <- function(text) writeLines(strwrap(text, getOption("width")))
