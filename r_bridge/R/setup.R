# Setting up Python, and choosing which one to start.

# This runs when the package is installed, in its source folder.
checkout <- if (file.exists("../pylqs/r/bridge.py")) normalizePath("..", winslash = "/")

.onLoad <- function(libname, pkgname) {
  declare_requirement(asNamespace("reticulate"), python_source())
}

# reticulate 1.41 and later build an environment from this at the first fit, if they find no other.
declare_requirement <- function(reticulate, source) {
  if (!is.null(reticulate$py_require) && !is.null(source)) {
    reticulate$py_require(paste("pylqs @", as_url(source)), python_version = ">=3.11")
  }
}

install_pylqs <- function(python = NULL, compile = TRUE) {
  source <- python_source()
  if (is.null(source)) {
    refuse(paste(
      "This copy of the R package holds no Python source.",
      "Name a clone with options(pylqs.source = \"/path/to/pylqs\"), and try again."
    ))
  }
  own <- own_python()
  if (!is.null(python) || !is_suitable(own)) {
    if (is.null(python)) python <- find_python()
    if (!is.character(python) || length(python) != 1L || !is_suitable(python)) {
      refuse(paste("'python' must be the path of", suitable_python))
    }
    run_python(python, c("-m", "venv", if (!is_inside(python, own_environment())) "--clear", own_environment()))
  }
  # An environment that uv made has no pip.
  if (!python_succeeds(own, "import pip")) run_python(own, c("-m", "ensurepip"))
  # A build leaves files in its folder, which the next build would take for source.
  if (dir.exists(source)) {
    source <- copy_source(source, tempfile("pylqs"))
    on.exit(unlink(source, recursive = TRUE))
  }
  run_python(own, c("-m", "pip", "install", source))
  if (isTRUE(compile)) run_python(own, c("-m", "pylqs", "compile"))

  message("pylqs is installed in ", own_environment(), ".")
  for (name in chosen_by()) message(name, " names another Python. Unset it to use this one.")
  if (reticulate::py_available()) message("Python has already started, so restart R before you fit.")
  invisible(own)
}

own_environment <- function() file.path(path.expand(reticulate::virtualenv_root()), "r-pylqs")

