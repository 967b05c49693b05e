# The rows of a fit: its model frame, model matrix and weights. A fit and its refits share these methods.

formula.pylqs <- function(x, ...) stats::formula(terms_of(x))

terms_of <- function(fit) {
  if (is.null(fit[["terms"]])) {
    refuse("This fit was made from a matrix, and has no formula or model frame. Use model.matrix().")
  }
  fit$terms
}

model.frame.pylqs <- function(formula, ...) {
  check_not_lmtest(parent.frame())
  if (!is.null(formula[["model"]])) {
    return(formula[["model"]])
  }
  call <- formula$call
  call[[1L]] <- lqs
  call$formula <- terms_of(formula)
  call$method <- "model.frame"
  frame <- eval(call, environment(formula$terms))
  then <- as.vector(formula$fitted.values + formula$residuals)
  now <- as.vector(stats::model.response(frame))
  rounding <- 1e-8 * (abs(as.vector(formula$fitted.values)) + abs(then))
  if (length(now) != length(then) || any(abs(now - then) > rounding, na.rm = TRUE)) {
    refuse("This fit does not hold its data, and the data that its call names have changed. Fit it again.")
  }
  frame
}

model.matrix.pylqs <- function(object, ...) {
  if (!is.null(object[["x"]])) {
    return(with_intercept(object[["x"]], object$intercept))
  }
  if (is.null(object[["terms"]])) {
    refuse("This refit does not hold its data. Use the fit that it came from.")
  }
  stats::model.matrix(object$terms, model.frame.pylqs(object), contrasts.arg = object[["contrasts"]])
}

nobs.pylqs <- function(object, ...) sum(prior_weights(object) > 0)

weights.pylqs <- function(object, type = c("prior", "robustness"), ...) {
  if (match.arg(type) == "prior") {
    return(stats::napredict(object[["na.action"]], object[["weights"]]))
  }
  stats::napredict(object[["na.action"]], robustness_weights(refit_of(object)))
}

formula.pylqs_refit <- formula.pylqs
model.frame.pylqs_refit <- model.frame.pylqs
model.matrix.pylqs_refit <- model.matrix.pylqs
weights.pylqs_refit <- weights.pylqs

prior_weights <- function(object) {
  if (is.null(object[["weights"]])) rep(1, length(object$residuals)) else object[["weights"]]
}

robustness_weights <- function(refit) if (is.null(refit[["rweights"]])) refit$kept + 0 else refit[["rweights"]]

# The model matrix of the rows that a refit rests on, weighted so that the refit is least squares on it. The other
# rows are zero.
weighted_matrix <- function(refit, x = model.matrix.pylqs(refit)) {
  x[!refit$kept, ] <- 0
  x * sqrt(prior_weights(refit) * robustness_weights(refit))
}

holds_data <- function(object) !is.null(object[["x"]]) || !is.null(object[["model"]])

# The object's own rows, in the form that encode_rows() gives to new ones.
own_rows <- function(object) {
  list(
    x = model.matrix.pylqs(object), offset = object[["offset"]], weights = object[["weights"]],
    dropped = object[["na.action"]]
  )
}

# What a refit needs in order to predict and be tested by itself.
shared_parts <- c("call", "terms", "contrasts", "xlevels", "na.action", "model", "offset", "weights", "intercept")

with_rows_of <- function(refit, fit) {
  parts <- intersect(c(shared_parts, if (is.null(fit[["terms"]])) "x"), names(fit))
  refit[parts] <- fit[parts]
  refit
}

# The refit of a fit; any other refit stands for itself. Release 0.1.0 stored refits without their rows.
refit_of <- function(object) if (inherits(object, "pylqs")) with_rows_of(object$reweighted, object) else object

# A matrix fit keeps its call as an attribute. Its components are then plain data, as MASS's are, and convert to JSON.
getCall.pylqs <- function(x, ...) if (is.null(.subset2(x, "call"))) attr(x, "call") else .subset2(x, "call")

`$.pylqs` <- function(x, name) {
  if (name == "x") check_not_lmtest(parent.frame())
  if (name == "call") getCall.pylqs(x) else .subset2(x, name, exact = FALSE)
}

`[[.pylqs` <- function(x, i, ...) if (identical(i, "call")) getCall.pylqs(x) else .subset2(x, i, ...)

`$.pylqs_refit` <- `$.pylqs`

# lmtest's diagnostics take the data out of any model, from `x` or from the model frame, and fit them afresh.
check_not_lmtest <- function(caller) {
  if (package_of(caller) == "lmtest") {
    refuse(paste(
      "lmtest's diagnostics would fit least squares to every row, the outliers included.",
      "Give them an lm() of the rows that are not among fit$outliers."
    ))
  }
}

package_of <- function(frame) environmentName(topenv(frame))
