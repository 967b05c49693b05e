# Methods for sandwich. They describe the refit, and its bread allows for the trimming, as cov_type does.
#
# A flagged row stays among the scores as zeros, so that clusters and times are given for all rows.

estfun.pylqs <- function(x, ...) {
  refit <- sandwiched(x)
  scores <- weighted_matrix(refit) * (sqrt(prior_weights(refit)) * refit$residuals)
  attributes(scores) <- attributes(scores)[c("dim", "dimnames")]
  scores
}

bread.pylqs <- function(x, ...) {
  refit <- sandwiched(x)
  root <- refit$span$root
  rownames(root) <- names(refit$coefficients)
  length(refit$kept) * root %*% tcrossprod(refit$span$inverse_bread, root)
}

hatvalues.pylqs <- function(model, ...) {
  refit <- refit_of(model)
  if (inherits(refit, "pylqs_mm")) refuse("An MM estimate has no hat values here. Use those of fit$reweighted.")
  stats::naresid(refit[["na.action"]], rowSums((weighted_matrix(refit) %*% refit$span$root)^2))
}

# The corrections for a small sample count rows, so sandwich is shown only the unflagged ones.
vcovHC.pylqs <- function(x, ..., sandwich = TRUE) {
  refit <- sandwiched(x)
  kept <- refit$kept
  design <- model.matrix.pylqs(refit)[kept, , drop = FALSE]
  refit[c("x", "intercept", "kept", "residuals")] <- list(design, FALSE, kept[kept], refit$residuals[kept])
  refit[["weights"]] <- refit[["weights"]][kept]
  refit[["na.action"]] <- NULL
  sandwich::vcovHC.default(refit, ..., sandwich = sandwich) * if (sandwich) 1 else mean(kept)
}

# weave() chooses its lags from the residuals, which must not be the raw ones nor hold the outliers.
vcovHAC.pylqs <- function(x, ...) sandwich::vcovHAC.default(sandwiched(x), ...)

vcovBS.pylqs <- function(x, ...) refuse_bootstrap()

# The refit, with residuals of zero in the flagged rows.
sandwiched <- function(object) {
  refit <- refit_of(object)
  if (inherits(refit, "pylqs_mm")) {
    refuse("The MM estimate's covariance is a sandwich already. For clusters or a series, give lqs() a cov_type.")
  }
  if (is.null(refit$span$inverse_bread)) refuse_old_fit("what a sandwich needs")
  check_determined(refit, "Fit with cov_type, which allows for that.")
  if (cancels(model.matrix.pylqs(refit)[which.max(refit$kept), ], refit$span$root, 1e6)) {
    refuse("A regressor is so far from zero that a sandwich would be all rounding. Centre it, or fit with cov_type.")
  }
  refit$residuals <- replace(as.vector(refit$residuals), !refit$kept, 0)
  refit
}

estfun.pylqs_refit <- estfun.pylqs
bread.pylqs_refit <- bread.pylqs
hatvalues.pylqs_refit <- hatvalues.pylqs
vcovHC.pylqs_refit <- vcovHC.pylqs
vcovHAC.pylqs_refit <- vcovHAC.pylqs
vcovBS.pylqs_refit <- vcovBS.pylqs
