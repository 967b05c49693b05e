needs_python()

data <- transform(line_data(16), w = x %% 4, g = gl(2, 1, 16))

test_that("a proof holds for each method, with weights, an offset, a factor and constraints", {
  limit <- 0.4
  fits <- c(
    lapply(c("lts", "lqs", "lms", "S"), function(method) lqs(y ~ x, data, method = method, k0 = 2)),
    list(
      lqs(y ~ x + g + offset(z), data, weights = w, quantile = 9), lqs(data$x, data$y, intercept = FALSE),
      lqs(y ~ x, data, bounds = list(x = c(NA, limit)), constraints = "(Intercept) >= 1", l1_bound = 5)
    )
  )
  # The fit remembers its constraints, whatever becomes of the variables in its call.
  limit <- 9
  for (fit in fits) {
    verdict <- expect_silent(verify(fit))
    expect_true(verdict$holds)
    expect_equal(c(verdict$lower_bound, verdict$upper_bound), rep(fit$objective, 2), tolerance = 1e-5)
  }
})

test_that("a file is checked alone, or against a fit", {
  fit <- lqs(y ~ x, data)
  path <- tempfile("a proof ")
  expect_identical(expect_invisible(save_proof(fit, path)), path)
  expect_output(print(verify(path)), "proof holds.*'y ~ x'.*'\\(Intercept\\)'")
  expect_true(verify(path = path)$holds)
  expect_true(verify(unserialize(serialize(fit, NULL)), path)$holds)
  other <- verify(update(fit, subset = -16), path)
  expect_false(other$holds)
  expect_match(other$message, "the file and the fit differ")

  lines <- readLines(path)
  writeLines(sub("^(\"lower_bound\": ).*", paste0("\\1", 2 * fit$objective, ","), lines), path)
  expect_identical(unclass(verify(path))[1:2], list(holds = FALSE, lower_bound = 0))
  writeLines(lines[1:3], path)
  expect_false(verify(path)$holds)
})

test_that("bad input is refused, and leaves an existing file alone", {
  refused <- function(code, pattern) expect_error(code, pattern, class = "pylqs_error")
  fit <- lqs(y ~ x, data)
  path <- tempfile()
  refused(verify(path), basename(path))
  refused(save_proof(fit, file.path(path, "inside")), "inside")
  writeLines("mine", path)
  refused(save_proof(fit, c("a", "b")), "one file")
  refused(save_proof(fit$reweighted, path), "pylqs::lqs")
  refused(save_proof(fit, path, time_limit = -1), "time_limit")
  refused(verify(lm(y ~ x, data)), "pylqs::lqs")
  fit$coefficients[[2]] <- 1
  refused(save_proof(fit, path), "its coefficients give")
  expect_identical(readLines(path), "mine")
})
