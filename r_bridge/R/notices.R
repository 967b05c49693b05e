# The warnings, and the interrupt, with which a fit can end.

# Signal what the user must know about a finished fit, and return it.
report <- function(fit, reply, cautions) {
  if (reply$status == "interrupted") interrupt(fit)
  if (reply$status == "time_limit") {
    caution(paste(reply$text, proof_advice(reply$advised_limit, fit$certificate$seconds)), "pylqs_not_certified")
  }
  if (length(reply$undetermined)) {
    free <- list_rows(sprintf("'%s'", names(fit$coefficients)[as_doubles(reply$undetermined) + 1]))
    caution(sprintf("The kept rows do not determine %s: other values fit them as well.", free), "pylqs_undetermined")
  }
  for (message in cautions) caution(message)
  fit
}

# `limit` should be enough for the rest of the proof, and is infinite without a forecast. R cannot resume a proof, so
# the time `spent` is needed again.
proof_advice <- function(limit, spent) {
  finish <- if (is.finite(limit)) {
    sprintf("update(fit, start = fit, time_limit = %.0f) should finish it", 10 * ceiling((limit + spent) / 10))
  } else {
    "update(fit, start = fit, time_limit = 600) tries for longer"
  }
  paste0(finish, ", and solver = \"heuristic\" skips the proof.")
}

# Python's warnings about the data, in which it left "<level 1>" and so on for the levels whose rows it lists.
name_levels <- function(reply, variables, used, labels) {
  messages <- as.character(reply$cautions)
  sizes <- as_doubles(reply$level_sizes)
  if (length(sizes)) {
    variables <- Filter(function(column) is.null(dim(column)), as.data.frame(variables)[used, , drop = FALSE])
    levels <- split(as_doubles(reply$levels) + 1, rep(seq_along(sizes), sizes))
    names <- vapply(levels, level_name, "", variables, labels[used])
    places <- gregexpr("<level [0-9]+>", messages)
    regmatches(messages, places) <- lapply(regmatches(messages, places), function(found) names[gsub("\\D", "", found)])
  }
  messages
}

# The fewest variables whose values pick out `rows`, if one or two do.
level_name <- function(rows, variables, labels) {
  where <- paste("rows", list_rows(labels[rows], 4L))
  matches <- Filter(function(same) all(same[rows]), lapply(variables, function(column) column == column[[rows[[1L]]]]))
  pairs <- if (length(matches) %in% 2:20) utils::combn(names(matches), 2L, simplify = FALSE)
  chosen <- Find(function(some) sum(Reduce(`&`, matches[some])) == length(rows), c(as.list(names(matches)), pairs))
  if (is.null(chosen)) {
    return(paste("the level of", where))
  }
  values <- vapply(variables[chosen], function(column) format(column[[rows[[1L]]]]), "")
  sprintf("%s (%s)", paste(chosen, "=", values, collapse = ", "), where)
}
