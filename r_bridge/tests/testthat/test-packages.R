# anova, car, lmtest and emmeans. Under the textbook rule the refit is plain lm on the unflagged rows.
needs_python()

data <- transform(line_data(48), a = gl(2, 1, 48), b = gl(3, 2, 48), w = 1 + x %% 3)
data$x[[1]] <- 500
fit <- lqs(y ~ x + a * b, data, weights = w, flagging = "textbook", contrasts = list(a = contr.sum, b = contr.sum))
twin <- lm(y ~ x + a * b, data[!fit$outliers, ], weights = w, contrasts = list(a = contr.sum, b = contr.sum))
same_numbers <- function(ours, theirs) expect_equal(unname(as.matrix(ours)), unname(as.matrix(theirs)))

test_that("anova tests terms in order, and nested models within the largest", {
  expect_identical(rownames(anova(fit)), rownames(anova(twin)))
  same_numbers(anova(fit), anova(twin)[c("Df", "F value", "Pr(>F)")])
  ours <- lapply(c(y ~ 1, y ~ I(2 * x) + b), lqs, data = data, weights = w)
  theirs <- lapply(ours, function(smaller) update(twin, formula(smaller), contrasts = NULL))
  columns <- c("Res.Df", "Df", "F", "Pr(>F)")
  same_numbers(anova(ours[[1]], ours[[2]], fit), anova(theirs[[1]], theirs[[2]], twin)[columns])
  same_numbers(anova(fit$reweighted, ours[[2]]), anova(twin, theirs[[2]])[columns])

  robust <- lqs(y ~ z + x, data, cov_type = "HC3")
  expect_equal(anova(robust)["x", "F value"], coef(summary(robust))["x", "t value"]^2)
  expect_equal(anova(lqs(y ~ z + I(x + 1.7e9), data))[[2]], anova(lqs(y ~ z + x, data))[[2]], tolerance = 1e-5)
  few <- lqs(y ~ x + b, data, cov_type = "cluster", cov_kwds = list(groups = ~a))
  expect_identical(is.na(anova(few)[c("x", "b"), "F value"]), c(FALSE, TRUE))
})

test_that("anova refuses models that cannot be compared", {
  refused <- function(other, pattern) expect_error(anova(other, fit), pattern, class = "pylqs_error")
  refused(lqs(y ~ z, data, weights = w), "not nested")
  refused(lqs(y ~ x, data), "same rows")
  refused(lqs(y ~ x, data, weights = w, subset = -5), "same rows")
  refused(lqs(log(y) ~ x, data, weights = w), "same rows")
  expect_error(anova(fit, twin), "only with each other")
})

test_that("car describes the refit, from the fit or from the refit itself", {
  skip_if_not_installed("car")
  for (model in list(fit, fit$reweighted)) {
    for (type in 2:3) {
      same_numbers(car::Anova(model, type), car::Anova(twin, type = type)[c("Df", "F value", "Pr(>F)")])
    }
    columns <- c("Res.Df", "Df", "F", "Pr(>F)")
    same_numbers(car::linearHypothesis(model, "x = a1", NULL, "F"), car::linearHypothesis(twin, "x = a1")[columns])
    times <- 3
    same_numbers(car::deltaMethod(model, "times * x / a1"), car::deltaMethod(twin, "3 * x / a1"))
    same_numbers(car::Confint(model, level = 0.9), car::Confint(twin, level = 0.9))
    same_numbers(car::vif(model), suppressMessages(car::vif(twin)))
    expect_equal(car::confidenceEllipse(model, draw = FALSE), car:::confidenceEllipse.default(twin, draw = FALSE))
  }
  same_numbers(car::Anova(fit, test.statistic = "Chisq")$Chisq, car::Anova(twin)[1:4, "F value"] * c(1, 1, 2, 2))
  same_numbers(car::Anova(fit, vcov. = vcov(twin) * 2)$F, car::Anova(twin)$F / 2)
})

test_that("car::Anova keeps its level under a true null", {
  skip_if_not_installed("car")
  set.seed(1)
  chances <- replicate(60, car::Anova(lqs(y ~ g, data.frame(g = gl(3, 15), y = rnorm(45))))[1, "Pr(>F)"])
  expect_lte(sum(chances < 0.05), 8)
})

test_that("lmtest describes the refit", {
  for (package in c("lmtest", "sandwich")) skip_if_not_installed(package)
  for (model in list(fit, fit$reweighted)) {
    expect_equal(lmtest::coeftest(model)[, ], lmtest::coeftest(twin)[, ])
    expect_equal(lmtest::coefci(model, "x", 0.9), lmtest::coefci(twin, "x", 0.9))
    robust <- function(model) lmtest::coeftest(model, sandwich::vcovHC, type = "HC1")[, ]
    expect_equal(robust(model), robust(twin))
  }
})

