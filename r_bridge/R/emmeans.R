# Methods for emmeans. The means are the refit's.

recover_data.pylqs <- function(object, ..., data = NULL) {
  refit <- refit_of(object)
  if (is.null(refit[["terms"]])) {
    return("emmeans needs a fit from a formula.")
  }
  terms <- stats::delete.response(refit$terms)
  frame <- model.frame.pylqs(refit)
  weights <- if (is.null(data)) refit[["weights"]][stats::complete.cases(frame)]
  rows <- emmeans::recover_data(refit$call, terms, refit[["na.action"]], data, frame = frame, pwts = weights, ...)
  if (!is.null(data) || !is.data.frame(rows) || !length(attr(terms, "term.labels"))) {
    return(rows)
  }
  # A flagged row must not move a covariate's mean, nor count in a cell's weight.
  # emmeans leaves out the rows of a level that has no weight, and then only their names tell the others.
  kept <- if (nrow(rows) == length(refit$kept)) refit$kept else rownames(rows) %in% names(which(refit$kept))
  kept <- rows[kept, , drop = FALSE]
  if (nrow(kept) != sum(refit$kept)) {
    return("The data that the fit's call names have changed. Give them as 'data'.")
  }
  notes <- setdiff(names(attributes(rows)), "row.names")
  attributes(kept)[notes] <- attributes(rows)[notes]
  kept
}

emm_basis.pylqs <- function(object, trms, xlev, grid, vcov. = NULL, ...) {
  refit <- refit_of(object)
  frame <- stats::model.frame(trms, grid, na.action = stats::na.pass, xlev = refit$xlevels)
  x <- stats::model.matrix(trms, frame, contrasts.arg = refit[["contrasts"]])
  span <- list(solution = cbind(refit$span$solution), root = error_root(refit), null = refit$span$null)
  if (!is.null(vcov.)) {
    check_determined(refit, "Leave 'vcov.' out, and fit with cov_type.")
  } else if (refit$intercept && cancels(x[1L, ], span$root, 1e4)) {
    # Move the origin to the first row of the grid.
    origin <- x[1L, ]
    x[, -1L] <- sweep(x, 2L, origin)[, -1L]
    span <- lapply(span, function(part) rbind(origin %*% part, part[-1L, , drop = FALSE]))
  }
  list(
    X = x, bhat = as.vector(span$solution),
    nbasis = if (ncol(span$null)) qr.Q(qr(span$null)) else matrix(NA),
    V = if (is.null(vcov.)) tcrossprod(span$root) else emmeans::.my.vcov(refit, vcov. = vcov., ...),
    dffun = function(k, dfargs) dfargs$df, dfargs = list(df = refit$df.residual),
    misc = list(initMesg = paste("Estimates are from", describe_refit(refit)))
  )
}

recover_data.pylqs_refit <- recover_data.pylqs
emm_basis.pylqs_refit <- emm_basis.pylqs
