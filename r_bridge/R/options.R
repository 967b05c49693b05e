# Options, from R's spellings to the scalars, plain lists and raw vectors that cross to Python unharmed.
# Python checks their ranges.

# Only what the caller gave is passed on, since a solver may have defaults of its own.
lqs.control <- function(psamp = NULL, nsamp = NULL, adjust = NULL, ...) {
  if (...length()) {
    name <- c(...names(), "")[[1L]]
    refuse(if (is.na(name) || !nzchar(name)) {
      "There is an argument too many. Give options by name."
    } else {
      sprintf("'%s' is not an option of lqs(). See ?pylqs::lqs.", name)
    })
  }
  if (length(psamp) == 1L && is.na(psamp)) psamp <- NULL
  if (is.numeric(adjust)) adjust <- as.logical(adjust)
  list(psamp = psamp, nsamp = nsamp, adjust = adjust)
}

merge_control <- function(control, loose) {
  if (!is.null(control) && !is.list(control)) {
    refuse("'control' must be a list, such as list(nsamp = \"exact\").")
  }
  control <- do.call(lqs.control, as.list(control), quote = TRUE)
  absent <- vapply(control, is.null, NA)
  control[absent] <- loose[absent]
  control
}

# MASS lets these pass, so scripts have them: quantile = 0.75 * n, for one.
forgive_counts <- function(options, n_coefs) {
  for (name in c("quantile", "nsamp", "psamp")) {
    if (is.numeric(options[[name]]) && isTRUE(options[[name]] > 1)) options[[name]] <- floor(options[[name]])
  }
  if (is.numeric(options$psamp) && isTRUE(options$psamp < n_coefs)) {
    caution(sprintf("'psamp' is raised to %d, the number of coefficients.", n_coefs))
    options$psamp <- n_coefs
  }
  options
}

# MASS takes a whole saved .Random.seed, which is folded here into one number.
whole_seed <- function(seed) {
  if (is.null(seed)) {
    return(NULL)
  }
  if (!is.numeric(seed) || !length(seed) || (length(seed) == 1L && !isTRUE(seed %% 1 == 0))) {
    refuse("'seed' must be a whole number or a saved .Random.seed.")
  }
  modulus <- 2147483647
  sum((floor(seed) %% modulus * seq_along(seed)) %% modulus, na.rm = TRUE) %% modulus
}

encode_options <- function(options) {
  options <- options[!vapply(options, is.null, NA)]
  for (name in names(options)) options[[name]] <- encode(options[[name]], name)
  options
}

# reticulate would send an integer NA as -2147483648, a logical NA as True and a text NA as "NA".
encode <- function(value, name) {
  if (is.null(value)) {
    return(NULL)
  }
  if (is.list(value)) {
    return(lapply(value, encode, name))
  }
  if (inherits(value, "difftime")) value <- as.double(value, units = "secs")
  if (is.factor(value)) value <- as.character(value)
  if (!is.numeric(value) && !is.logical(value) && !is.character(value)) {
    refuse(sprintf("'%s' must be made of numbers, text or logical values.", name))
  }
  if (anyNA(value)) {
    refuse(sprintf("'%s' must not be NA.", name))
  }
  value <- as.vector(value)
  if (length(value) == 1L) value else as.list(value)
}

# The options that have one entry per coefficient.
encode_coefficient_options <- function(start, constraints, bounds, names) {
  options <- list()
  if (!is.null(start)) options$start <- encode_start(start, names)
  if (length(constraints)) options$constraints <- encode_constraints(constraints, names)
  if (length(bounds)) options$bounds <- encode_bounds(bounds, names)
  options
}

encode_start <- function(start, names) {
  if (is.list(start) && !is.null(start[["coefficients"]])) start <- start[["coefficients"]]
  if (!is.numeric(start) || length(start) != length(names) || !all(is.finite(start))) {
    refuse(sprintf("'start' must be a fit, or %d finite numbers for %s.", length(names), quoted(names)))
  }
  if (!anyDuplicated(names) && setequal(names(start), names)) start <- start[names]
  as_bytes(start)
}

