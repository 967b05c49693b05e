# Finding Python and talking to it.
#
# Arrays cross as raw vectors, because reticulate before 1.38 fails on NumPy 2 arrays or crashes R. The solver
# raises nothing: its errors, warnings and interrupts come back as data, and so read the same with any
# reticulate and with rpy2. The other end is pylqs/r/bridge.py.

# The Python package checks this, since the two are installed separately.
protocol <- 1L

# `fit` is the Python function, found at the first fit. `name` is what a stored call names.
# pylqs.r.expose() sets both, and so never reaches reticulate.
bridge <- new.env(parent = emptyenv())
bridge$name <- quote(pylqs::lqs)

# This runs when the package is installed, in its source folder.
checkout <- if (file.exists("../pylqs/r/bridge.py")) normalizePath("..", winslash = "/")

.onLoad <- function(libname, pkgname) {
  declare_requirement(asNamespace("reticulate"), python_source())
}

declare_requirement <- function(reticulate, source) {
  if (!is.null(source) && !is.null(reticulate$py_require)) {
    reticulate$py_require(paste("pylqs @", source), python_version = ">=3.11")
  }
}

# The URL from which pip can install the Python package, or NULL. The bare name will not do: pylqs is not on
# PyPI, so it could fetch somebody else's code.
python_source <- function(description = utils::packageDescription("pylqs"), folder = checkout) {
  if (!is.null(getOption("pylqs.source"))) {
    return(getOption("pylqs.source"))
  }
  commit <- description[["RemoteSha"]]
  type <- c(description[["RemoteType"]], "")[[1L]]
  if (type == "github" && identical(description[["RemoteHost"]], "api.github.com")) {
    owner <- description[["RemoteUsername"]]
    return(sprintf("git+https://github.com/%s/%s@%s", owner, description[["RemoteRepo"]], commit))
  }
  if (type %in% c("git", "xgit", "git2r") && isTRUE(grepl("://", description[["RemoteUrl"]], fixed = TRUE))) {
    return(sprintf("git+%s@%s", description[["RemoteUrl"]], commit))
  }
  if (!is.null(folder) && file.exists(file.path(folder, "pyproject.toml"))) {
    parts <- vapply(strsplit(folder, "/", fixed = TRUE)[[1L]], utils::URLencode, "", TRUE, TRUE)
    return(sub("^(file:///[A-Za-z])%3A", "\\1:", paste0("file:///", paste(parts[nzchar(parts)], collapse = "/"))))
  }
  NULL
}

connect <- function() {
  # Old versions can crash if R takes an interrupt while Python runs: see pylqs/r/interrupts.py.
  racy <- utils::packageVersion("reticulate") < "1.37"
  shield <- if (racy) suspendInterrupts else identity
  fit <- tryCatch(
    shield(reticulate::import("pylqs.r.bridge")[[if (racy) "fit_shielded" else "fit"]]),
    error = function(failure) refuse(setup_advice(conditionMessage(failure)), "pylqs_no_python")
  )
  bridge$fit <- function(...) shield(fit(...))
}

setup_advice <- function(cause) {
  source <- python_source()
  requirement <- if (is.null(source)) "/path/to/your/clone/of/pylqs" else source
  python <- if (reticulate::py_available()) reticulate::py_config()$python
  windows <- .Platform$OS.type == "windows"
  home <- file.path(reticulate::virtualenv_root(), "r-pylqs")
  fresh <- file.path(path.expand(home), if (windows) "Scripts/python.exe" else "bin/python")
  install <- function(python) paste("  ", shQuote(python), "-m pip install", shQuote(requirement))
  paste(
    c(
      "The Python package pylqs could not be loaded.",
      paste("  ", trimws(cause)),
      if (!is.null(python)) c("To add it to the Python that R is using, run in a terminal:", install(python)),
      "To give it an environment of its own, which R will find, run with Python 3.11 or later:",
      paste("  ", if (windows) "py" else "python3", "-m venv", shQuote(path.expand(home))),
      install(fresh),
      "Then restart R. To use another Python that has pylqs, start the session with",
      "   Sys.setenv(RETICULATE_PYTHON = \"/path/to/python\")"
    ),
    collapse = "\n"
  )
}

ask_solver <- function(x, y, intercept, options) {
  if (is.null(bridge$fit)) connect()
  names <- as.list(enc2utf8(make.unique(bare(colnames(x)))))
  reply <- bridge$fit(protocol, as_bytes(t(x)), as_bytes(y), names, intercept, options)
  for (message in reply$warnings) caution(message)
  if (!is.null(reply$error)) refuse(reply$error)
  if (isTRUE(reply$interrupted)) interrupt(NULL)
  reply
}

as_bytes <- function(values) writeBin(as.double(values), raw())

as_doubles <- function(bytes) readBin(bytes, "double", length(bytes) %/% 8L)

# Python has used up the user's Ctrl-C, so do here what R would have done with it.
interrupt <- function(result) {
  signalCondition(structure(
    list(message = "The fit was interrupted.", call = NULL, result = result),
    class = c("pylqs_interrupt", "interrupt", "condition")
  ))
  # rpy2 reports any jump to the top level with R's last error message.
  try(stop("The fit was interrupted.", call. = FALSE), silent = TRUE)
  cat("\n", file = stderr())
  invokeRestart("abort")
}
