# Inference. It all comes from the least-squares refit on the unflagged rows, never from the raw fit.

# These packages set vcov() beside coef() or predict(), which for a fit are raw. The functions of theirs that have a
# method here ask the refit, so any that asks the fit is about to give a wrong number.
pairing_packages <- c(
  "car", "effects", "emmeans", "insight", "lmtest", "marginaleffects", "margins", "multcomp", "sandwich", "stats"
)

vcov.pylqs <- function(object, ...) {
  if (package_of(parent.frame()) %in% pairing_packages) {
    refuse("This would pair the raw coefficients with the refit's covariance. Pass fit$reweighted in place of the fit.")
  }
  vcov.pylqs_refit(object$reweighted, ...)
}

confint.pylqs <- function(object, parm, level = 0.95, ...) confint.pylqs_refit(object$reweighted, parm, level)

sigma.pylqs <- function(object, ...) object$reweighted$sigma

vcov.pylqs_refit <- function(object, complete = TRUE, ...) {
  shown <- complete | !is.na(object$coefficients)
  said_of_refit(tcrossprod(covariance_root(object)[shown, , drop = FALSE]), object)
}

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

nobs.pylqs_refit <- function(object, ...) if (inherits(object, "pylqs_mm")) nobs.pylqs(object) else sum(object$kept)

sigma.pylqs_refit <- function(object, ...) object$sigma

said_of_refit <- function(value, refit) {
  attr(value, "of") <- describe_refit(refit)
  value
}

describe_refit <- function(refit) {
  if (inherits(refit, "pylqs_mm")) {
    return(sprintf("the MM estimate with %g%% efficiency", 100 * refit$efficiency))
  }
  sprintf("the least-squares refit on the %d unflagged rows", sum(refit$kept))
}

check_determined <- function(refit, remedy) {
  free <- is.na(refit$coefficients)
  if (any(free)) refuse(sprintf("The unflagged rows do not determine %s. %s", quoted(names(which(free))), remedy))
}

# A root of the covariance of the refit's one solution.
error_root <- function(refit) {
  unit <- refit$span$unit
  if (is.matrix(unit)) refit$span$root %*% unit else refit$span$root * unit
}

# Whether the standard error of the prediction at `row` is a difference of terms over `factor` times its size. In a
# covariance matrix, rounding is then magnified by the square of that.
cancels <- function(row, root, factor) isTRUE(sum(abs(row) %*% abs(root)) > factor * sum(abs(row %*% root)))

covariance_root <- function(refit) {
  root <- cbind(error_root(refit), 0)
  root[is.na(refit$coefficients), ] <- NA
  rownames(root) <- names(refit$coefficients)
  root
}

coefficient_table <- function(refit) {
  error <- row_norms(covariance_root(refit))
  statistic <- refit$coefficients / replace(error, error == 0, NaN)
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
