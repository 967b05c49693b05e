needs_python()

test_that("bad input gives an R error that names the cause", {
  data <- line_data()
  refused <- function(code, pattern) expect_error(code, pattern, class = "pylqs_error")
  refused(lqs(y ~ x, data, quantile = 99), "quantile.*30")
  refused(lqs(y ~ x, data, quantile = NA_integer_), "'quantile' must not be NA")
  refused(lqs(y ~ x, data, solver = "guess"), "solver must be one of")
  refused(lqs(y ~ x, data, solver_options = list(speed = 2)), "speed")
  refused(lqs(y ~ x, data, time_limit = -1), "time_limit")
  refused(lqs(y ~ x, data, timelimit = 1), "'timelimit' is not an option")
  refused(lqs(y ~ x, data, control = list(samples = 1)), "'samples' is not an option")
  refused(lqs(y ~ x, data, cutoff = 0), "cutoff")
  refused(lqs(y ~ x, data, seed = 1.5), "seed")
  refused(lqs(y ~ x, data, start = 1), "'start'.*2 finite")
  refused(lqs(y ~ x, data, bounds = list(w = c(0, 1))), "'w'.*'x'")
  refused(lqs(y ~ x, data, constraints = "w >= 0"), "'w'")
  refused(lqs(y ~ x, data, constraints = list(1, 1)), "a column for each")
  refused(lqs(y ~ x, data, intercept = FALSE), "- 1")
  refused(lqs(y ~ x + I(2 * x), data), "I\\(2 \\* x\\)")
  refused(lqs(y ~ x, data[1:2, ]), "rows")
  refused(lqs(y ~ x, data, subset = x < 0), "No rows")
  refused(lqs(y ~ 0, data), "coefficient|column")
  refused(lqs(y ~ log(x - 1), data), "'log\\(x - 1\\)' is infinite in row 1")
  refused(lqs(y ~ as.character(x), data), "30 distinct values")
  refused(lqs(~x, data), "response")
  refused(lqs(cbind(y, z) ~ x, data), "one column")
  refused(lqs(Species ~ ., iris), "numeric, not factor")
  refused(lqs(iris[4:5], iris[[1]]), "'Species'")
  refused(lqs(data$x, data$y[-1]), "30 rows.*29 values")
  refused(lqs(data$x, replace(1:30, 4, NA)), "missing in row 4")
  refused(lqs(data), "both 'x' and 'y'")
})

test_that("Python's warnings become R warnings, every time", {
  for (again in 1:2) {
    expect_warning(fit <- lmsreg(dist ~ speed, cars, quantile = 40), "overridden", class = "pylqs_warning")
  }
  expect_identical(fit$quantile, 25L)
})

test_that("a coefficient that the kept rows leave free is named", {
  data <- data.frame(x = 1:12, rare = rep(0:1, c(10, 2)), y = c(1:10, 500, -500))
  expect_warning(
    lqs(y ~ x + rare, data, start = c(0, 1, 0), bounds = list(rare = c(-1, 1)), flagging = "textbook"), "'rare'",
    class = "pylqs_undetermined"
  )
})

test_that("an unfinished proof warns, and a skipped one does not", {
  expect_warning(fit <- lqs(mag ~ .^2, quakes, time_limit = 0.2), "time_limit", class = "pylqs_not_certified")
  expect_identical(fit$certificate$status, "time_limit")
  expect_lt(fit$certificate$lower_bound, fit$objective)
  again <- expect_silent(update(fit, solver = "heuristic", start = fit))
  expect_identical(again$certificate$status, "heuristic")
  expect_lte(again$objective, fit$objective)
})

test_that("the warning gives a call that should finish the proof, with the time spent included", {
  expect_match(proof_advice(2000, 12), "update(fit, start = fit, time_limit = 2020) should finish", fixed = TRUE)
  expect_match(proof_advice(1e5, 0), "time_limit = 100000)", fixed = TRUE)
  expect_match(proof_advice(Inf, 12), "tries for longer")
})

test_that("an interrupt carries the best fit so far", {
  skip_on_os("windows")
  system(sprintf("(sleep 3; kill -INT %d)", Sys.getpid()), wait = FALSE)
  caught <- tryCatch(lqs(mag ~ .^2, quakes, time_limit = 60, n_jobs = 2), interrupt = identity)
  expect_s3_class(caught, "interrupt")
  fit <- caught$result
  expect_identical(fit$certificate$status, "interrupted")
  expect_equal(predict(fit, quakes), fitted(fit))

  # R's own interrupts, and later fits, still work.
  system(sprintf("(sleep 0.2; kill -INT %d)", Sys.getpid()), wait = FALSE)
  expect_s3_class(tryCatch(Sys.sleep(30), interrupt = identity), "interrupt")
  expect_identical(lqs(dist ~ speed, cars)$certificate$status, "optimal")
})

test_that("interrupts stop a loop of tiny fits, wherever they land", {
  skip_on_os("windows")
  stopped <- replicate(15, tryCatch(
    {
      system(sprintf("(sleep 0.15; kill -INT %d)", Sys.getpid()), wait = FALSE)
      for (i in 1:3000) lqs(cars$speed, cars$dist)
      FALSE
    },
    interrupt = function(signal) TRUE
  ))
  # A signal is lost if it comes inside system(), or in the instant when the handlers change places.
  expect_gte(sum(stopped), 13)
})

test_that("a Python package from another release is refused", {
  lqs(dist ~ speed, cars)
  expect_match(bridge$answer(protocol + 1L)$error, "same release")
})
