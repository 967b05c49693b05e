# Talking to Python.
#
# Arrays cross as raw vectors, because reticulate before 1.38 fails on NumPy 2 arrays or crashes R. The solver
# raises nothing: its errors, warnings and interrupts come back as data, and so read the same with any
# reticulate and with rpy2. The other end is pylqs/r/bridge.py.

# The Python package checks this, since the two are installed separately.
protocol <- 2L

# `answer` is the Python function, found at the first request. `name` is what a stored call names.
# pylqs.r.expose() sets both, and so never reaches reticulate.
bridge <- new.env(parent = emptyenv())
bridge$name <- quote(pylqs::lqs)

connect <- function() {
  # Old versions can crash if R takes an interrupt while Python runs: see pylqs/r/interrupts.py.
  racy <- utils::packageVersion("reticulate") < "1.37"
  shield <- if (racy) suspendInterrupts else identity
  answer <- tryCatch(
    shield(preferring_own_python(reticulate::import("pylqs.r.bridge"))[[if (racy) "answer_shielded" else "answer"]]),
    error = function(failure) refuse(setup_advice(conditionMessage(failure)), "pylqs_no_python")
  )
  bridge$answer <- function(...) shield(answer(...))
}

setup_advice <- function(cause) {
  started <- reticulate::py_available()
  paste(
    c(
      "The Python package pylqs is missing, or is not from this release.",
      paste("  ", trimws(cause)),
      if (started) paste("R is using", reticulate::py_config()$python),
      paste0("Run pylqs::install_pylqs()", if (started) ", then restart R", "."),
      sprintf("Also unset %s, or set it to a Python that has pylqs.", chosen_by())
    ),
    collapse = "\n"
  )
}

# `task` names a function of pylqs/r/tasks.py, and `...` are its arguments.
ask_python <- function(task, ...) {
  if (is.null(bridge$answer)) connect()
  reply <- bridge$answer(protocol, task, list(...))
  for (message in reply$warnings) caution(message)
  if (!is.null(reply$error)) refuse(reply$error)
  if (isTRUE(reply$interrupted)) interrupt(NULL)
  reply
}

# The model matrix, the response less any offset, and the weights, in the rows `used`.
encode_data <- function(x, y, weights, intercept, used) {
  if (!all(used)) x <- x[used, , drop = FALSE]
  data <- list(
    x = as_bytes(t(x)), y = as_bytes(y[used]), names = as.list(enc2utf8(make.unique(bare(colnames(x))))),
    intercept = intercept
  )
  if (any(weights[used] != 1)) data$weights <- as_bytes(weights[used])
  data
}

as_bytes <- function(values) writeBin(as.double(values), raw())

as_doubles <- function(bytes) readBin(bytes, "double", length(bytes) %/% 8L)

# Python has used up the user's Ctrl-C, so do here what R would have done with it.
interrupt <- function(result) {
  signalCondition(structure(
    list(message = "pylqs was interrupted.", call = NULL, result = result),
    class = c("pylqs_interrupt", "interrupt", "condition")
  ))
  # rpy2 reports any jump to the top level with R's last error message.
  try(stop("pylqs was interrupted.", call. = FALSE), silent = TRUE)
  cat("\n", file = stderr())
  invokeRestart("abort")
}
