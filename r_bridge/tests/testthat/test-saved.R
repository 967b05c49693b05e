# Fits that release 0.1.0 saved. saved/make.R says how they were made.
source(test_path("saved", "make.R"), local = TRUE)
saved <- readRDS(test_path("saved", "fits-0.1.0.rds"))

test_that("every old method gives its old answer", {
  skip_if_not_installed("broom")
  expect_named(saved, c("factors", "matrix", "S", "constrained", "frameless"))
  for (case in saved) {
    expect_equal(saved_answers(case$fit, case$newdata), case$answers, tolerance = 1e-12)
    expect_output(print(case$fit), "Coefficients.*Proved globally optimal")
    expect_output(print(summary(case$fit)), "refit on the [0-9]+ unflagged rows.*on [0-9]+ degrees.*Rows flagged")
    expect_output(print(case$fit$certificate), "Status \"optimal\"")
    expect_output(print(case$fit$reweighted), "Least-squares refit")
    expect_true("C_plotXY" %in% names(drawn(plot(case$fit, c("residuals", "bounds")))))
  }
  expect_true("C_plotXY" %in% names(drawn(plot(saved$frameless$fit, "fit"))))
  expect_output(print(saved$constrained$fit$reweighted), "breaks them")
})

test_that("the new methods that need no Python work, or say how to renew the fit", {
  for (package in c("car", "emmeans", "lmtest", "sandwich")) skip_if_not_installed(package)
  for (case in saved) {
    fit <- case$fit
    expect_null(weights(fit))
    expect_equal(sum(weights(fit, "robustness"), na.rm = TRUE), nobs(fit$reweighted))
    expect_equal(lmtest::coeftest(fit)[, ], case$answers$table)
    expect_equal(car::Confint(fit, level = 0.9)[, -1], case$answers$confint[, ])
    expect_error(sandwich::vcovHC(fit), "0.1.0.*update\\(fit, start = fit\\)", class = "pylqs_error")
  }
  expect_equal(anova(saved$matrix$fit)["Acid.Conc.", "F value"], saved$matrix$answers$table[4, 3]^2)
  expect_identical(predict(saved$matrix$fit), predict(saved$matrix$fit, stack.x))
  expect_error(anova(saved$matrix$fit$reweighted), "fit that it came from")

  factors <- saved$factors
  expect_equal(car::Anova(factors$fit)["wool", "F"], factors$answers$table["woolB", 3]^2)
  expect_equal(car::Anova(factors$fit$reweighted), car::Anova(factors$fit))
  expect_equal(summary(pairs(emmeans::emmeans(factors$fit, "wool")))$SE, factors$answers$table["woolB", 2])
})

test_that("an old fit can be proved again, and starts an MM estimate", {
  needs_python()
  for (case in saved) {
    renewed <- update(case$fit, start = case$fit)
    expect_identical(renewed$certificate$status, "optimal")
    expect_equal(renewed$objective, case$fit$objective, tolerance = 1e-5)
    renewed[c("coefficients", "objective")] <- case$fit[c("coefficients", "objective")]
    expect_equal(coef(mm(case$fit)), coef(suppressWarnings(mm(renewed))))
  }
  expect_output(print(mm(saved$constrained$fit)), "does not impose the constraints[.]")

  false_zero <- saved$matrix$fit
  false_zero$objective <- 0
  expect_error(mm(false_zero), "objective 0, but its coefficients give 2.93.*update", class = "pylqs_error")
})

test_that("an old fit's claim can be checked, unless it has constraints that were not stored", {
  needs_python()
  for (case in saved[c("matrix", "S")]) {
    verdict <- verify(case$fit)
    expect_true(verdict$holds)
    expect_equal(verdict$lower_bound, case$fit$certificate$lower_bound)
  }
  expect_error(verify(saved$constrained$fit), "0.1.0.*constraints.*update", class = "pylqs_error")
})
