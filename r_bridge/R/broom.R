# Methods for broom's generics.

# The refit's columns are marked as such: its standard errors are not those of the raw estimates.
tidy.pylqs <- function(x, conf.int = FALSE, conf.level = 0.95, ...) {
  refit <- tidy.pylqs_refit(x$reweighted, conf.int, conf.level)[-1L]
  names(refit) <- paste0("refit.", names(refit))
  as_table(c(list(term = names(x$coefficients), estimate = unname(x$coefficients)), refit))
}

tidy.pylqs_refit <- function(x, conf.int = FALSE, conf.level = 0.95, ...) {
  table <- coefficient_table(x)
  colnames(table) <- c("estimate", "std.error", "statistic", "p.value")
  if (conf.int) {
    limits <- confint.pylqs_refit(x, level = conf.level)
    table <- cbind(table, conf.low = limits[, 1L], conf.high = limits[, 2L])
  }
  rownames(table) <- NULL
  as_table(c(list(term = names(x$coefficients)), as.data.frame(table)))
}

glance.pylqs <- function(x, ...) {
  as_table(c(
    x[c("method", "quantile", "objective", "crit")],
    list(scale = x$scale[[1L]]),
    x$certificate[c("status", "lower_bound", "gap", "scope")],
    list(
      n.outliers = sum(x$outliers), refit.sigma = x$reweighted$sigma,
      refit.df.residual = x$reweighted$df.residual, nobs = nobs.pylqs(x)
    )
  ))
}

augment.pylqs <- function(x, data = NULL, newdata = NULL, ...) {
  if (!is.null(newdata)) {
    table <- as.data.frame(newdata)
    table$.fitted <- unname(predict.pylqs(x, newdata))
    return(as_table(table))
  }
  if (is.null(data)) {
    data <- if (is.null(x[["terms"]])) cbind(y = as.vector(x[["y"]]), x[["x"]]) else model.frame.pylqs(x)
  }
  table <- as.data.frame(data)
  rows <- seq_along(x$residuals)
  if (nrow(table) != length(rows)) {
    dropped <- x[["na.action"]]
    if (nrow(table) != length(rows) + length(dropped)) {
      refuse(sprintf("'data' has %d rows, but the fit has %d. Use 'newdata' for other rows.", nrow(table), length(rows)))
    }
    rows <- stats::naresid(structure(dropped, class = "exclude"), rows)
  }
  table$.fitted <- as.vector(x$fitted.values)[rows]
  table$.resid <- as.vector(x$residuals)[rows]
  table$.std.resid <- as.vector(x$std.residuals)[rows]
  table$.outlier <- as.vector(x$outliers)[rows]
  as_table(table)
}

# A tibble, as broom's users expect, where that package is installed.
as_table <- function(columns) {
  labels <- rownames(columns)
  table <- structure(
    c(if (!identical(labels, as.character(seq_along(labels))) && length(labels)) list(.rownames = labels), columns),
    row.names = .set_row_names(NROW(columns[[1L]])), class = "data.frame"
  )
  if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(table, .name_repair = "unique") else table
}