own_python <- function() {
  file.path(own_environment(), if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python")
}

is_inside <- function(file, folder) {
  startsWith(normalizePath(dirname(file), "/", FALSE), paste0(normalizePath(folder, "/", FALSE), "/"))
}

# The environment variables by which the user has named a Python.
chosen_by <- function() {
  names <- c("RETICULATE_PYTHON", "RETICULATE_PYTHON_ENV")
  names[nzchar(Sys.getenv(names))]
}

suitable_python <- paste(
  "Python 3.11 or later, with its module venv and a shared library.",
  "On Debian and Ubuntu, those are the packages python3-venv and libpython3-dev."
)

is_suitable <- function(python) {
  python_succeeds(python, paste(
    "import ensurepip, glob, os, sys, sysconfig, venv",
    "folders = filter(None, sysconfig.get_config_vars('LIBPL', 'LIBDIR'))",
    "name = 'libpython%d.%d*.so*' % sys.version_info[:2]",
    "shared = sys.platform != 'linux' or any(glob.glob(os.path.join(folder, name)) for folder in folders)",
    "sys.exit(sys.version_info < (3, 11) or not shared)",
    sep = "; "
  ))
}

find_python <- function() {
  # Recent versions of reticulate know where else Python is installed.
  starter <- asNamespace("reticulate")$virtualenv_starter
  on_path <- Sys.which(c("python3", "python", "py", sprintf("python3.%d", 20:11)))
  python <- Find(is_suitable, on_path[nzchar(on_path)])
  if (is.null(python) && !is.null(starter)) python <- Find(is_suitable, starter(">=3.11", all = TRUE)$path)
  if (is.null(python)) {
    refuse(class = "pylqs_no_python", paste(
      "pylqs needs", suitable_python, "Install it, or give its path as 'python'.",
      "Or go straight to lqs(): with reticulate 1.41 or later, the first fit downloads a Python."
    ))
  }
  python
}

python_succeeds <- function(python, code) {
  call_python(python, c("-c", code), stdout = FALSE, stderr = FALSE) == 0L
}

run_python <- function(python, arguments) {
  if (call_python(python, arguments) != 0L) {
    refuse(paste("This command failed, for the reason shown above:", paste(c(python, arguments), collapse = " ")))
  }
}

# -I keeps out the working folder and PYTHONPATH. R's library path could give this Python another's libpython.
call_python <- function(python, arguments, ...) {
  given <- strsplit(Sys.getenv("LD_LIBRARY_PATH"), ":", fixed = TRUE)[[1L]]
  system_folders <- grepl("^/(usr/)?lib(64|/[^/]*-linux-[^/]*)?/?$", given)
  with_variables(
    if (any(system_folders)) c(LD_LIBRARY_PATH = paste(given[!system_folders], collapse = ":")),
    suppressWarnings(system2(path.expand(python), shQuote(c("-I", arguments)), ...))
  )
}

with_variables <- function(values, code) {
  if (length(values)) {
    before <- Sys.getenv(names(values), NA, names = TRUE)
    on.exit({
      Sys.unsetenv(names(before)[is.na(before)])
      if (!all(is.na(before))) do.call(Sys.setenv, as.list(before[!is.na(before)]))
    })
    do.call(Sys.setenv, as.list(values))
  }
  code
}

# Evaluate `code` so that, if it starts Python, r-pylqs outranks every environment that reticulate merely comes
# across, such as a .venv in the working folder. reticulate reads these two variables only after the user's own
# choices; which of them comes next depends on its version.
preferring_own_python <- function(code) {
  applies <- !reticulate::py_available() && !length(chosen_by()) && file.exists(own_python())
  with_variables(if (applies) c(VIRTUAL_ENV = own_environment(), RETICULATE_PYTHON_FALLBACK = own_python()), code)
}

# Whether a fit would run with no download. The examples, the vignette and the tests ask this first.
python_ready <- function() {
  named <- length(chosen_by()) && Sys.getenv("RETICULATE_PYTHON") != "managed"
  settled <- reticulate::py_available() || named || (!length(chosen_by()) && file.exists(own_python()))
  settled && with_variables(
    c(RETICULATE_USE_MANAGED_VENV = "no"),
    tryCatch(is.function(connect()), pylqs_no_python = function(failure) FALSE)
  )
}

# The folder or URL from which to install the Python package, or NULL. The bare name will not do: pylqs is not on
# PyPI, so it could fetch somebody else's code.
#
# The R package carries the source, through links that building or installing it replaces with copies. Where links
# do not survive, as in most clones on Windows, it goes back to where it came from.
python_source <- function(description = utils::packageDescription("pylqs"), folder = checkout,
                          carried = system.file("python", package = "pylqs")) {
  if (!is.null(getOption("pylqs.source"))) {
    return(getOption("pylqs.source"))
  }
  if (nzchar(carried) && holds_source(carried)) {
    return(carried)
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
  if (!is.null(folder) && holds_source(folder)) folder
}

holds_source <- function(folder) file.exists(file.path(folder, "pylqs", "r", "bridge.py"))

# Copy what a build reads from `folder` to `target`, and return that.
copy_source <- function(folder, target) {
  inside <- function(part) file.path(part, list.files(file.path(folder, part), recursive = TRUE))
  files <- c("pyproject.toml", "README.md", "LICENSE", inside("pylqs"), inside("r_bridge/R"))
  files <- files[!grepl("__pycache__", files, fixed = TRUE)]
  for (part in unique(dirname(file.path(target, files)))) dir.create(part, FALSE, recursive = TRUE)
  if (!all(file.copy(file.path(folder, files), file.path(target, files), overwrite = TRUE, copy.mode = FALSE))) {
    refuse(sprintf("The Python source could not be copied from '%s' to '%s'.", folder, target))
  }
  target
}

# A build writes in its folder, so one in a read-only library is first copied to the user's cache.
as_url <- function(source) {
  if (!dir.exists(source)) {
    return(source)
  }
  if (file.access(source, 2L) != 0L) {
    installed <- format(file.mtime(file.path(source, "pyproject.toml")), "%Y%m%d%H%M%S", tz = "UTC")
    copy <- file.path(tools::R_user_dir("pylqs", "cache"), installed)
    # The copy gets its name once it is whole. Loading the package must not fail for want of a cache.
    if (!dir.exists(copy)) {
      try(suppressWarnings(file.rename(copy_source(source, tempfile(tmpdir = dirname(copy))), copy)), silent = TRUE)
    }
    if (dir.exists(copy)) source <- copy
  }
  parts <- strsplit(normalizePath(source, winslash = "/"), "/", fixed = TRUE)[[1L]]
  parts <- vapply(parts[nzchar(parts)], utils::URLencode, "", TRUE, TRUE)
  sub("^(file:///[A-Za-z])%3A", "\\1:", paste0("file:///", paste(parts, collapse = "/")))
}