encode_constraints <- function(constraints, names) {
  if (is.character(constraints) || all(vapply(constraints, is.character, NA))) {
    return(list(text = encode(as.list(unname(unlist(constraints))), "constraints")))
  }
  if (!is.list(constraints) || length(constraints) != 2L) {
    refuse("'constraints' must be text such as c(\"x1 >= 0\", \"x1 + x2 = 1\"), or list(A, b) for A %*% beta <= b.")
  }
  if (identical(names(constraints), c("b", "A"))) constraints <- rev(constraints)
  a <- constraints[[1L]]
  b <- constraints[[2L]]
  a <- if (is.null(dim(a))) t(a) else as.matrix(a)
  if (!is.numeric(a) || !is.numeric(b) || ncol(a) != length(names) || nrow(a) != length(b)) {
    refuse(sprintf(
      "In 'constraints', A must be numeric, with a row for each number in b and a column for each of %s.",
      quoted(names)
    ))
  }
  if (anyNA(a) || anyNA(b)) {
    refuse("'constraints' must not hold NA.")
  }
  if (!anyDuplicated(names) && setequal(colnames(a), names)) a <- a[, names, drop = FALSE]
  list(a = as_bytes(t(a)), b = as_bytes(b))
}

encode_bounds <- function(bounds, names) {
  pair <- function(limits) length(limits) == 2L && (is.numeric(limits) || all(is.na(limits)))
  if (!is.list(bounds) || is.null(names(bounds)) || !all(vapply(bounds, pair, NA))) {
    refuse("'bounds' must be a named list of pairs, such as list(x1 = c(0, Inf)).")
  }
  columns <- match(bare(names(bounds)), bare(names))
  if (anyNA(columns)) {
    refuse(sprintf(
      "'bounds' names '%s', but the coefficients are %s.", names(bounds)[is.na(columns)][[1L]], quoted(names)
    ))
  }
  lower <- rep(-Inf, length(names))
  upper <- rep(Inf, length(names))
  for (entry in seq_along(bounds)) {
    column <- columns[[entry]]
    lower[[column]] <- max(lower[[column]], bounds[[entry]][[1L]], na.rm = TRUE)
    upper[[column]] <- min(upper[[column]], bounds[[entry]][[2L]], na.rm = TRUE)
  }
  list(lower = as_bytes(lower), upper = as_bytes(upper))
}

# The groups of a cluster covariance, as a data frame with a column for each way of grouping; or NULL.
groups_in <- function(cov_kwds, data = NULL) {
  if (!is.null(cov_kwds) && (!is.list(cov_kwds) || (length(cov_kwds) && is.null(names(cov_kwds))))) {
    refuse("'cov_kwds' must be a named list, such as list(groups = ~firm) or list(maxlags = 4).")
  }
  groups <- cov_kwds[["groups"]]
  if (inherits(groups, "formula") && length(groups) == 2L) {
    return(stats::model.frame(groups, data, na.action = stats::na.pass))
  }
  if (is.null(groups)) {
    return(NULL)
  }
  ways <- if (is.matrix(groups)) as.data.frame(groups) else if (is.list(groups)) groups else list(groups)
  if (!length(ways) || !all(vapply(ways, is.atomic, NA)) || any(lengths(ways) != max(lengths(ways), 2L))) {
    refuse("'groups' must be a formula such as ~firm, or a label for each row.")
  }
  list2DF(stats::setNames(as.list(ways), seq_along(ways)))
}

encode_cov_kwds <- function(cov_kwds, used, rows) {
  groups <- groups_in(cov_kwds)
  encoded <- encode_options(cov_kwds[names(cov_kwds) != "groups"])
  if (!is.null(groups)) {
    if (nrow(groups) != length(used)) {
      refuse(sprintf("'groups' has %d labels for %d rows. Give one for every row.", nrow(groups), length(used)))
    }
    absent <- used & !stats::complete.cases(groups)
    if (any(absent)) refuse(sprintf("The group is missing in row %s.", row_name(which.max(absent), rows)))
    encoded$groups <- unname(lapply(groups, function(way) as_bytes(match(way, way)[used])))
  }
  if (length(encoded)) encoded
}

# model.matrix() puts backticks round an odd column name. Options may name it with or without them.
bare <- function(names) sub("^`([^`]*)`$", "\\1", names)

quoted <- function(names) paste0("'", names, "'", collapse = ", ")
