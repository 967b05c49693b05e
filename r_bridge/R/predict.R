# Predictions, and the model matrices that they need.

predict.pylqs <- function(object, newdata, na.action = stats::na.pass, ...,
                          interval = c("none", "confidence", "prediction"), level = 0.95, se.fit = FALSE) {
  interval <- match.arg(interval)
  of_refit <- interval != "none" || se.fit
  if (missing(newdata) || is.null(newdata)) {
    if (!of_refit) {
      return(stats::fitted(object))
    }
    rows <- list(x = model.matrix.pylqs(object), offset = object[["offset"]], dropped = object[["na.action"]])
  } else {
    rows <- encode_rows(object, newdata, na.action)
  }
  if (of_refit) {
    return(predict_refit(object$reweighted, rows, interval, level, se.fit))
  }
  stats::napredict(rows$dropped, linear_predictor(rows, object$coefficients))
}

predict.pylqs_refit <- function(object, newdata, na.action = stats::na.pass, ...,
                                interval = c("none", "confidence", "prediction"), level = 0.95, se.fit = FALSE) {
  interval <- match.arg(interval)
  if (!missing(newdata) && !is.null(newdata)) {
    return(predict_refit(object, encode_rows(object, newdata, na.action), interval, level, se.fit))
  }
  if (interval != "none" || se.fit) {
    refuse("The refit holds no data. Give 'newdata', or call predict() on the fit that it came from.")
  }
  stats::fitted(object)
}

predict_refit <- function(refit, rows, interval, level, se.fit) {
  centre <- linear_predictor(rows, refit$span$solution)
  distance <- row_norms(rows$x %*% refit$span$root)
  error <- distance * refit$span$unit
  # The unflagged rows say nothing about, for one, a factor level whose rows are all flagged.
  unknown <- which(row_norms(rows$x %*% refit$span$null) > 1e-8 * (1 + distance))
  centre[unknown] <- error[unknown] <- NA
  prediction <- centre
  if (interval != "none") {
    spread <- if (interval == "prediction") row_norms(cbind(error, rep(refit$sigma, length(error)))) else error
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

formula.pylqs <- function(x, ...) stats::formula(terms_of(x))

terms_of <- function(fit) {
  if (is.null(fit[["terms"]])) {
    refuse("This fit was made from a matrix, and has no formula or model frame. Use model.matrix().")
  }
  fit$terms
}

model.frame.pylqs <- function(formula, ...) {
  if (!is.null(formula[["model"]])) {
    return(formula[["model"]])
  }
  call <- formula$call
  call[[1L]] <- lqs
  call$formula <- terms_of(formula)
  call$method <- "model.frame"
  eval(call, environment(formula$terms))
}

model.matrix.pylqs <- function(object, ...) {
  if (!is.null(object[["x"]])) {
    return(with_intercept(object[["x"]], object$intercept))
  }
  stats::model.matrix(object$terms, model.frame.pylqs(object), contrasts.arg = object[["contrasts"]])
}

nobs.pylqs <- function(object, ...) length(object$residuals)
