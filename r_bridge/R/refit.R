# Inference. It all comes from the least-squares refit on the unflagged rows, never from the raw fit.

vcov.pylqs <- function(object, ...) vcov.pylqs_refit(object$reweighted)

confint.pylqs <- function(object, parm, level = 0.95, ...) confint.pylqs_refit(object$reweighted, parm, level)

sigma.pylqs <- function(object, ...) object$reweighted$sigma

vcov.pylqs_refit <- function(object, ...) said_of_refit(tcrossprod(covariance_root(object)), object)

confint.pylqs_refit <- function(object, parm, level = 0.95, ...) {
  half <- t_multiple(level, object$df.residual) * row_norms(covariance_root(object))
  limits <- cbind(object$coefficients - half, object$coefficients + half)
  colnames(limits) <- paste(format(50 * (1 + c(-level, level)), trim = TRUE, scientific = FALSE, digits = 3), "%")
  if (!missing(parm)) {
    if (is.character(parm) && !all(parm %in% rownames(limits))) {
      refuse(sprintf("'parm' must be among %s.", quoted(rownames(limits))))
    }
    limits <- limits[parm, , drop = FALSE]
  }
  said_of_refit(limits, object)
}

nobs.pylqs_refit <- function(object, ...) sum(object$kept)

sigma.pylqs_refit <- function(object, ...) object$sigma

said_of_refit <- function(value, refit) {
  attr(value, "of") <- sprintf("the least-squares refit on the %d unflagged rows", sum(refit$kept))
  value
}

covariance_root <- function(refit) {
  root <- cbind(refit$span$root * refit$span$unit, 0)
  root[is.na(refit$coefficients), ] <- NA
  rownames(root) <- names(refit$coefficients)
  root
}

coefficient_table <- function(refit) {
  error <- row_norms(covariance_root(refit))
  statistic <- refit$coefficients / error
  chance <- if (refit$df.residual > 0L) 2 * stats::pt(-abs(statistic), refit$df.residual) else NA_real_
  cbind(Estimate = refit$coefficients, "Std. Error" = error, "t value" = statistic, "Pr(>|t|)" = chance)
}

t_multiple <- function(level, df) {
  if (!is.numeric(level) || length(level) != 1L || !isTRUE(level > 0 && level < 1)) {
    refuse("'level' must be one number between 0 and 1, such as 0.95.")
  }
  if (df > 0L) stats::qt((1 + level) / 2, df) else NA_real_
}

# Scaled first, since the squares can overflow or vanish where the norms do not.
row_norms <- function(x) {
  size <- rowSums(abs(x))
  size * sqrt(rowSums((x / replace(size, which(size == 0), 1))^2))
}