test_that("functions that would give a wrong number refuse", {
  for (package in c("car", "lmtest")) skip_if_not_installed(package)
  refused <- function(code, pattern) expect_error(code, pattern, class = "pylqs_error")
  refused(car::compareCoefs(fit), "fit\\$reweighted")
  refused(confint.default(fit), "fit\\$reweighted")
  expect_equal(car::compareCoefs(fit$reweighted, print = FALSE), car::compareCoefs(twin, print = FALSE))
  expect_identical(lapply(list(fit), vcov)[[1]], vcov(fit$reweighted))
  refused(car::Anova(fit, white.adjust = TRUE), "cov_type")
  refused(car::Boot(fit$reweighted), "raw coefficients")
  plain <- lqs(data$x, data$y)
  for (model in list(lqs(y ~ x, data), lqs(y ~ x, data)$reweighted, plain, plain$reweighted)) {
    refused(lmtest::waldtest(model), "anova")
    for (test in c(lmtest::bptest, lmtest::dwtest, lmtest::resettest)) refused(test(model), "outliers included")
  }
})

test_that("emmeans gives the refit's means, on a grid that the outliers do not move", {
  skip_if_not_installed("emmeans")
  table <- function(means) as.data.frame(summary(means, infer = TRUE))[-(1:2)]
  means <- function(model, ...) table(emmeans::emmeans(model, ~ b | a, ...))
  same_numbers(means(fit), means(twin))
  same_numbers(means(fit$reweighted, weights = "cells"), means(twin, weights = "cells"))
  same_numbers(means(fit, vcov. = 2 * vcov(twin)), means(twin, vcov. = 2 * vcov(twin)))

  data$z[[9]] <- NA
  curved <- lqs(log(y) ~ poly(x, 2) + a + offset(z / 100), data, subset = x < 45, flagging = "textbook")
  rows <- data[names(which(!curved$outliers)), ]
  expected <- predict(curved, data.frame(x = mean(rows$x), z = mean(rows$z), a = c("1", "2")), interval = "conf")
  same_numbers(summary(emmeans::emmeans(curved, "a", type = "response"))[c(2, 5, 6)], exp(expected))

  named <- setNames(data$y, paste0("row", 1:48))
  grid <- emmeans::ref_grid(loose <- with(data, lqs(named ~ log(x))))
  expect_equal(summary(grid)$x, mean(data$x[!loose$outliers]))

  errors <- function(shift) summary(emmeans::emmeans(lqs(y ~ x + a, transform(data, x = x + shift)), "a"))$SE
  expect_equal(errors(1.7e9), errors(0), tolerance = 1e-5)
})

test_that("what the unflagged rows leave free is not tested as if it were zero", {
  for (package in c("car", "emmeans")) skip_if_not_installed(package)
  data <- transform(line_data(), g = rep(c("a", "b", "c"), c(2, 14, 14)), y = replace(y, 1:2, c(100, -100)))
  free <- suppressWarnings(lqs(y ~ x + g, data, flagging = "textbook", bounds = list(gb = c(-1, 1))))
  twin <- lm(y ~ x + g, data[!free$outliers, ])
  same_numbers(anova(free), anova(twin)[c("Df", "F value", "Pr(>F)")])
  expect_error(car::Anova(free), "do not determine.*anova", class = "pylqs_error")
  expect_identical(dim(vcov(free, complete = FALSE)), c(1L, 1L))
  same_numbers(summary(emmeans::emmeans(free, "g"))[2:6], summary(emmeans::emmeans(twin, "g"))[2:6])
  expect_identical(is.na(summary(emmeans::emmeans(free, "g", data = data))$emmean), c(TRUE, FALSE, FALSE))
})

test_that("a fit that holds no data notices when they change", {
  light <- lqs(y ~ x + a, data, model = FALSE)
  expect_equal(anova(light), anova(update(light, model = TRUE)))
  data$y <- rev(data$y)
  expect_error(anova(light), "have changed", class = "pylqs_error")
})

test_that("jsonlite converts a fit", {
  skip_if_not_installed("jsonlite")
  plain <- lqs(stack.x, stack.loss)
  expect_identical(c(plain$call, plain[["call"]]), rep(list(quote(pylqs::lqs(x = stack.x, y = stack.loss))), 2))
  back <- jsonlite::fromJSON(jsonlite::toJSON(unclass(plain), digits = NA))
  expect_equal(back$reweighted$coefficients, unname(coef(plain$reweighted)))
  expect_identical(back$certificate$status, "optimal")
})
