needs_python()
skip_if_not_installed("sandwich")

data <- transform(line_data(60), y = y + x * cos(x^3) / 30, w = 1 / (1 + x %% 4), g = gl(12, 5), t = x %% 7)
fit <- lqs(y ~ x + z, data, weights = w)
covariance <- function(...) vcov(update(fit, ...))[, ]

test_that("under the textbook rule, sandwich gives what it gives for lm on the unflagged rows", {
  textbook <- update(fit, flagging = "textbook")
  twin <- lm(y ~ x + z, data[!textbook$outliers, ], weights = w)
  for (type in c("const", "HC0", "HC1", "HC2", "HC3", "HC4")) {
    expect_equal(sandwich::vcovHC(textbook, type = type), sandwich::vcovHC(twin, type = type))
  }
  expect_equal(sandwich::vcovCL(textbook, ~g), sandwich::vcovCL(twin, ~g, type = "HC0"))
  expect_equal(
    covariance(flagging = "textbook", cov_type = "cluster", cov_kwds = list(groups = ~ g + t)),
    sandwich::vcovCL(twin, ~ g + t, fix = TRUE)
  )
})

test_that("sandwich allows for the trimming as cov_type does", {
  for (type in c("HC0", "HC1", "HC2", "HC3")) {
    expect_equal(sandwich::vcovHC(fit, type = type), covariance(cov_type = type))
  }
  twin <- lm(y ~ x + z, data[!fit$outliers, ], weights = w)
  expect_true(all(diag(sandwich::vcovHC(fit)) > diag(sandwich::vcovHC(twin))))
  expect_equal(sandwich::sandwich(fit$reweighted), covariance(cov_type = "HC0"))
  meat <- sandwich::vcovHC(fit, sandwich = FALSE)
  expect_equal(sandwich::sandwich(fit, meat. = meat), covariance(cov_type = "HC3"))
  expect_equal(
    sandwich::vcovCL(fit, ~g, cadjust = FALSE),
    covariance(cov_type = "cluster", cov_kwds = list(groups = ~g, use_correction = FALSE))
  )
  expect_equal(
    sandwich::NeweyWest(fit, lag = 3, prewhite = FALSE), covariance(cov_type = "HAC", cov_kwds = list(maxlags = 3))
  )
  expect_equal(sandwich::weave(fit), sandwich::weave(fit$reweighted))
  expect_equal(sandwich::vcovHC(lqs(data[c("x", "z")], data$y, weights = data$w)), covariance(cov_type = "HC3"))
})

test_that("groups follow the rows, however they are given", {
  data$z[[8]] <- NA
  data$w[[11]] <- 0
  clustered <- function(groups, rows = data, ...) {
    lqs(y ~ x + z, rows, weights = w, cov_type = "cluster", cov_kwds = list(groups = groups), ...)
  }
  expected <- clustered(~g, data[setdiff(1:55, c(8, 11)), ])
  for (groups in list(~g, data$g, as.character(data$g), data["g"])) {
    expect_equal(vcov(clustered(groups, subset = x <= 55)), vcov(expected))
  }
  expect_identical(df.residual(expected$reweighted), 10L)
  limits <- predict(expected, data.frame(x = 0, z = 0), interval = "confidence")
  expect_equal(limits[, "upr"], coef(expected$reweighted)[[1]] + qt(0.975, 10) * sqrt(vcov(expected)[[1]]))
  expect_output(print(summary(expected)), "cluster, with tests on 10 degrees")

  refused <- function(code, pattern) expect_error(code, pattern, class = "pylqs_error")
  refused(clustered(replace(data$g, 20, NA)), "group is missing in row 20")
  refused(clustered("g"), "~firm")
  refused(clustered(rep(1, 60)), "one group")
  expect_error(clustered(data$g[-1]), "lengths differ.*groups")
  refused(lqs(data$x, data$y, cov_type = "cluster", cov_kwds = list(groups = 1:5)), "5 labels for 60 rows")
  refused(lqs(y ~ x, data, cov_type = "cluster"), "needs 'groups'")
  refused(lqs(y ~ x, data, cov_type = "HAC", cov_kwds = 3), "named list")
  refused(lqs(y ~ x, data, cov_type = "HC9"), "HC9")
})

test_that("what sandwich would get wrong is refused", {
  expect_error(sandwich::vcovBS(fit), "raw coefficients", class = "pylqs_error")
  expect_error(sandwich::vcovHC(mm(fit)), "sandwich already", class = "pylqs_error")
  expect_error(sandwich::vcovHC(lqs(y ~ I(x + 1.7e9), data)), "Centre it", class = "pylqs_error")
})
