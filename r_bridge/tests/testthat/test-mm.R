needs_python()

test_that("mm matches lmrob where both start from the same S fit", {
  skip_if_not_installed("robustbase")
  set.seed(1)
  data <- transform(robustbase::starsCYG, w = rep_len(1:3, 47))
  for (weights in list(NULL, data$w)) {
    ours <- mm(lqs(log.light ~ log.Te, data, weights = weights, method = "S", k0 = 1.54764))
    theirs <- robustbase::lmrob(log.light ~ log.Te, data, weights = weights)
    expect_equal(coef(summary(ours)), coef(summary(theirs)), tolerance = 1e-3)
    expect_equal(ours$scale, theirs$scale, tolerance = 1e-5)
    expect_equal(weights(ours, "robustness"), weights(theirs, "robustness"), tolerance = 1e-4)
    expect_equal(residuals(ours), residuals(theirs), tolerance = 1e-4)
    expect_equal(weights(ours), weights(theirs))
    expect_identical(c(nobs(ours), df.residual(ours)), c(47L, 45L))
  }
})

test_that("an MM estimate has the refit's methods", {
  data <- transform(line_data(), g = gl(10, 3))
  fit <- lqs(y ~ x + offset(z), data)
  estimate <- mm(fit, 0.85)
  expect_output(print(summary(estimate)), "MM estimate with 85% efficiency.*weight 0: 1, 2, 3\n.*\"lts\". Proved")
  expect_identical(predict(estimate), predict(estimate, data))
  expect_equal(unname(fitted(estimate) + residuals(estimate)), data$y)
  at_origin <- predict(estimate, data.frame(x = 0, z = 0), interval = "confidence")
  expect_equal(at_origin[, -1], confint(estimate)[1, ], ignore_attr = TRUE)
  expect_equal(anova(estimate)["x", "F value"], coef(summary(estimate))["x", "t value"]^2)
  expect_equal(coef(update(estimate, . ~ . + z)), coef(mm(update(fit, . ~ . + z), 0.85)))
  expect_equal(coef(update(fit$reweighted, subset = x > 5)), coef(update(fit, subset = x > 5)$reweighted))
  expect_identical(df.residual(mm(update(fit, cov_type = "cluster", cov_kwds = list(groups = ~g)))), 9L)
  expect_warning(mm(update(fit, constraints = "x <= 0.4")), "breaks the constraints", class = "pylqs_warning")

  expect_error(mm(fit, 95), "efficiency", class = "pylqs_error")
  expect_error(mm(lm(y ~ x, data)), "pylqs::lqs", class = "pylqs_error")
})
