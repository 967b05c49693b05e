# What users call. R builds the model matrix; Python sees only doubles.

lqs <- function(x, ...) {
  # lqs(data = d, formula = f) has no `x`, and R would dispatch on the data.
  if (missing(x) && "formula" %in% ...names()) {
    UseMethod("lqs", ~1)
  }
  UseMethod("lqs")
}

lmsreg <- function(...) call_with_method(sys.call(), "lms", parent.frame())

ltsreg <- function(...) call_with_method(sys.call(), "lts", parent.frame())

# Rewriting the call, rather than passing `...` on, leaves a call in the fit that update() can run again.
call_with_method <- function(call, method, caller) {
  call[[1L]] <- lqs
  call$method <- method
  eval(call, caller)
}

# Were the methods named lqs.formula and lqs.default, MASS::lqs() would dispatch to them from any code that sees
# this namespace, and the tests would compare pylqs with itself.
lqs_formula <- function(formula, data, ..., method = c("lts", "lqs", "lms", "S", "model.frame"),
                        subset, na.action, model = TRUE, x.ret = FALSE, y.ret = FALSE, contrasts = NULL,
                        weights, offset, cov_kwds = NULL) {
  method <- match.arg(method)
  if ("intercept" %in% ...names()) {
    refuse("'intercept' is for the matrix interface. Write '- 1' in a formula to leave the intercept out.")
  }
  framing <- quote(stats::model.frame(formula, drop.unused.levels = TRUE))
  if (!missing(data)) framing$data <- quote(data)
  if (!missing(na.action)) framing$na.action <- quote(na.action)
  if (!missing(subset)) framing$subset <- substitute(subset)
  if (!missing(weights)) framing$weights <- substitute(weights)
  if (!missing(offset)) framing$offset <- substitute(offset)
  # The groups' positions go through the frame, so that they lose the rows that it loses.
  groups <- groups_in(cov_kwds, if (!missing(data)) data)
  if (!is.null(groups)) framing$groups <- seq_len(nrow(groups))
  frame <- eval(framing)
  terms <- attr(frame, "terms")
  if (!identical(attr(terms, "predvars"), attr(terms, "variables"))) {
    # poly() rounds differently when it predicts. Evaluating it that way now makes the two agree to the last digit.
    formula <- terms
    frame <- suppressWarnings(eval(framing))
  }
  if (!is.null(groups)) {
    cov_kwds$groups <- groups[frame[["(groups)"]], , drop = FALSE]
    frame[["(groups)"]] <- NULL
  }
  weights <- check_weights(stats::model.weights(frame), nrow(frame), rownames(frame))
  if (any(weights == 0)) frame <- without_weightless_levels(frame, weights > 0)
  if (method == "model.frame") {
    return(frame)
  }

  levels <- check_frame(frame, terms)
  x <- stats::model.matrix(terms, frame, contrasts)
  y <- check_response(stats::model.response(frame))
  shift <- as.vector(stats::model.offset(frame))
  check_finite(shift, "The offset", rownames(x))
  intercept <- attr(terms, "intercept") == 1L
  regressors <- if (intercept) x[, -1L, drop = FALSE] else x
  # An interrupt is held back until the fit that it carries has its formula.
  fit <- tryCatch(
    lqs_default(
      structure(regressors, frame = frame), if (is.null(shift)) y else y - shift, intercept, method, ...,
      weights = weights, cov_kwds = cov_kwds
    ),
    pylqs_interrupt = function(signal) signal$result
  )
  if (is.null(fit)) interrupt(NULL)

  if (!is.null(shift)) {
    fit$fitted.values <- fit$fitted.values + shift
    fit$reweighted$fitted.values <- fit$reweighted$fitted.values + shift
  }
  encoding <- list(
    terms = terms, call = replayable(match.call()), contrasts = attr(x, "contrasts"), xlevels = levels,
    na.action = attr(frame, "na.action"), offset = shift, model = if (model) frame
  )
  encoding <- encoding[!vapply(encoding, is.null, NA)]
  fit[names(encoding)] <- fit$reweighted[names(encoding)] <- encoding
  attr(fit, "call") <- fit$reweighted[["x"]] <- NULL
  fit$x <- if (x.ret) regressors
  fit$y <- if (y.ret) y
  if (fit$certificate$status == "interrupted") interrupt(fit)
  fit
}

