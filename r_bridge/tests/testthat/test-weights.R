needs_python()

data <- transform(line_data(), w = 1 / (1 + x %% 4), g = gl(6, 5))
new <- data.frame(x = c(0, 12.5), z = c(1, 0), w = c(2, 0.1))

test_that("weights scale the rows for the criterion, and leave residuals in the response's units", {
  for (method in c("lts", "lqs", "S")) {
    fit <- lqs(y ~ x, data, weights = w, method = method)
    expect_identical(fit$certificate$status, "optimal")
    expect_equal(unname(residuals(fit)), data$y - coef(fit)[[1]] - coef(fit)[[2]] * data$x)
    expect_equal(fit$crit, criterion(sqrt(data$w) * residuals(fit), method, fit$quantile, 2))
    scaled <- with(data, lqs(sqrt(w) * cbind(1, x), sqrt(w) * y, intercept = FALSE, method = method))
    expect_equal(fit$objective, scaled$objective, tolerance = 1e-5)
    expect_equal(lqs(data["x"], data$y, weights = data$w, method = method)$objective, fit$objective)
  }
})

test_that("the refit is lm with those weights", {
  fit <- lqs(y ~ x + z, data, weights = w, flagging = "textbook")
  twin <- lm(y ~ x + z, data[!fit$outliers, ], weights = w)
  expect_equal(coef(summary(fit)), coef(summary(twin)))
  expect_equal(sigma(fit), sigma(twin))
  expect_equal(hatvalues(fit)[!fit$outliers], hatvalues(twin))
  for (given in list(~w, new$w, 3)) {
    expected <- predict(twin, new, interval = "prediction", weights = given)
    expect_equal(predict(fit, new, interval = "prediction", weights = given), expected)
  }
  expect_equal(predict(fit, interval = "prediction"), predict(twin, data, interval = "prediction", weights = ~w))
  expect_warning(predict(fit, new, interval = "prediction"), "rows of weight 1", class = "pylqs_warning")
  expect_error(predict(fit, new, interval = "prediction", weights = 1:3), "1 or 2 numbers")
})

test_that("weights follow subset and na.action, as in lm", {
  data$w[[7]] <- data$x[[9]] <- NA
  fit <- lqs(y ~ x, data, weights = 2 * w, subset = g != 6, na.action = na.exclude)
  twin <- lm(y ~ x, data, weights = 2 * w, subset = g != 6, na.action = na.exclude)
  expect_equal(weights(fit), weights(twin))
  expect_equal(weights(fit$reweighted), weights(twin))
  expect_equal(model.frame(update(fit, model = FALSE)), model.frame(twin))
  expect_identical(unname(weights(fit, "robustness")[1:7]), c(0, 0, 0, 1, 1, 1, NA))
  expect_null(weights(lqs(y ~ x, data)))
})

test_that("a row of weight zero counts for nothing, and keeps its residual", {
  data$w[c(2, 20)] <- 0
  fit <- lqs(y ~ x, data, weights = w)
  without <- update(fit, subset = w > 0)
  expect_identical(c(nobs(fit), fit$quantile), c(28L, without$quantile))
  expect_equal(coef(summary(fit)), coef(summary(without)))
  expect_equal(unname(fitted(fit) + residuals(fit)), data$y)
  expect_identical(fit$outliers[data$w > 0], without$outliers)
  expect_false(any(fit$outliers[data$w == 0]))
  expect_identical(names(fit$residuals)[fit$bestone], names(without$residuals)[without$bestone])
  expect_equal(anova(fit), anova(without))
  expect_equal(vcov(mm(fit)), vcov(mm(without)))
  expect_output(print(summary(fit)), "of 28 rows")
  expect_true("C_text" %in% names(drawn(plot(fit, c("fit", "residuals")))))

  no_level <- lqs(y ~ x + g, data, weights = as.numeric(g != 1))
  expect_equal(coef(no_level), coef(lqs(y ~ x + g, data, subset = g != 1)))
  expect_identical(unname(is.na(fitted(no_level))), data$g == 1)
  expect_equal(coef(mm(no_level)), coef(mm(lqs(y ~ x + g, data, subset = g != 1))))
})

test_that("bad weights are errors that name the row", {
  refused <- function(code, pattern) expect_error(code, pattern, class = "pylqs_error")
  rownames(data) <- paste0("r", 1:30)
  refused(lqs(y ~ x, data, weights = replace(w, 8, -1), subset = x > 2), "negative in row r8")
  refused(lqs(y ~ x, data, weights = replace(w, 9, Inf)), "infinite in row r9")
  refused(lqs(y ~ x, data, weights = 0 * w), "every weight is zero")
  refused(lqs(y ~ x, data, weights = g), "30 numbers")
  refused(lqs(data$x, data$y, weights = replace(data$w, 4, NA)), "missing in row 4")
  refused(lqs(data$x, data$y, weights = 1:29), "30 numbers")
  expect_error(lqs(y ~ x, data, weights = 1:29), "lengths differ.*weights")
})
