test_that("the R package carries the Python source, and otherwise goes back to where it came from", {
  github <- list(
    RemoteType = "github", RemoteHost = "api.github.com", RemoteUsername = "me", RemoteRepo = "pylqs", RemoteSha = "abc"
  )
  expect_identical(python_source(github, NULL, ""), "git+https://github.com/me/pylqs@abc")
  git <- list(RemoteType = "xgit", RemoteUrl = "https://example.org/pylqs.git", RemoteSha = "abc")
  expect_identical(python_source(git, NULL, ""), "git+https://example.org/pylqs.git@abc")

  # Without links, a checkout has a short text file in place of each.
  clone <- file.path(normalizePath(tempdir(), "/"), "my clone #2")
  dir.create(clone)
  writeLines("../../../pylqs", file.path(clone, "pylqs"))
  expect_null(python_source(list(), clone, clone))
  unlink(file.path(clone, "pylqs"))
  dir.create(file.path(clone, "pylqs", "r"), recursive = TRUE)
  file.create(file.path(clone, "pylqs", "r", "bridge.py"))
  expect_identical(python_source(list(), clone, ""), clone)
  expect_identical(python_source(github, NULL, clone), clone)
  expect_match(as_url(clone), "^file:///[^/].*/my%20clone%20%232$")

  old <- options(pylqs.source = "file:///elsewhere")
  on.exit(options(old))
  expect_identical(python_source(github, clone), "file:///elsewhere")
})

test_that("a check that has no Python set up starts none, and so downloads nothing", {
  skip_on_os("windows")
  nowhere <- paste0(c("WORKON_HOME=", "RETICULATE_VIRTUALENV_ROOT="), tempfile())
  for (python in c("RETICULATE_PYTHON=", "RETICULATE_PYTHON=managed")) {
    output <- run_r(quote(cat(pylqs:::python_ready(), reticulate::py_available())), c(nowhere, python))
    expect_identical(output, "FALSE FALSE")
  }
})

test_that("install_pylqs refuses a Python that will not do, before it changes anything", {
  expect_error(install_pylqs(file.path(tempdir(), "python")), "Python 3.11 or later", class = "pylqs_error")
})

test_that("py_require is used where reticulate has it, and never with the bare name", {
  declared <- list()
  recent <- list(py_require = function(packages, python_version) declared <<- c(declared, packages, python_version))
  declare_requirement(recent, NULL)
  declare_requirement(list(), "file:///clone")
  declare_requirement(recent, "file:///clone")
  expect_identical(declared, list("pylqs @ file:///clone", ">=3.11"))
})