# A level that only rows of weight zero have can get no coefficient, so in those rows it becomes missing.
without_weightless_levels <- function(frame, used) {
  for (name in names(frame)) {
    column <- if (is.character(frame[[name]])) factor(frame[[name]]) else frame[[name]]
    if (is.factor(column) && !all(levels(column) %in% column[used])) {
      frame[[name]] <- factor(column, intersect(levels(column), column[used]))
    }
  }
  frame
}

lqs_default <- function(x, y, intercept = TRUE, method = c("lts", "lqs", "lms", "S"), quantile,
                        control = lqs.control(...), k0 = 1.548, seed, ...,
                        time_limit = NULL, gap = NULL, solver = NULL, solver_options = NULL,
                        constraints = NULL, bounds = NULL, l1_bound = NULL, start = NULL,
                        cutoff = NULL, flagging = NULL, n_jobs = NULL, progress = NULL,
                        weights = NULL, cov_type = NULL, cov_kwds = NULL) {
  method <- match.arg(method)
  if (missing(x) || missing(y)) {
    refuse("Give a formula, as in lqs(y ~ x, data), or both 'x' and 'y'.")
  }
  if (!isTRUE(as.logical(intercept)) && !isFALSE(as.logical(intercept))) {
    refuse("'intercept' must be TRUE or FALSE.")
  }
  intercept <- as.logical(intercept)
  spelling <- substitute(x)
  # A formula's factors come along, to name levels in warnings.
  frame <- attr(x, "frame")
  x <- check_regressors(x, spelling)
  y <- check_response(y)
  if (length(y) != nrow(x)) {
    refuse(sprintf("'x' has %d rows but 'y' has %d values. They must match.", nrow(x), length(y)))
  }
  weights <- check_weights(weights, nrow(x), rownames(x))
  used <- if (is.null(weights)) rep(TRUE, nrow(x)) else weights > 0
  check_finite(x, "The regressor", rownames(x), used)
  check_finite(y, "The response", rownames(x), used)
  design <- with_intercept(x, intercept)

  options <- c(
    list(
      method = method, quantile = if (!missing(quantile)) quantile, k0 = k0,
      seed = if (!missing(seed)) whole_seed(seed), time_limit = time_limit, gap = gap, solver = solver,
      solver_options = if (length(solver_options)) as.list(solver_options), l1_bound = l1_bound,
      cutoff = cutoff, flagging = flagging, n_jobs = n_jobs, progress = progress, cov_type = cov_type
    ),
    if (missing(control)) control else merge_control(control, lqs.control(...))
  )
  options <- encode_options(forgive_counts(options, ncol(design)))
  options <- c(options, encode_coefficient_options(start, constraints, bounds, colnames(design)))
  if (is.list(cov_kwds)) cov_kwds$groups <- groups_in(cov_kwds)
  options$cov_kwds <- encode_cov_kwds(cov_kwds, used, rownames(x))
  reply <- ask_python("fit", data = encode_data(design, y, weights, intercept, used), options = options)

  fit <- new_fit(reply, design, y, used, intercept, method)
  attr(fit, "call") <- replayable(match.call())
  fit$x <- x
  fit$y <- y
  fit$weights <- weights
  # With the data, these state the problem again, for mm() and for proofs.
  fit$problem <- list(k0 = k0)
  fit$problem$constraints <- constraints
  fit$problem$bounds <- bounds
  fit$problem$l1_bound <- l1_bound
  fit$problem$cov_kwds <- cov_kwds
  fit$reweighted <- refit_of(fit)
  cautions <- name_levels(reply, if (is.data.frame(frame)) frame[-1L] else x, which(used), row_labels(fit))
  fit$notes <- c(cautions, as.character(reply$notes))
  report(fit, reply, cautions)
}

with_intercept <- function(x, intercept) if (intercept) cbind("(Intercept)" = rep(1, nrow(x)), x) else x

# Name the function so that update() finds it, whether MASS masks it or pylqs is not attached at all.
replayable <- function(call) {
  call[[1L]] <- bridge$name
  call
}
