# Plots, in base graphics.

plot.pylqs <- function(x, which = NULL, ...) {
  single <- length(x$coefficients) - x$intercept == 1L
  if (is.null(which)) which <- if (single) "fit" else "residuals"
  panels <- list(fit = plot_fit, residuals = plot_residuals, bounds = plot_bounds)
  which <- match.arg(which, names(panels), several.ok = TRUE)
  if ("fit" %in% which && !single) {
    refuse("The \"fit\" plot needs exactly one regressor. Use which = \"residuals\".")
  }
  for (panel in panels[which]) panel(x, ...)
  invisible(x)
}

flag_colour <- "#D55E00"
fit_colour <- "#0072B2"

plot_fit <- function(fit, ...) {
  design <- model.matrix.pylqs(fit)
  x <- design[, ncol(design)]
  raw <- as.vector(design %*% fit$coefficients)
  y <- raw + as.vector(fit$residuals)
  response <- if (is.null(fit[["terms"]])) "y" else deparse1(fit$terms[[2L]])
  if (!is.null(fit[["offset"]])) response <- paste(response, "less the offset")
  plot_rows(fit, x, y, list(xlab = colnames(design)[[ncol(design)]], ylab = response), ...)
  ends <- c(which.min(x), which.max(x))
  used <- prior_weights(fit) > 0
  ordinary <- design %*% stats::lm.wfit(design[used, , drop = FALSE], y[used], prior_weights(fit)[used])$coefficients
  graphics::lines(x[ends], raw[ends], col = fit_colour, lwd = 2)
  graphics::lines(x[ends], ordinary[ends], col = "grey40", lty = 2)
  legend_above(c(toupper(fit$method), "Least squares"), col = c(fit_colour, "grey40"), lty = 1:2, lwd = 2:1)
}

plot_residuals <- function(fit, ...) {
  # Rows off an exact fit are infinitely far out. They are drawn at the edge.
  values <- fit$std.residuals
  cutoffs <- if (is.finite(fit$cutoff)) c(-1, 1) * fit$cutoff
  edge <- 1.2 * max(abs(values[is.finite(values)]), cutoffs, 1)
  values <- pmin(pmax(values, -edge), edge)
  defaults <- list(xlab = "Row", ylab = "Standardised residual", ylim = range(values, cutoffs, finite = TRUE))
  plot_rows(fit, seq_along(values), values, defaults, ...)
  graphics::abline(h = cutoffs, col = "grey40", lty = 2)
}

plot_bounds <- function(fit, ...) {
  trace <- fit$certificate$trace
  defaults <- list(
    xlab = "Seconds", ylab = "Objective", type = "s", col = fit_colour, lwd = 2,
    ylim = range(0, trace$upper_bound, finite = TRUE)
  )
  plot_with(trace$seconds, trace$upper_bound, defaults, ...)
  graphics::lines(trace$seconds, trace$lower_bound, type = "s", col = flag_colour, lwd = 2)
  legend_above(c("Best fit", "Lower bound"), col = c(fit_colour, flag_colour), lwd = 2)
}

# Points, with the flagged rows marked and the farthest twenty of them labelled.
plot_rows <- function(fit, x, y, defaults, ...) {
  marks <- list(pch = ifelse(fit$outliers, 17, 1), col = ifelse(fit$outliers, flag_colour, "black"))
  plot_with(x, y, c(defaults, marks), ...)
  labelled <- utils::head(order(-abs(fit$std.residuals)), min(20L, sum(fit$outliers)))
  if (length(labelled)) {
    graphics::text(x[labelled], y[labelled], row_labels(fit)[labelled], pos = 4, cex = 0.7, xpd = TRUE)
  }
}

plot_with <- function(x, y, defaults, ...) {
  given <- list(...)
  arguments <- c(given, defaults[setdiff(names(defaults), names(given))])
  do.call(function(...) graphics::plot.default(x, y, ...), arguments, quote = TRUE)
}

legend_above <- function(labels, ...) {
  graphics::legend("bottom", legend = labels, ..., inset = c(0, 1), horiz = TRUE, bty = "n", xpd = TRUE)
}
