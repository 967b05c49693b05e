# Proof files, which a small checker confirms without trusting the solver.

save_proof <- function(fit, path, time_limit = NULL) {
  ask_about_proof("save_proof", fit, file_name(path), time_limit)
  invisible(path)
}

verify <- function(x, path = NULL, time_limit = NULL) {
  reply <- if (!missing(x) && inherits(x, "pylqs")) {
    ask_about_proof("verify_fit", x, if (!is.null(path)) file_name(path), time_limit)
  } else if (missing(x) || (is.character(x) && is.null(path))) {
    ask_python("verify_file", path = file_name(if (missing(x)) path else x), time_limit = encode_seconds(time_limit))
  } else {
    refuse("Give a result of pylqs::lqs(), the path of a proof file, or both in that order.")
  }
  structure(reply[c("holds", "lower_bound", "upper_bound", "message")], class = c("pylqs_verdict", "list"))
}

print.pylqs_verdict <- function(x, ...) {
  say(strsplit(x$message, "\n", fixed = TRUE)[[1L]])
  invisible(x)
}

ask_about_proof <- function(task, fit, path, time_limit) {
  stated <- restate(fit)
  labels <- list(response_name = "y")
  if (!is.null(fit[["terms"]])) {
    parts <- list(response_name = fit$terms[[2L]], formula = formula.pylqs(fit))
    labels <- lapply(parts, function(part) enc2utf8(deparse1(part)))
  }
  ask_python(
    task,
    data = stated$data, options = stated$options, claim = stated$claim, labels = labels, path = path,
    time_limit = encode_seconds(time_limit)
  )
}

file_name <- function(path) {
  if (!is.character(path) || length(path) != 1L || is.na(path) || !nzchar(path)) {
    refuse("'path' must be the name of one file.")
  }
  enc2utf8(path.expand(as.vector(path)))
}

encode_seconds <- function(time_limit) {
  seconds <- encode(time_limit, "time_limit")
  if (!is.null(seconds) && !(is.numeric(seconds) && seconds > 0)) {
    refuse("'time_limit' must be a positive number of seconds.")
  }
  seconds
}
