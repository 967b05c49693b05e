# Checks of the data, made in R so that the messages use R's row and column names.

refuse <- function(message, class = NULL) {
  stop(errorCondition(message, class = c(class, "pylqs_error")))
}

caution <- function(message, class = NULL) {
  warning(warningCondition(message, class = c(class, "pylqs_warning")))
}

# Returns the levels of the factors.
check_frame <- function(frame, terms) {
  if (attr(terms, "response") == 0L) {
    refuse("The formula needs a response, as in y ~ x.")
  }
  if (nrow(frame) == 0L) {
    refuse("No rows are left to fit. Check 'subset' and the missing values.")
  }
  if (!any(attr(terms, "dataClasses") %in% c("factor", "ordered", "character"))) {
    return(structure(list(), names = character()))
  }
  levels <- stats::.getXlevels(terms, frame)
  factors <- attr(terms, "factors")
  used <- if (length(factors)) names(frame)[seq_len(nrow(factors))][rowSums(factors) > 0]
  for (name in intersect(names(levels), used)) {
    count <- length(levels[[name]])
    # A dummy for nearly every row can take more memory than there is, and could not be fitted.
    if (count >= nrow(frame) || (count > 1000L && count > nrow(frame) / 2)) {
      refuse(sprintf(
        "'%s' has %d distinct values in %d rows. Leave an identifier out, or convert text to numbers.",
        name, count, nrow(frame)
      ))
    }
  }
  levels
}

check_response <- function(y) {
  if (is.data.frame(y)) y <- as.matrix(y)
  if (!is.numeric(y) && !is.logical(y)) {
    refuse(sprintf("The response must be numeric, not %s.", class(drop(y))[[1L]]))
  }
  if (NCOL(y) != 1L) {
    refuse(sprintf("The response must be one column, not %d.", NCOL(y)))
  }
  drop(y)
}

# A plain numeric matrix with column names. `spelling` is the caller's expression for `x`.
check_regressors <- function(x, spelling) {
  if (is.data.frame(x)) {
    numeric <- vapply(x, function(column) is.numeric(column) || is.logical(column), NA)
    if (!all(numeric)) {
      refuse(sprintf("The column '%s' is not numeric. Use a formula to fit factors.", names(x)[!numeric][[1L]]))
    }
  }
  if (is.character(x) && length(x) == 1L) {
    refuse("'x' is text. To fit a formula held as text, wrap it in as.formula().")
  }
  if (is.factor(x) || is.null(x) || is.function(x)) {
    refuse("'x' must be a formula, or a numeric vector, matrix or data frame.")
  }
  single <- is.null(dim(x))
  x <- as.matrix(x)
  if (!is.numeric(x) && !is.logical(x)) {
    refuse("'x' must be a formula, or a numeric vector, matrix or data frame.")
  }
  names <- colnames(x)
  if (single && is.language(spelling)) names <- deparse1(spelling)
  if (is.null(names)) names <- character(ncol(x))
  blank <- is.na(names) | !nzchar(names)
  names[blank] <- if (ncol(x) == 1L) "X" else paste0("X", which(blank))
  matrix(as.double(x), nrow(x), ncol(x), dimnames = list(rownames(x), names))
}

check_weights <- function(weights, n_rows, rows) {
  if (is.null(weights)) {
    return(NULL)
  }
  if (!(is.numeric(weights) || is.logical(weights)) || length(weights) != n_rows) {
    refuse(sprintf("'weights' must be %d numbers, one for each row.", n_rows))
  }
  weights <- as.double(weights)
  check_finite(weights, "The weight", rows)
  if (any(weights < 0)) {
    refuse(sprintf(
      "The weight is negative in row %s. A weight is 1 / variance, and 0 leaves a row out.",
      row_name(which.max(weights < 0), rows)
    ))
  }
  if (n_rows && !any(weights > 0)) refuse("No rows are left to fit: every weight is zero.")
  weights
}

row_name <- function(row, rows) if (is.null(rows)) row else rows[[row]]

check_finite <- function(values, what, rows, used = TRUE) {
  bad <- if (!all(is.finite(values))) !is.finite(as.vector(values)) & used
  if (!any(bad)) {
    return(invisible())
  }
  first <- which.max(bad)
  row <- (first - 1L) %% NROW(values) + 1L
  if (is.matrix(values)) what <- sprintf("%s '%s'", what, colnames(values)[[(first - 1L) %/% nrow(values) + 1L]])
  refuse(sprintf(
    if (is.na(values[[first]])) {
      "%s is missing in row %s, and missing values are not allowed. Drop the row, or use a formula with na.omit."
    } else {
      "%s is infinite in row %s. Drop the row, or replace the value."
    },
    what, row_name(row, rows)
  ))
}
