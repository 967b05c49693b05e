# Stating a finished fit's problem to Python again. A fit holds nothing from Python, so it is rebuilt from the list.

restate <- function(fit, with_constraints = TRUE) {
  if (!inherits(fit, "pylqs")) refuse("'fit' must be a result of pylqs::lqs().")
  problem <- fit[["problem"]]
  if (is.null(problem)) {
    if (with_constraints && was_constrained(fit)) refuse_old_fit("its constraints")
    # Python compares the objective, and so finds out if this was not the constant.
    problem <- list(k0 = if (is.numeric(fit$call[["k0"]])) fit$call[["k0"]])
  }
  x <- model.matrix.pylqs(fit)
  y <- if (is.null(fit[["y"]])) check_response(stats::model.response(model.frame.pylqs(fit))) else fit[["y"]]
  if (!is.null(fit[["offset"]])) y <- y - fit[["offset"]]
  used <- prior_weights(fit) > 0
  options <- encode_options(list(
    method = fit$method, quantile = if (fit$method %in% c("lts", "lqs")) fit$quantile, k0 = problem[["k0"]],
    l1_bound = problem[["l1_bound"]]
  ))
  list(
    x = x, y = y, used = used, data = encode_data(x, y, fit[["weights"]], fit$intercept, used),
    options = c(options, encode_coefficient_options(NULL, problem[["constraints"]], problem[["bounds"]], colnames(x))),
    claim = c(
      list(coef = as_bytes(fit$coefficients), objective = fit$objective),
      fit$certificate[c("lower_bound", "status", "scope", "solver")]
    )
  )
}

was_constrained <- function(fit) any(c("constraints", "bounds", "l1_bound") %in% names(fit$call))

refuse_old_fit <- function(lacking) {
  refuse(sprintf("This fit is from 0.1.0, which did not store %s. Renew it with update(fit, start = fit).", lacking))
}
