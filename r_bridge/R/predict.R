# Predictions, and the model matrices that they need.

predict.pylqs <- function(object, newdata, na.action = stats::na.pass, ...,
                          interval = c("none", "confidence", "prediction"), level = 0.95, se.fit = FALSE,
                          weights = NULL) {
  interval <- match.arg(interval)
  uncertain <- interval != "none" || se.fit
  if (missing(newdata)) newdata <- NULL
  if (is.null(newdata) && !uncertain && !holds_data(object)) {
    return(stats::fitted(object))
  }
  rows <- if (is.null(newdata)) own_rows(object) else encode_rows(object, newdata, na.action)
  if (inherits(object, "pylqs") && !uncertain) {
    return(stats::napredict(rows$dropped, linear_predictor(rows, object$coefficients)))
  }
  if (interval == "prediction") rows$weights <- prediction_weights(object, rows, weights, newdata)
  predict_refit(refit_of(object), rows, interval, level, se.fit)
}

predict.pylqs_refit <- predict.pylqs

# The weights of the rows to predict, which set the variance of their errors.
prediction_weights <- function(object, rows, weights, newdata) {
  if (is.null(weights)) {
    if (!is.null(newdata) && any(object[["weights"]] != 1)) {
      caution("The fit has weights, and these intervals are for rows of weight 1. Give 'weights' for other rows.")
    }
    return(if (is.null(rows$weights)) 1 else rows$weights)
  }
  if (inherits(weights, "formula") && length(weights) == 2L) {
    data <- if (is.null(newdata)) model.frame.pylqs(object) else as.data.frame(newdata)
    weights <- eval(weights[[2L]], data, environment(weights))
  }
  n_rows <- nrow(rows$x)
  if (length(rows$dropped) && length(weights) == n_rows + length(rows$dropped)) weights <- weights[-rows$dropped]
  if (!is.numeric(weights) || !length(weights) %in% c(1L, n_rows) || any(weights < 0, na.rm = TRUE)) {
    refuse(sprintf("'weights' must be 1 or %d numbers that are not negative, or a formula such as ~ 1 / x.", n_rows))
  }
  as.vector(weights)
}

predict_refit <- function(refit, rows, interval, level, se.fit) {
  prediction <- centre <- refit_predictor(rows, refit$span)
  if (interval != "none" || se.fit) error <- replace(row_norms(rows$x %*% error_root(refit)), is.na(centre), NA)
  if (interval != "none") {
    spread <- error
    if (interval == "prediction") {
      noise <- rep_len(refit$sigma / sqrt(rows$weights), length(error))
      spread <- ifelse(is.infinite(noise), Inf, row_norms(cbind(error, noise)))
    }
    half <- t_multiple(level, refit$df.residual) * spread
    prediction <- cbind(fit = centre, lwr = centre - half, upr = centre + half)
  }
  prediction <- stats::napredict(rows$dropped, prediction)
  if (!se.fit) {
    return(prediction)
  }
  list(
    fit = prediction, se.fit = stats::napredict(rows$dropped, error), df = refit$df.residual,
    residual.scale = refit$sigma
  )
}

# NA where the unflagged rows say nothing: for one, at a factor level whose rows are all flagged.
refit_predictor <- function(rows, span) {
  centre <- linear_predictor(rows, span$solution)
  if (ncol(span$null)) {
    rounding <- 1e-8 * row_norms(rows$x %*% span$root) + 1e-13 * row_norms(abs(rows$x) %*% abs(span$null))
    centre[which(row_norms(rows$x %*% span$null) > rounding)] <- NA
  }
  centre
}

linear_predictor <- function(rows, coefficients) {
  values <- as.vector(rows$x %*% coefficients)
  if (!is.null(rows$offset)) values <- values + as.vector(rows$offset)
  structure(values, names = rownames(rows$x))
}

# The model matrix and offset of new data, for a fit or its refit.
encode_rows <- function(object, newdata, na.action) {
  if (is.null(object[["terms"]])) {
    return(list(x = with_intercept(match_columns(object, newdata), object$intercept)))
  }
  if (is.atomic(newdata)) newdata <- as.data.frame(if (is.null(dim(newdata))) t(newdata) else newdata)
  terms <- stats::delete.response(object$terms)
  framing <- quote(stats::model.frame(terms, newdata, na.action = na.action, xlev = object$xlevels))
  framing$offset <- object$call[["offset"]]
  frame <- eval(framing)
  stats::.checkMFClasses(attr(terms, "dataClasses"), frame)
  list(
    x = stats::model.matrix(terms, frame, contrasts.arg = object[["contrasts"]]),
    offset = stats::model.offset(frame),
    dropped = attr(frame, "na.action")
  )
}

# New data for a matrix fit: by name if every regressor is there, and otherwise by position.
match_columns <- function(object, newdata) {
  names <- names(object$coefficients)
  if (object$intercept) names <- names[-1L]
  if (is.list(newdata) && !is.data.frame(newdata)) newdata <- list2DF(newdata)
  if (is.null(dim(newdata))) newdata <- if (length(names) == 1L) as.matrix(newdata) else t(newdata)
  if (!anyDuplicated(names) && all(names %in% colnames(newdata))) newdata <- newdata[, names, drop = FALSE]
  x <- as.matrix(newdata)
  misplaced <- ncol(x) == length(names) && any(colnames(x) %in% names & colnames(x) != names)
  if (ncol(x) != length(names) || misplaced || (length(x) && !is.numeric(x) && !is.logical(x))) {
    refuse(sprintf("'newdata' must have the numeric columns %s.", quoted(names)))
  }
  matrix(as.double(x), nrow(x), ncol(x), dimnames = dimnames(x))
}
