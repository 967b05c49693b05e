# What pylqs.r runs in the embedded R. Failures that the caller can remedy come back as list(error = ).

as_bytes <- function(values) writeBin(as.double(values), raw())

absent_packages <- function(packages) {
  as.list(packages[!vapply(packages, requireNamespace, NA, quietly = TRUE)])
}

# Do for the R package's source what library() does for the installed package.
expose <- function(files, solver) {
  # `.packageName` makes this a top-level environment, so lqs() has a table of methods apart from MASS's.
  home <- list2env(list(.packageName = "pylqs"), parent = .BaseNamespaceEnv)
  for (file in files) sys.source(file, home, keep.source = FALSE)
  home$bridge$answer <- solver
  home$bridge$name <- quote(lqs)

  registerS3method("lqs", "formula", home$lqs_formula, envir = home)
  registerS3method("lqs", "default", home$lqs_default, envir = home)
  pattern <- "^(.+?)[.]((summary[.])?pylqs(_[a-z]+)?)$"
  methods <- grep(pattern, ls(home), value = TRUE, perl = TRUE)
  generics <- sub(pattern, "\\1", methods, perl = TRUE)
  classes <- sub(pattern, "\\2", methods, perl = TRUE)
  register <- function(owner) {
    for (i in which(vapply(generics, exists, NA, envir = owner, inherits = FALSE))) {
      registerS3method(generics[[i]], classes[[i]], home[[methods[[i]]]], envir = owner)
    }
  }
  for (owner in list(.BaseNamespaceEnv, asNamespace("stats"))) register(owner)
  lapply(c("car", "emmeans", "generics", "lmtest", "sandwich"), function(package) {
    register_there <- function(...) register(asNamespace(package))
    if (isNamespaceLoaded(package)) register_there()
    setHook(packageEvent(package, "onLoad"), register_there)
  })

  for (name in c("lqs", "lmsreg", "ltsreg")) assign(name, home[[name]], envir = globalenv())
  # These mask nothing of MASS's, and `mm` may well be the name of the user's own matrix.
  if ("pylqs" %in% search()) detach("pylqs")
  attach(mget(c("mm", "save_proof", "verify"), home), name = "pylqs", warn.conflicts = FALSE)
  NULL
}

dataset <- function(name, package) {
  if (!nzchar(package) || !nzchar(system.file("DESCRIPTION", package = package))) {
    return(list(error = "package"))
  }
  # An entry reads "stack.x (stackloss)" when the object is stored under another name.
  items <- suppressWarnings(utils::data(package = package))$results[, "Item"]
  objects <- sub(" [(].*", "", items)
  if (!name %in% objects) {
    return(list(error = "name", known = as.list(objects)))
  }
  found <- new.env()
  utils::data(list = sub(".*[(](.*)[)]$", "\\1", items[[match(name, objects)]]), package = package, envir = found)
  value <- found[[name]]
  if (is.atomic(value) && is.null(dim(value))) value <- stats::setNames(data.frame(value), name)
  columns <- is.list(value) && all(vapply(value, is.vector, NA)) && length(unique(lengths(value))) == 1L
  if (!is.data.frame(value) && !is.array(value) && !columns) {
    return(list(error = "shape", class = class(value)[[1L]]))
  }
  frame <- as.data.frame(value)
  labels <- attr(frame, "row.names")
  # This spreads matrix columns out.
  frame <- do.call(data.frame, c(lapply(frame, unprotected), list(check.names = FALSE, row.names = NULL)))
  list(
    names = as.list(enc2utf8(names(frame))),
    columns = unname(lapply(frame, describe_column)),
    labels = if (is.character(labels) && !identical(labels, as.character(seq_along(labels)))) as.list(enc2utf8(labels))
  )
}

unprotected <- function(column) structure(column, class = setdiff(oldClass(column), "AsIs"))

# Everything but text goes as doubles, in which NA is unmistakable.
describe_column <- function(column) {
  if (is.factor(column)) {
    column <- factor(column, levels = levels(column))
    return(list(
      kind = "factor", values = as_bytes(column), levels = as.list(enc2utf8(levels(column))),
      ordered = is.ordered(column)
    ))
  }
  if (inherits(column, c("Date", "POSIXt"))) {
    return(list(kind = "time", values = as_bytes(as.POSIXct(column))))
  }
  if (typeof(column) %in% c("double", "integer", "logical")) {
    return(list(kind = typeof(column), values = as_bytes(column)))
  }
  list(kind = "text", values = as.list(enc2utf8(as.character(column))))
}

# One peer's raw coefficients, in the order of the columns of x. `intercept` is a position from 1, or 0.
peer <- function(name, x, y, intercept, method, quantile, k0, seed, control) {
  x <- matrix(x, length(y), byrow = TRUE)
  slopes <- setdiff(seq_len(ncol(x)), intercept)
  regressors <- x[, slopes, drop = FALSE]
  colnames(regressors) <- sprintf("x%d", slopes)
  fit <- switch(name,
    "MASS::lqs" = function() {
      arguments <- list(quote(regressors), quote(y), intercept > 0, method, quantile, k0 = k0)
      do.call(MASS::lqs, c(arguments, control))$coefficients
    },
    "robustbase::ltsReg" = function() {
      # The share at which ltsReg keeps `quantile` rows. It keeps no fewer than `half`.
      n <- length(y)
      half <- (n + ncol(x) + 1) %/% 2
      alpha <- min(1, max(0.5, (quantile + 0.5 - 2 * half + n) / (2 * (n - half))))
      fit <- if (length(slopes)) {
        robustbase::ltsReg(regressors, y, intercept = intercept > 0, alpha = alpha, mcd = FALSE)
      } else {
        robustbase::ltsReg(y ~ 1, alpha = alpha, mcd = FALSE)
      }
      fit$raw.coefficients
    },
    "robustbase::lmrob.S" = function() {
      settings <- robustbase::lmrob.control(psi = "bisquare", tuning.chi = k0, bb = 0.5)
      robustbase::lmrob.S(x[, c(intercept, slopes), drop = FALSE], y, settings)$coefficients
    }
  )

  state <- globalenv()$.Random.seed
  on.exit(if (is.null(state)) rm(".Random.seed", envir = globalenv()) else assign(".Random.seed", state, globalenv()))
  set.seed(seed)
  started <- Sys.time()
  tryCatch(
    {
      coefficients <- suppressWarnings(fit())
      seconds <- as.double(Sys.time() - started, units = "secs")
      list(coefficients = as_bytes(coefficients[order(c(intercept[intercept > 0], slopes))]), seconds = seconds)
    },
    error = function(failure) list(error = conditionMessage(failure))
  )
}
