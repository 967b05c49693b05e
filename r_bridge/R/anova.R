# Wald tests of terms and of nested models.
#
# Two models flag different rows, so their sums of squares cannot be compared. Every test here is made within one
# refit, that of the largest model, from its coefficients and its covariance.

anova.pylqs <- function(object, ..., test = "F") {
  if (!identical(test, "F")) refuse("anova() makes Wald F tests of these fits. Leave 'test' out.")
  models <- list(object, ...)
  if (!all(vapply(models, inherits, NA, c("pylqs", "pylqs_refit")))) {
    refuse("anova() compares fits from lqs() only with each other.")
  }
  refits <- lapply(models, refit_of)
  if (length(refits) == 1L) test_terms(refits[[1L]]) else test_models(refits)
}

anova.pylqs_refit <- anova.pylqs

test_terms <- function(refit) {
  x <- model.matrix.pylqs(refit)
  if (is.null(refit[["terms"]])) {
    labels <- colnames(x)[seq_len(ncol(x)) > refit$intercept]
    steps <- seq_len(ncol(x)) - refit$intercept
  } else {
    labels <- attr(refit$terms, "term.labels")
    steps <- attr(x, "assign")
  }
  table <- rbind(sequential_tests(refit, x, steps, seq_along(labels)), c(refit$df.residual, NA, NA))
  rownames(table) <- make.unique(c(labels, "Residuals"))
  anova_table(table, sprintf("Wald tests of terms added in order, in %s\n", describe_refit(refit)))
}

test_models <- function(refits) {
  matrices <- lapply(refits, model.matrix.pylqs)
  sizes <- vapply(matrices, ncol, 0L)
  if (is.unsorted(sizes) && is.unsorted(rev(sizes))) {
    refuse("Give the models in order, from the smallest to the largest or the reverse.")
  }
  rising <- order(sizes)
  largest <- refits[[rising[[length(rising)]]]]
  if (!all(vapply(refits, has_same_rows, NA, largest))) {
    refuse("The models must be of one kind, with the same rows, response, offset and weights.")
  }
  columns <- do.call(cbind, matrices[rising])
  steps <- rep(seq_along(sizes), sizes[rising])
  used <- prior_weights(largest) > 0
  spanning <- independent_columns(columns[used, , drop = FALSE], 1, refits[[rising[[1L]]]]$intercept)
  if (any(cumsum(tabulate(steps[spanning$columns], length(sizes))) != sizes[rising])) {
    refuse("The models are not nested: each must hold the terms of the smaller ones.")
  }

  tests <- sequential_tests(largest, columns, steps, seq_along(sizes)[-1L])
  left <- largest$df.residual + rev(cumsum(rev(c(tests[, "Df"], 0))))
  if (is.unsorted(sizes)) {
    tests <- tests[rev(seq_len(nrow(tests))), , drop = FALSE]
    tests[, "Df"] <- -tests[, "Df"]
    left <- rev(left)
  }
  table <- cbind(Res.Df = left, rbind(NA, tests))
  rownames(table) <- seq_along(refits)
  described <- vapply(refits, function(refit) {
    if (is.null(refit[["terms"]])) toString(names(refit$coefficients)) else deparse1(stats::formula(refit$terms))
  }, "")
  anova_table(table, c(
    sprintf("Wald tests in the largest model, by %s\n", describe_refit(largest)),
    paste0("Model ", seq_along(refits), ": ", described, collapse = "\n")
  ))
}

has_same_rows <- function(refit, other) {
  response <- function(object) as.vector(object$fitted.values + object$residuals)
  if (inherits(refit, "pylqs_mm") != inherits(other, "pylqs_mm") || length(refit$kept) != length(other$kept)) {
    return(FALSE)
  }
  rounding <- 1e-8 * (abs(as.vector(refit$fitted.values)) + abs(as.vector(other$fitted.values)) + abs(response(other)))
  !any(abs(response(refit) - response(other)) > rounding, na.rm = TRUE) &&
    identical(refit[["offset"]], other[["offset"]]) && identical(prior_weights(refit), prior_weights(other))
}

# For each of the steps `tested`, a test that its columns add nothing to those of the earlier steps.
sequential_tests <- function(refit, columns, steps, tested) {
  kept <- refit$kept
  roots <- sqrt(prior_weights(refit) * robustness_weights(refit))[kept]
  columns <- columns[kept, , drop = FALSE]
  spanning <- independent_columns(columns, roots, all(columns[, 1L] == 1) && !steps[[1L]] %in% tested)
  # The fitted values and their uncertainty, along orthonormal directions that follow the steps.
  x <- model.matrix.pylqs(refit)[kept, , drop = FALSE]
  effects <- qr.qty(spanning$qr, roots * (x %*% cbind(refit$span$solution, error_root(refit))))
  tests <- vapply(tested, function(step) {
    own <- which(steps[spanning$columns] == step)
    c(length(own), wald_statistic(effects[own, 1L], effects[own, -1L, drop = FALSE]) / length(own))
  }, numeric(2L))
  chance <- if (refit$df.residual > 0L) stats::pf(tests[2L, ], tests[1L, ], refit$df.residual, lower.tail = FALSE)
  cbind(Df = tests[1L, ], "F value" = tests[2L, ], "Pr(>F)" = if (is.null(chance)) tests[2L, ] + NA else chance)
}

# The earliest independent columns, with the QR decomposition of the weighted rows. After a first column of ones
# the others are centred, or one that is far from zero would pass for a copy of it.
independent_columns <- function(columns, roots, centre) {
  if (centre) columns[, -1L] <- sweep(columns, 2L, apply(columns, 2L, stats::median))[, -1L]
  decomposition <- qr(columns * roots, tol = 1e-9)
  list(qr = decomposition, columns = decomposition$pivot[seq_len(decomposition$rank)])
}

# NA if the covariance is singular, as it is with fewer clusters than the test has degrees of freedom.
wald_statistic <- function(estimates, root) {
  if (!length(estimates) || ncol(root) < length(estimates) || !all(is.finite(root))) {
    return(NA_real_)
  }
  parts <- svd(root, nv = 0L)
  if (min(parts$d) <= 1e-6 * max(parts$d)) NA_real_ else sum((crossprod(parts$u, estimates) / parts$d)^2)
}

anova_table <- function(table, heading) {
  structure(as.data.frame(table), heading = heading, class = c("anova", "data.frame"))
}
