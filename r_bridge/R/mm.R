# The MM estimate. It is a refit too, by other means, and has all of a refit's methods.

mm <- function(fit, efficiency = 0.95) {
  stated <- restate(fit, with_constraints = !is.null(fit[["problem"]]))
  options <- stated$options
  options$cov_type <- fit$reweighted[["cov_type"]]
  options$cov_kwds <- encode_cov_kwds(fit[["problem"]]$cov_kwds, stated$used, NULL)
  reply <- ask_python(
    "mm",
    data = stated$data, options = options, claim = stated$claim, efficiency = encode(efficiency, "efficiency")
  )
  weights <- on_all_rows(as_doubles(reply$weights), stated$used, 0, names(fit$outliers))
  estimate <- new_refit(reply$estimate, stated$x, stated$y, weights > 0, fit[["offset"]])
  added <- list(scale = estimate$sigma, rweights = weights, efficiency = efficiency, converged = reply$converged)
  estimate[names(added)] <- added
  estimate$start <- sprintf("It starts from the fit by method \"%s\". %s", fit$method, fit$certificate$text)
  # Without the constraints, which release 0.1.0 did not store, nothing is known about meeting them.
  if (is.null(fit[["problem"]]) && was_constrained(fit)) estimate$feasible <- NA
  class(estimate) <- c("pylqs_mm", class(estimate))
  for (message in reply$cautions) caution(message)
  with_rows_of(estimate, fit)
}

# The call is that of the raw fit, which the default method would return in place of a refit.
update.pylqs_refit <- function(object, ..., evaluate = TRUE) {
  if (is.null(object[["call"]])) refuse("This refit does not hold its call. Update the fit that it came from.")
  fitting <- match.call()
  fitting[[1L]] <- quote(stats::update.default)
  fitting$object <- object[intersect(c("call", "terms"), names(object))]
  fitting$evaluate <- FALSE
  call <- eval(fitting, parent.frame())
  call <- if (inherits(object, "pylqs_mm")) {
    as.call(list(if (is.name(bridge$name)) quote(mm) else quote(pylqs::mm), call, object$efficiency))
  } else {
    call("$", call, quote(reweighted))
  }
  if (evaluate) eval(call, parent.frame()) else call
}
