test_that("the Python package is taken from where the R package came from", {
  github <- list(
    RemoteType = "github", RemoteHost = "api.github.com", RemoteUsername = "me", RemoteRepo = "pylqs", RemoteSha = "abc"
  )
  expect_identical(python_source(github, NULL), "git+https://github.com/me/pylqs@abc")
  git <- list(RemoteType = "xgit", RemoteUrl = "https://example.org/pylqs.git", RemoteSha = "abc")
  expect_identical(python_source(git, NULL), "git+https://example.org/pylqs.git@abc")

  clone <- file.path(normalizePath(tempdir(), "/"), "my clone #2")
  expect_null(python_source(list(), clone))
  dir.create(clone)
  file.create(file.path(clone, "pyproject.toml"))
  expect_match(python_source(list(), clone), "^file:///[^/].*/my%20clone%20%232$")

  old <- options(pylqs.source = "file:///elsewhere")
  on.exit(options(old))
  expect_identical(python_source(github, clone), "file:///elsewhere")
})

test_that("py_require is used where reticulate has it, and never with the bare name", {
  declared <- list()
  recent <- list(py_require = function(packages, python_version) declared <<- c(declared, packages, python_version))
  declare_requirement(recent, NULL)
  declare_requirement(list(), "file:///clone")
  declare_requirement(recent, "file:///clone")
  expect_identical(declared, list("pylqs @ file:///clone", ">=3.11"))
})
